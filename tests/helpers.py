import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import pyepi

ROOT = Path(__file__).resolve().parent.parent
DATA = Path(os.environ.get("PYEPI_DATA", ROOT.parent / "shared" / "data"))
COMMAND = [sys.executable, "-m", "pyepi"]


def real_file(name):
    """A file that is not part of the project, or else a skip."""
    path = DATA / name
    if not path.exists():
        pytest.skip(f"{name} is not under ../shared/data or PYEPI_DATA")
    return path


def shared_scenario(name):
    return real_file(f"../scenarios/{name}.toml")


def scenario(**keys):
    """A small well-mixed SIR, with any top-level keys replaced."""
    table = {
        "format": 1,
        "days": 60,
        "disease": {"preset": "sir", "infectious_days": 4},
        "population": {"kind": "mixed", "size": 1000, "contact_rate": 0.5},
        "initial": {"I": 10},
    }
    return pyepi.Scenario.from_table(table | keys)


def hierarchy(*levels, **keys):
    """Levels as (size or weights, contact rate), named l0, l1, …"""
    tables = [
        {"name": f"l{i}", "size_weights" if isinstance(size, list) else "size": size}
        | {"contact_rate": rate}
        for i, (size, rate) in enumerate(levels)
    ]
    return {"kind": "hierarchy", "levels": tables, **keys}


def mixed(size, contact_rate, **keys):
    return {"kind": "mixed", "size": size, "contact_rate": contact_rate, **keys}


def assert_mean(sample, expected, other_variance=0.0):
    """Within four standard errors. `other_variance` is that of `expected`, if it has any."""
    sample = np.asarray(sample, dtype=float)
    error = np.sqrt(sample.var(ddof=1) / len(sample) + other_variance)
    assert abs(sample.mean() - expected) <= 4 * error, (sample.mean(), expected, error)


def assert_share(hits, chance):
    hits = np.asarray(hits)
    assert abs(hits.mean() - chance) <= 4 * np.sqrt(chance * (1 - chance) / len(hits))


def start_command(*arguments, before=lambda: None, **options):
    """With signals as a terminal leaves them. Those that nohup and `&` ignore are inherited."""

    def prepare():
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, signal.SIG_DFL)
        before()

    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([*COMMAND, *map(str, arguments)], preexec_fn=prepare, **pipes | options)


def fault(name):
    """A made-up scenario that once gave a wrong number."""
    return ROOT / "tests" / "faults" / f"{name}.toml"


def districts(count, size=1000, **keys):
    names = [f"d{number}" for number in range(count)]
    return {"kind": "districts", "names": names, "sizes": [size] * count, **keys}


def ages(sizes, **keys):
    """Groups as {name: people}, who all mix alike."""
    row = [size / sum(sizes.values()) for size in sizes.values()]
    table = {"names": list(sizes), "sizes": list(sizes.values()), "contacts": [row] * len(row)}
    return {"kind": "ages", **table, **keys}


def disease(states, *transitions, **keys):
    """S, then the state that infection leads to. I infects. Transitions are (from, to, keys)."""
    states = states.split()
    return {
        "states": states,
        "infectiousness": {"I": 1},
        "infection": {"from": "S", "to": states[1]},
        "transitions": [{"from": a, "to": b, **more} for a, b, more in transitions],
        **keys,
    }


def days(mean, **keys):
    return {"mean_days": mean, **keys}


ENGINES = ("ode", "exact", "binomial", "hierarchy", "town")
every_engine = pytest.mark.parametrize("engine", ENGINES)
every_method = pytest.mark.parametrize("method", ENGINES[:3])


def well_mixed(engine, size, contact_rate, **keys):
    """The same scenario for each method over counts, or person by person."""
    if engine == "hierarchy":
        return scenario(population=hierarchy((size, contact_rate)), **keys)
    if engine == "town":
        return scenario(population=town(size, place("community", contact_rate)), **keys)
    return scenario(population=mixed(size, contact_rate), method=engine, **keys)


def assert_outcome(sample, expected, rel=1e-6):
    """The ODE's one run to `rel`; other methods' mean within four standard errors."""
    if len(sample) == 1:
        assert sample[0] == pytest.approx(expected, rel=rel, abs=1e-6)
    else:
        assert_mean(sample, expected)


def fault_file(name):
    """A made-up case file that once gave a wrong number."""
    return ROOT / "tests" / "faults" / "files" / name


def place(name, contact_rate, **keys):
    return {"name": name, "contact_rate": contact_rate, **keys}


def town(size, *places, household=1, **keys):
    """In households of one size, unless the keys give others."""
    common = {"kind": "town", "size": size, "households": {"size": household}}
    return common | {"places": list(places)} | keys


def own_town(people, *places, **keys):
    """From a table of people, as a file or a frame."""
    return {"kind": "town", "people": people, "places": list(places), **keys}
