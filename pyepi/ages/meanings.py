"""What the names in a study's hypotheses stand for."""

from pyepi.ages.study import Study

# Each part of a hypothesis, and the study's key for it.
PARTS = {"structure": "structures", "biology": "biology", "reporting": "reporting"}


def meaning_of(study: Study, part: str, name: str) -> str:
    """In the study's own words, or else by its numbers."""
    if name in study.about:
        return study.about[name]
    if part == "structure":
        return "which ages meet which, as the study's file has it"
    given = getattr(study, PARTS[part])[name]
    lists = given.entries() if part == "biology" else {"cases are reported": given or [1]}
    if all(len(set(values)) == 1 for values in lists.values()):
        return "all ages are alike" if part == "biology" else "all ages are reported alike"
    ratios = (f"{what} as {' : '.join(f'{x:g}' for x in own)}" for what, own in lists.items())
    return f"{'; '.join(ratios)}, from {study.groups[0]} to {study.groups[-1]}"


def meanings(study: Study) -> str:
    """Of all its names, for under a chart."""
    each = ((part, name) for part, key in PARTS.items() for name in getattr(study, key))
    return " ".join(f"{name}: {meaning_of(study, part, name)}." for part, name in each)
