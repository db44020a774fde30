"""An estimate of R that goes against the last weeks' counts is warned of. They are made up."""

import numpy as np
import pytest

import pyepi
from pyepi.surveillance.turns import steady_way
from tests.epidemics import R0
from tests.outbreaks import weekly

# Stray cases, an explosion, and a lockdown.
TURNED = [0, 0, 0, 0, 1, 1, 0, 0, 120, 1300, 9000, 28000, 52000, 44000, 31000]
FALLING = [round(50_000 * 0.8**week) for week in range(12)]


@pytest.mark.parametrize(
    ("weeks", "way"),
    [
        ([9, 1000, 800, 600], -1),
        ([1000, 1300, 1700], 1),
        ([1000, 800, 900], 0),
        ([1e6, 0.95e6, 0.9e6], 0),
        ([20, 14, 9], 0),
        ([1000, np.nan, 600], 0),
        ([1000, 600], 0),
    ],
)
def test_a_steady_way_takes_two_changes_beyond_chance(weeks, way):
    assert steady_way(np.array(weeks, dtype=float)) == way


@pytest.mark.parametrize("counts", [TURNED, FALLING])
def test_falling_counts_are_never_called_growing_without_a_word(counts):
    found = pyepi.outlook(weekly(counts), disease="covid")
    is_warned = any("fallen for two weeks" in one for one in found.warnings)
    assert is_warned == (found.latest["chance_growing"][0] >= 0.7)
    assert "Cases are growing" not in str(found) and "probably growing" not in str(found)
    assert ("fallen for two weeks" in str(found)) == is_warned


@pytest.mark.parametrize("counts", [TURNED, FALLING])
def test_a_fit_warns_just_when_its_r_is_surely_above_one_over_falling_counts(counts):
    town = pyepi.load_scenario("covid", {"population.size": 40_000_000})
    fitted = pyepi.fit(town, weekly(counts), drift=R0)
    is_warned = any("fallen for two weeks" in one for one in fitted.warnings)
    assert is_warned == (fitted.paths.filter(measure="rt")["lower"][-1] > 1)
