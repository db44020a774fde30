"""A program written against a release still runs. The files in `releases` are never edited."""

import json

import pytest

from tests import surface
from tests.helpers import ROOT

RELEASES = sorted((ROOT / "tests" / "releases").glob("*.json"))
BY_POSITION = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)


def broken_calls(old, new):
    """The arguments that an old call could no longer pass, or would now have to."""
    now = {name: (position, kind, default) for position, (name, kind, default) in enumerate(new)}
    broken = []
    for position, (name, kind, default) in enumerate(old):
        place, new_kind, new_default = now.pop(name, (None, None, None))
        moved = kind in BY_POSITION and place != position
        narrowed = new_kind not in (kind, "POSITIONAL_OR_KEYWORD")
        if moved or narrowed or default not in (None, new_default):
            broken.append(name)
    added = (name for name, (_, kind, default) in now.items() if not default and "VAR" not in kind)
    return [*broken, *added]


@each_release
def test_every_flag_is_taken_as_before(release):
    commands, pinned = surface.commands(), json.loads(release.read_text())["flags"]
    for key, old in pinned.items():
        command, label = key.split(" ")
        new = commands[command][label]
        if key == "sweep --measure":
            # It has become a list. The test below shows that it is taken as it was.
            old = old | {"type": "list", "default": "None"}
        assert new["required"] <= old["required"] and new["repeats"] >= old["repeats"], key
        assert (new["values"], new["type"]) == (old["values"], old["type"]), key
        assert old["required"] or new["default"] == old["default"], key
        assert set(old["choices"]) <= set(new["choices"]), key
    for command in {key.split(" ")[0] for key in pinned}:
        required = [label for label, one in commands[command].items() if one["required"]]
        assert all(f"{command} {label}" in pinned for label in required), command


def test_a_sweeps_measure_is_infected_by_default_and_the_last_one_counts(cli):
    sweep = ["sweep", "outbreak", "--method", "ode", "--vary", "population.r0=0.5:3"]
    for more in ([], ["--crosses", 5000]):
        outs = {
            cli(*sweep, *more, *flags).out
            for flags in ([], ["--measure=infected"], ["--measure=peak", "--measure=infected"])
        }
        assert len(outs) == 1 and "People infected" in outs.pop()


@each_release
def test_every_public_name_is_called_as_before(release):
    names = surface.names()
    for name, old in json.loads(release.read_text())["names"].items():
        assert name in names
        assert (old is None) == (names[name] is None), name
        assert broken_calls(old or [], names[name] or []) == [], name


@pytest.mark.parametrize(
    ("new", "broken"),
    [
        (lambda a, b=1, d=3, *, c=2, e=4: None, []),
        (lambda b, a=1, *, c=2: None, ["a", "b"]),
        (lambda a, *, b=1, c=2: None, ["b"]),
        (lambda a, b=5, *, c=2: None, ["b"]),
        (lambda a, b=1: None, ["c"]),
        (lambda a, b=1, *, c=2, d: None, ["d"]),
    ],
)
def test_the_comparison_tells_a_break_from_an_addition(new, broken):
    old = surface.arguments(lambda a, b=1, *, c=2: None)
    assert broken_calls(old, surface.arguments(new)) == broken
