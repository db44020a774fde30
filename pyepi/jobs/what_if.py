"""From a fit to what some policies would change."""

import datetime
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

import polars as pl

from pyepi.core.csv_files import to_csv
from pyepi.core.displayed import Displayed
from pyepi.core.errors import InputError, listing
from pyepi.core.files import NOWHERE, Destination, PathLike, require_free, write_files
from pyepi.core.notes import warn
from pyepi.core.options import Option
from pyepi.experiments.comparison import FIGURES, MEDIANS, compared
from pyepi.experiments.folder import TABLE
from pyepi.experiments.outcomes import mean_and_range, medians
from pyepi.fitting.finished_fit import OUTLOOK, Fit, noun_of
from pyepi.fitting.policies import Policy, name_of
from pyepi.fitting.spec.observation_model import CASES
from pyepi.forecasting.cuts import is_cut
from pyepi.jobs.request import Request
from pyepi.projections.forecasts import Weeks, opened
from pyepi.projections.futures import AS_IT_IS, AT_THE_PEAK, REPORTED, Futures
from pyepi.projections.projection import Projection
from pyepi.scenario.scenario import Scenario
from pyepi.simulation.workers import ALL_CORES, Compute, Progress, Scheduler

REPORT, FORECAST = "report.html", "forecast.csv"
# A policy shows in the reports only after about this many days.
_DAYS_TO_SHOW = 14


@dataclass(frozen=True, repr=False)
class WhatIf(Displayed):
    # As `compare` gives it, beginning with the future without a policy.
    table: pl.DataFrame
    # The Hubverse columns, after `scenario`.
    forecasts: pl.DataFrame
    # For pyepi's own views.
    futures: Futures

    @property
    def warnings(self) -> list[str]:
        return [*self.futures.remarks(), *self.futures.weeks.fit.warnings]

    def __repr__(self) -> str:
        names = listing((repr(name[:50]) for name in list(self.futures.scenarios)[1:]), 2)
        return f"<WhatIf of {names or AS_IT_IS} {self.futures.period}>"

    def __str__(self) -> str:
        return "\n".join(self.futures.sentences())


def what_if(
    fit: Fit | PathLike,
    policies: Policy | Sequence[PathLike] | Mapping[str, Policy],
    weeks: int | None = None,
    *,
    future: str = OUTLOOK,
    values: Mapping[str, Any] | None = None,
    series: str = CASES,
    reference_date: datetime.date | str | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    resume: bool = False,
    threads: int | None = None,
    scheduler: Scheduler = None,
    progress: Progress | None = None,
    **measuring: Any,
) -> WhatIf:
    """Project the weeks after a fit's data, as things are and under each policy, in paired draws.

    Policies, `weeks` and `future` are as in `Fit.future`, and the measures as in `compare`.
    `values` changes every scenario, as to {"runs": 1000}. `out` is a folder for the outcomes and
    report.html.
    """
    request = WhatIfRequest.of(locals())
    return request.run(Compute(threads, scheduler, progress), Destination(out, overwrite, resume))


@dataclass(frozen=True)
class WhatIfRequest(Request):
    """The arguments of `what_if` that bear on its answer."""

    fit: Fit | PathLike
    policies: Policy | Sequence[PathLike] | Mapping[str, Policy] = ()
    weeks: int | None = None
    values: Mapping[str, Any] | None = None
    series: str = CASES
    reference_date: datetime.date | str | None = None
    measuring: Mapping[str, Any] = field(default_factory=dict)
    future: str = OUTLOOK

    def command(self) -> list[str]:
        """Return the command for a fit's folder and a list of policies: files, then cuts."""
        assert isinstance(self.policies, list) and not (self.values or self.measuring)
        words = [w for one in self.policies for w in (["--cut", one] if is_cut(one) else [one])]
        start = (
            ["compare", "--fit", str(self.fit), *words] if words else ["forecast", str(self.fit)]
        )
        return [*start, *self.flags("policies", weeks=None, horizon=self.weeks)]

    def run(self, compute: Compute = ALL_CORES, destination: Destination = NOWHERE) -> WhatIf:
        fit, weeks, measuring = opened(self.fit), self.weeks, dict(self.measuring)
        policies = {AS_IT_IS: None, **_named(self.policies)}
        scenarios = {name: fit.future(one, weeks, self.future) for name, one in policies.items()}
        paths = destination.paths([TABLE, FORECAST, REPORT])
        inputs = [file for one in scenarios.values() for file in one.files]
        require_free(paths[1:], destination.overwrite or destination.resume, inputs)
        ahead, scenarios = _aligned(
            fit, scenarios, weeks, dict(self.values or {}), self.series, self.reference_date
        )
        for name, scenario in scenarios.items():
            _remark_on_dates(name, scenario, len(fit.scenario.interventions))

        has_policy = len(scenarios) > 1
        runs, seed = measuring.pop("runs", None), measuring.pop("seed", None)
        where = destination if has_policy else NOWHERE
        table, scenarios, _ = compared(scenarios, runs, seed, measuring, compute, where, fewest=1)
        with compute.workers() as workers:

            @cache
            def projected(series: int) -> dict[str, Projection]:
                weeks, futures = replace(ahead, series=series), list(scenarios.values())
                return dict(
                    zip(scenarios, weeks.project(futures, workers, compute.progress), strict=True)
                )

            each = projected(ahead.series)
            if not any(measuring.values()):
                table = pl.concat([_reported(ahead, projected), table])
        forecasts = pl.concat(
            ahead.table(one).insert_column(0, pl.lit(name).alias("scenario"))
            for name, one in each.items()
        )
        futures = Futures(ahead, scenarios, each, table, measuring.get("since"))
        found = WhatIf(table := table if has_policy else pl.DataFrame(), forecasts, futures)
        if paths:
            write_files(
                dict(zip(paths, (to_csv(table), to_csv(forecasts), report_of(found)), strict=True))
            )
        return found


def report_of(found: WhatIf) -> str:
    from pyepi.views.html.what_if import what_if_page

    return what_if_page(found.futures)


def _named(policies: Any) -> dict[str, Policy]:
    if isinstance(policies, Mapping):
        names, each = [str(name) for name in policies], list(policies.values())
    else:
        are_several = isinstance(policies, list | tuple) and all(
            isinstance(one, str | Path | list) for one in policies
        )
        each = list(policies) if are_several else [policies]
        names = [name_of(one) for one in each]
    if len({AS_IT_IS, *names}) <= len(names):
        names = [f"{number}: {name}" for number, name in enumerate(names, 1)]
    return dict(zip(names, each, strict=True))


def _aligned(
    fit: Fit,
    scenarios: dict[str, Scenario],
    weeks: int | None,
    values: dict[str, Any],
    series: str,
    reference: datetime.date | str | None,
) -> tuple[Weeks, dict[str, Scenario]]:
    """All end on the same Saturday, unless `values` has the days."""
    first = Weeks.of(fit, 1, series, reference)
    if "days" in values:
        if weeks is not None:
            raise InputError(
                f"give {Option('days')} or {Option('weeks', own_flag='--horizon')}, not both"
            )
        if (days := scenarios[AS_IT_IS].with_values(values).days) < first.last_day:
            problem = f"counts from the scenario's day 0, and must reach day {first.last_day}"
            raise InputError(
                f"{problem}; {Option('weeks', own_flag='--horizon')} counts weeks from the end of "
                "the data",
                "days",
            )
        weeks = 1 + (days - first.last_day) // 7
    longest = max(one.days for one in scenarios.values())
    weeks = weeks or max(1, 1 + math.ceil((longest - first.last_day) / 7))
    ahead = Weeks.of(fit, weeks, series, reference)
    values = {"days": ahead.last_day} | values
    return ahead, {name: one.with_values(values) for name, one in scenarios.items()}


def _remark_on_dates(name: str, scenario: Scenario, fitted: int) -> None:
    windows = [one.window(scenario.start) for one in scenario.interventions[fitted:]]
    if not windows:
        return
    advice = f"A longer {Option('weeks', own_flag='--horizon')} shows"
    if min(begin for begin, _ in windows) > scenario.days - _DAYS_TO_SHOW:
        warn(f"{name} starts too late to show much in these weeks. {advice} what it does")
    elif any(scenario.days < end < math.inf for _, end in windows):
        warn(f"{name} lasts beyond these weeks. {advice} the rest, and what follows its end")


def _reported(weeks: Weeks, projected: Callable[[int], dict[str, Projection]]) -> pl.DataFrame:
    """Rows like those of `compare`, for what each series would go on to count."""
    rows, problem = [], weeks.fit.problem
    for number, (one, data) in enumerate(zip(problem.series, problem.observed, strict=True)):
        label = one.name if number or one.observe in ("new", "cumulative") else one.observe
        each = projected(number)
        values = {name: own.totals for name, own in each.items()}
        if data.is_state:
            label = noun_of(weeks.fit, number) + AT_THE_PEAK
            values = {name: own.peaks for name, own in each.items()}
        for name, own in values.items():
            base = values[AS_IT_IS]
            differs = name != AS_IT_IS
            change = mean_and_range(own - base) if differs else [math.nan] * 3
            figures = (*mean_and_range(own), *change, *medians(own, base, differs))
            rows.append((name, REPORTED + label, *figures))
    schema: dict[str, Any] = dict.fromkeys(["scenario", "measure"], pl.String)
    schema |= dict.fromkeys(FIGURES + MEDIANS, pl.Float64)
    return pl.DataFrame(rows, schema, orient="row").fill_nan(None)
