"""A forecast that turns against the trend says so. The figures are made up."""

import datetime

import pytest

from pyepi.forecasting.statistical.summary import Findings, Range, Week


@pytest.mark.parametrize(
    ("chance_growing", "medians", "turns"),
    [
        (0.99, [950, 900, 800, 700], True),
        (0.99, [1100, 1200, 1100, 950], True),
        (0.99, [1100, 1200, 1250, 1200], False),
        (0.01, [1050, 1100, 1200, 1300], True),
        (0.01, [900, 800, 900, 1050], True),
        (0.01, [900, 800, 750, 780], False),
        (0.5, [1100, 1200, 1100, 950], False),
    ],
)
def test_a_turn_in_any_week_of_the_forecast_is_remarked_on(chance_growing, medians, turns):
    today = datetime.date(2024, 1, 6)
    weeks = [
        Week(today + datetime.timedelta(weeks=ahead), Range(median / 2, median, median * 2), 0)
        for ahead, median in enumerate(medians, 1)
    ]
    findings = Findings("All", "cases", today, None, chance_growing, "", "", 1000, weeks)
    assert ("leans towards a turn" in findings.turn) == turns
