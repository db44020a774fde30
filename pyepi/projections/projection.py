"""Projecting the reports of the weeks after the data, in each of a fit's draws.

Along the outlook, a draw's reports with no new policy are its path. Under a policy they are that
path, changed as the policy changes the draw's own run.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from pyepi.core.arrays import Floats, divide, interpolation_matrix
from pyepi.fitting.posterior import FitDraws
from pyepi.fitting.spec.observations import TOTAL, Indices
from pyepi.forecasting.hub import LEVELS
from pyepi.forecasting.paths import PATHS, Range
from pyepi.forecasting.quantiles import LOWER, MEDIAN, UPPER
from pyepi.forecasting.statistical.projection import FURTHEST
from pyepi.projections.own_reports import counted_in, own_reports
from pyepi.scenario.scenario import Scenario
from pyepi.simulation.block import simulate_values
from pyepi.simulation.model import CompiledModel
from pyepi.simulation.workers import Progress, Workers

_RUNS_IN_A_PIECE = 20
# Beyond the outlook's reach, what lies between a run and its path fades over so many weeks.
_WEEKS_OF_FADING = 3


class _Piece(NamedTuple):
    # Mean reports by (run, observation); by (run, day, group with reports); and in all, by run.
    past: Floats
    daily: Floats
    totals: Floats


@dataclass(frozen=True)
class Projection:
    # By (group, path, week): the reports.
    paths: Floats
    # By (group, run, week): the runs' own mean reports, in those weeks and in any before them that
    # a policy may have changed.
    means: Floats
    earlier: Floats
    # By run: the reports from the day on which outcomes begin.
    totals: Floats
    # By (run, observation): the fitted days' mean reports, where the model's error needs them.
    past: Floats | None = None

    @cached_property
    def quantiles(self) -> Floats:
        """By group, week and the hubs' level."""
        return _quantiles(self.paths)

    @cached_property
    def together(self) -> Floats:
        """Of all groups together, by week and level."""
        return _quantiles(self.paths.sum(axis=0))

    @property
    def bands(self) -> list[Range]:
        return [Range(*week) for week in self.together[:, [LOWER, MEDIAN, UPPER]].tolist()]

    @property
    def peaks(self) -> Floats:
        """Each draw's highest week, in all groups together. The model's own paths are several to a
        draw, and not paired with a policy's, so its runs stand for them."""
        is_paired = self.paths.shape == self.means.shape
        highest: Floats = (self.paths if is_paired else self.means).sum(axis=0).max(axis=1)
        return highest


def _quantiles(paths: Floats) -> Floats:
    return np.moveaxis(np.quantile(paths, LEVELS, axis=-2, method="inverted_cdf"), 0, -1)


def outlook_alone(draws: FitDraws, ends: Indices) -> Projection:
    """Return the outlook's paths for the weeks to these days, which takes no run of the model."""
    outlook = draws.outlook
    assert outlook is not None
    ahead = outlook.paths(FURTHEST)
    past = np.nan_to_num(outlook.past[:, np.newaxis, -2:]).repeat(PATHS, axis=1)
    # A hub's weeks may end on another day than the counts' do.
    weeks = (ends - (outlook.first_end - draws.problem.origin).days) / 7
    weights = interpolation_matrix(np.arange(-past.shape[2], FURTHEST), weeks)
    paths = np.dstack([past, ahead]) @ weights.T
    nothing = np.zeros((0, 0, 0))
    return Projection(paths.round() if outlook.is_whole else paths, nothing, nothing, nothing)


def project(
    scenario: Scenario,
    ends: Indices,
    series: int,
    since: int,
    baseline: Projection | None,
    workers: Workers,
    progress: Progress | None = None,
) -> Projection:
    """Project weekly reports. `ends` are the weeks' last days, which `scenario` must reach, and
    `since` is its first day for totals. With no `baseline`, it has no new policy."""
    draws = scenario.draws
    assert isinstance(draws, FitDraws)
    problem, data = draws.problem, draws.problem.observed[series]
    has_strayed = not (problem.contacts_drift or draws.outlook)
    # Weeks before the first are wanted only where a policy may have changed them.
    back = -(-max(0, ends[0] - 6 - draws.shift - since) // 7) * (since <= draws.last_day)
    days = np.arange(ends[0] - 6 - 7 * back, ends[-1] + 1)
    if not has_strayed:
        scenario = scenario.with_draws(draws.from_day(since))
    past, daily, totals = _simulated(scenario, series, days, since, workers, progress)
    weeks = daily.reshape(len(daily), -1, 7, daily.shape[2])
    earlier, means = np.split(
        np.moveaxis(weeks[:, :, -1] if data.is_state else weeks.sum(axis=2), 2, 0), [back], axis=2
    )
    daily, days = daily[:, 7 * back :], days[7 * back :]
    is_replayed = draws.known_until(scenario) < draws.last_day
    if series or draws.outlook is None:
        # What a policy changes in the past is no error of the model's.
        if is_replayed and baseline is not None and baseline.past is not None:
            past = baseline.past
        paths, strays = own_reports(draws, scenario.seed, series, days, past, daily, is_replayed)
        return Projection(paths, means, earlier, totals + strays, past)

    runs = np.arange(max(PATHS, scenario.runs)) % scenario.runs
    means, totals = means[:, runs], totals[runs]
    if baseline is None:
        paths = _with_no_policy(draws, ends, means, scenario.seed)
    else:
        # Only a fall is in proportion, since a run may have had next to no cases to multiply.
        ratios = np.nan_to_num(divide(baseline.paths, baseline.means))
        change = means - baseline.means
        paths = baseline.paths + change * np.where(change < 0, ratios, 1)
        paths = paths.round() if draws.outlook.is_whole else paths
    counted = counted_in(data, days) * (since > days[0] - draws.shift)
    in_the_weeks = daily[runs][:, days - draws.shift >= since].sum(axis=(1, 2))
    totals += (paths.sum(axis=(0, 2)) - counted).clip(0) - in_the_weeks
    return Projection(paths, means, earlier, totals)


def _with_no_policy(draws: FitDraws, ends: Indices, means: Floats, seed: int) -> Floats:
    assert draws.reach is not None
    paths = outlook_alone(draws, ends).paths[:, np.arange(means.shape[1]) % PATHS]
    beyond = (ends - (draws.reach - draws.problem.origin).days) / 7
    last = max(0, int((beyond <= 0).sum()) - 1)
    gaps = np.log((paths[..., last] + 1) / (means[..., last] + 1))
    for week in np.flatnonzero(beyond > 0).tolist():
        expected = means[..., week] * np.exp(gaps * np.exp(-beyond[week] / _WEEKS_OF_FADING))
        paths[..., week] = np.random.default_rng([seed, week]).poisson(expected.clip(0, 1e15))
    return paths


def _simulated(
    scenario: Scenario,
    series: int,
    days: Indices,
    since: int,
    workers: Workers,
    progress: Progress | None,
) -> _Piece:
    runs, pieces = range(scenario.runs), list[_Piece]()
    parts = (runs[first : first + _RUNS_IN_A_PIECE] for first in runs[::_RUNS_IN_A_PIECE])
    for piece in workers.map(
        partial(_simulate, CompiledModel(scenario), series, days, since), parts
    ):
        pieces.append(piece)
        if progress:
            progress(sum(len(one.past) for one in pieces), len(runs))
    return _Piece(*map(np.concatenate, zip(*pieces, strict=True)))


def _simulate(
    compiled: CompiledModel, series: int, days: Indices, since: int, runs: range
) -> _Piece:
    draws = compiled.scenario.draws
    assert isinstance(draws, FitDraws)
    data, past, daily, totals = draws.problem.observed[series], list[Floats](), [], []
    groups = np.unique(data.groups)
    for run, table in zip(runs, simulate_values(compiled, runs, 1)[0], strict=True):
        means = draws.reports(compiled, table, run, series)
        past.append(
            np.zeros(0) if draws.skips_past else data.sample(means, draws.shift) * data.weights
        )
        rows = means[(days - draws.shift).clip(0)]
        daily.append(rows.sum(axis=1, keepdims=True) if groups[0] == TOTAL else rows[:, groups])
        totals.append(means[since:].sum())
    return _Piece(np.array(past), np.array(daily), np.array(totals))
