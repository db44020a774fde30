"""Past forecasts, scored against what happened and against the baseline."""

import datetime
from dataclasses import dataclass

import numpy as np
import polars as pl

from pyepi.cases.series import daily_series, days_after
from pyepi.errors import InputError
from pyepi.forecasting.baseline import flat_line
from pyepi.forecasting.hub import LEVELS
from pyepi.forecasting.scores import weighted_interval_score
from pyepi.scenario.scenario import Scenario

_KEYS = ("reference_date", "horizon", "target_end_date", "location")


@dataclass(frozen=True)
class Backtest:
    # Every forecast made, in the Hubverse format.
    forecasts: pl.DataFrame
    # A row for each forecast and horizon that could be checked.
    scores: pl.DataFrame

    @property
    def table(self) -> pl.DataFrame:
        """Mean scores and coverage by horizon, and over "all", beside the flat line's."""
        figures = pl.exclude(*_KEYS, "observed").mean()
        both = pl.concat(
            [
                self.scores.cast({"horizon": pl.String}),
                self.scores.with_columns(horizon=pl.lit("all")),
            ]
        )
        means = both.group_by("horizon", maintain_order=True).agg(
            pl.len().alias("forecasts"), figures
        )
        return means.insert_column(4, (pl.col("wis") / pl.col("baseline_wis")).alias("ratio"))


def _weekly(
    cases: pl.DataFrame, saturday: datetime.date, is_state: bool
) -> dict[datetime.date, float]:
    """By Saturday, with NaN for a week that lacks a day."""
    series = daily_series(cases)
    ends = range((saturday - series.first).days % 7, len(series.values), 7)
    counts = {
        end: series.values[end] if is_state else series.values[end - 6 : end + 1].sum()
        for end in ends
        if end >= 6
    }
    return {days_after(series.first, end): float(count) for end, count in counts.items()}


def score_forecasts(
    forecasts: pl.DataFrame, cases: pl.DataFrame, scenario: Scenario, is_state: bool
) -> pl.DataFrame:
    rows, find = [], getattr(scenario.population, "find", str)
    for (date, place), part in forecasts.group_by(
        "reference_date", "location", maintain_order=True
    ):
        own = cases
        if "group" in cases.columns:
            own = cases.filter(
                pl.col("group").is_in(
                    [g for g in cases["group"].unique() if find(g) == find(place)]
                )
            )
        weekly = _weekly(own, date, is_state)
        history = np.array([count for saturday, count in weekly.items() if saturday <= date])
        if np.isnan(history).all():
            continue
        baseline = flat_line(history, part["horizon"].n_unique(), LEVELS)
        for (horizon, end), one in part.group_by("horizon", "target_end_date", maintain_order=True):
            if not np.isnan(observed := weekly.get(end, np.nan)):
                pair = {"": one["value"].to_numpy(), "baseline_": baseline[:, horizon - 1]}
                row = dict(zip(_KEYS, (date, horizon, end, place), strict=True)) | {
                    "observed": observed
                }
                row |= {
                    f"{who}wis": weighted_interval_score(observed, LEVELS, q)
                    for who, q in pair.items()
                }
                for who, q in pair.items():
                    for width, (low, high) in ((50, (0.25, 0.75)), (95, (0.025, 0.975))):
                        row[f"{who}coverage_{width}"] = float(
                            q[LEVELS.index(low)] <= observed <= q[LEVELS.index(high)]
                        )
                rows.append(row)
    if not rows:
        raise InputError("no forecast week has a count on all its days, so none can be scored")
    return pl.DataFrame(rows).sort("horizon", "reference_date")
