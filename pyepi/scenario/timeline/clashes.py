"""Interventions that set one value from the same day, where only the file's order can decide."""

from collections import defaultdict
from collections.abc import Iterator

from pyepi.errors import listing
from pyepi.scenario.paths import places_set
from pyepi.scenario.schema import Schema
from pyepi.scenario.timeline.changes import Change
from pyepi.scenario.timeline.programme import Programme

_Setter = tuple[Programme, Change]


def clashes(scenario: Schema, programmes: list[Programme]) -> Iterator[str]:
    rivals: dict[object, list[_Setter]] = defaultdict(list)
    for one in programmes:
        for change in one.changes:
            if not change.scales:
                rivals[one.begin, one.intervention.when is None].append((one, change))
    for setters in rivals.values():
        for clash in _overlapping(scenario, setters) if len(setters) > 1 else ():
            (first, change), (last, _) = clash[0], clash[-1]
            keys = list(dict.fromkeys(one.key for one, _ in clash))
            when = "while they hold" if first.intervention.when else f"on day {first.begin:g}"
            if len(keys) == 1:
                yield f"{keys[0]} sets {change.path} twice {when}; only the last counts"
            else:
                yield (
                    f"{listing(keys[:-1], 4)} and {keys[-1]} set {change.path} differently {when}. "
                    f"{last.key} wins, only because it comes later in the file"
                )


def _overlapping(scenario: Schema, setters: list[_Setter]) -> Iterator[list[_Setter]]:
    """Those that set the same place, or one within it, and not to the same value."""
    at: dict[tuple[str, ...], list[int]] = defaultdict(list)
    for number, (_, change) in enumerate(setters):
        for place in places_set(scenario, change.path):
            at[place].append(number)
    said = set()
    for place in at:
        numbers = sorted({n for end in range(len(place)) for n in at.get(place[: end + 1], ())})
        clash = [setters[number] for number in numbers]
        if len({(c.path, repr(c.value)) for _, c in clash}) > 1 and tuple(numbers) not in said:
            said.add(tuple(numbers))
            yield clash
