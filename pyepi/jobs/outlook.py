"""From a case file to R now and the next weeks."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import polars as pl

from pyepi.cases.data import CaseData, CasesLike, files_of, opened_cases
from pyepi.cases.imported_cases import mention_imports
from pyepi.cases.infer.names import are_different_diseases
from pyepi.cases.options import ReadOptions, ReadPolicy, iso_date
from pyepi.cases.reader import Reading
from pyepi.cases.series import CaseCounts, days_after
from pyepi.core.arrays import Floats, carried_back, divide
from pyepi.core.csv_files import to_csv
from pyepi.core.errors import InputError, listing, require_choice, within
from pyepi.core.files import NOWHERE, Destination, PathLike, require_free, write_files
from pyepi.core.notes import collected_notes, in_brief, inform, quietly, warn
from pyepi.core.options import Option
from pyepi.forecasting.backtest import Backtest, run_backtest, week_ends
from pyepi.forecasting.cuts import ACTING_EARLIER, Cut, Renewal
from pyepi.forecasting.hub import (
    EVERYWHERE,
    USUAL_TARGET,
    USUAL_TARGET_OF_A_STOCK,
    Locations,
    codes_by_name,
    first_target,
    hub_table,
    is_european_round,
    places_in,
)
from pyepi.forecasting.hub_rules import Task, read_tasks, submission
from pyepi.forecasting.seasons import HEMISPHERES, hemisphere_given
from pyepi.forecasting.statistical import whole_horizon
from pyepi.forecasting.statistical.estimates import (
    Estimates,
    all_together,
    people_in,
    remark_on,
)
from pyepi.forecasting.statistical.forecaster import OutlookForecaster, settled_weeks
from pyepi.forecasting.statistical.projection import STOPPED_AFTER, require_horizon
from pyepi.forecasting.statistical.summary import Findings, findings_of
from pyepi.jobs.outlook_result import Outlook, latest_of
from pyepi.jobs.request import Request
from pyepi.surveillance.diagnostics import first_recent_date, require_no_stray_date
from pyepi.surveillance.infection_delays import delay_to
from pyepi.surveillance.nowcast.nowcast import nowcast_of
from pyepi.surveillance.outbreak_end import USUAL_K, require_k
from pyepi.surveillance.reporting.delays import Delay
from pyepi.surveillance.rt.serial_interval import interval_weights

if TYPE_CHECKING:
    from pyepi.scenario.loading import ScenarioLike

FILES = ("forecast.csv", "outlook.csv", "report.html")
# How many past dates the report scores: many places tell as much in fewer.
_PAST_DATES, _PAST_DATES_OF_MANY, _MANY = 26, 8, 8
# In days: from onset to the date of a count, and how far back a cut may start.
_LONGEST_LAG, _LONGEST_REPLAY = 100, 730
_UNTESTED = "The file is too short to have tested a forecast on."


def outlook(
    cases: CasesLike,
    si_mean: float | None = None,
    si_sd: float | None = None,
    *,
    si: Sequence[float] | None = None,
    disease: "ScenarioLike | None" = None,
    horizon: int = 4,
    delay: Delay | None = None,
    imported: str | None = None,
    offspring_k: float = USUAL_K,
    hemisphere: str | None = None,
    cut: str | None = None,
    lag: float = 0.0,
    peak: bool = False,
    above: float | None = None,
    tasks: PathLike | None = None,
    target: str | None = None,
    reference_date: datetime.date | str | None = None,
    location: str = EVERYWHERE,
    locations: Locations | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    **reading: Any,
) -> Outlook:
    """Estimate how complete the last counts are, and R(t), and forecast `horizon` weeks.

    `cases` is a file, a list of files, or a table from `read_cases`, whose options this takes too.
    R needs a serial interval, as in `estimate_rt`. `delay` is the mean days to a report, or (mean,
    deviation), in place of what the file shows. `imported` names a column, or COL=VALUE.
    `offspring_k` is the dispersion of the number whom a case infects, for the chance that an
    outbreak is over. `hemisphere` is "north" or "south", for a disease of winter.

    `cut` is one in contacts, such as "30%" or "30%:2021-03-20:2021-05-01", for counts that are
    dated `lag` days after onset. `peak` and `above`, a level, add rows to the table. `tasks` is a
    hub's tasks.json. `out` is a folder for forecast.csv, outlook.csv and report.html.
    """
    population = reading.pop("population", None)
    request = OutlookRequest.of(locals(), reading=ReadOptions.of(reading))
    return request.run(Destination(out, overwrite))


@dataclass(frozen=True)
class OutlookRequest(Request):
    """The arguments of `outlook` that bear on its answer."""

    cases: CasesLike = ""
    reading: ReadOptions = ReadOptions()
    si_mean: float | None = None
    si_sd: float | None = None
    si: Sequence[float] | None = None
    disease: "ScenarioLike | None" = None
    horizon: int = 4
    delay: Delay | None = None
    imported: str | None = None
    offspring_k: float = USUAL_K
    hemisphere: str | None = None
    cut: str | None = None
    lag: float = 0.0
    peak: bool = False
    above: float | None = None
    population: float | PathLike | None = None
    tasks: PathLike | None = None
    target: str | None = None
    reference_date: datetime.date | str | None = None
    location: str = EVERYWHERE
    locations: Locations | None = None

    def command(self) -> list[str]:
        files = self.cases if isinstance(self.cases, list) else [self.cases]
        return ["outlook", *map(str, files), *self.flags("cases")]

    def with_disease(self, disease: str) -> Self:
        return replace(self, disease=disease, si=None, si_mean=None, si_sd=None)

    @property
    def has_interval(self) -> bool:
        return any(one is not None for one in (self.si_mean, self.si_sd, self.si, self.disease))

    def checked_weights(self) -> Floats | None:
        """Check all that needs no cases, and return the serial interval's weights, if any."""
        require_horizon(self.horizon)
        require_k(self.offspring_k)
        require_choice("hemisphere", self.hemisphere or "north", HEMISPHERES)
        interval = self.si_mean, self.si_sd, self.si, self.disease
        if self.cut is not None and Cut.of(self.cut) and not self.has_interval:
            raise InputError(
                f"needs a serial interval: give {Option('disease')}, or {Option('si_mean')} and "
                f"{Option('si_sd')}",
                Option("cut").name,
            )
        for name, value, most in (("lag", self.lag, _LONGEST_LAG), ("above", self.above, 1e15)):
            if not (isinstance(value or 0, Real) and 0 <= (value or 0) <= most):
                raise InputError(f"must be from 0 to {most:g}, not {value}", Option(name).name)
        return interval_weights(*interval) if self.has_interval else None

    def _renewal(self, weights: Floats | None, noun: str, each: Estimates) -> Renewal | None:
        if self.cut is None or weights is None:
            return None
        counts, delay = each.counts, delay_to(noun, self.disease, weights).then(self.lag or 0)
        today = each.last_counted
        renewal = Renewal(Cut.of(self.cut), today, weights, delay)
        if renewal.first < (earliest := max(counts.date(0), days_after(today, -_LONGEST_REPLAY))):
            raise InputError(f"can start on {earliest} at the earliest", Option("cut").name)
        if renewal.first < today:
            warn(ACTING_EARLIER)
        if (each.week_ends[-1] - renewal.first).days < delay.mean + 7:
            warn(
                f"The cut has little time to show in these weeks. Try a longer {Option('horizon')}"
            )
        return renewal

    def run(self, destination: Destination = NOWHERE) -> Outlook:
        paths, delay = destination.paths(FILES), self.delay
        inputs = files_of(self.cases, self.reading, self.locations, self.population, self.disease)
        inputs += files_of(self.tasks)
        require_free(paths, destination.overwrite, inputs)
        reference = None if self.reference_date is None else iso_date(self.reference_date)
        policy = ReadPolicy(finds_report_dates=True, precedes_nowcast=True, target=self.target)
        options = replace(self.reading, population=self.population, policy=policy)
        with collected_notes() as notes, in_brief() as relevance:
            interval = weights = self.checked_weights()
            hemisphere = hemisphere_given(self.hemisphere, self.disease)
            tasks = None if self.tasks is None else read_tasks(self.tasks)
            with opened_cases(self.cases, options) as data:
                options = data.options
                known = _for_round(data, reference, options)
                now = nowcast_of(known, delay)
                require_no_stray_date(now.counts)
                relevance.since, week_end = first_recent_date(now), now.counts.last_week_end
                if known.is_stock and weights is not None:
                    weights = None
                    inform("Levels have no R, so the serial interval serves only for a cut")
                reference = reference or days_after(week_end, 7)
                first_end = first_target(reference, week_end, STOPPED_AFTER)
                share = _imported_share(data, now.counts, self.imported, weights)
                people, today = people_in(known, now.counts), _today(known, options)
                each = Estimates(
                    now, first_end, self.horizon, weights, share, people, self.offspring_k, today
                )
                cut = self._renewal(interval, data.topic.noun, each)
                each = replace(each, hemisphere=hemisphere, cut=cut)
                names = [name or EVERYWHERE for name in now.counts.names]
                codes = list(codes_by_name(names, self.location, self.locations).values())
                target = self.target or (
                    USUAL_TARGET_OF_A_STOCK if known.is_stock else USUAL_TARGET
                )
                forecasts = hub_table(reference, first_end, target, codes, each.forecast)
                places = places_in(self.locations, codes)
                if tasks is not None:
                    sizes = places.people if people is None else people
                    forecasts = _submission(forecasts, tasks, each, codes, sizes)
                remark_on(each)
                groups = findings_of(each, data.topic.noun)
                _warn_of_trends(groups)
                _remark_on_age(now.counts, today, options)
                overall = _together(each, known, delay, options)
                record = _track_record(data, known, each, delay) if paths else None

        asked = whole_horizon.table_of(each, self.peak, self.above)
        found = Outlook(
            table=pl.concat([each.table(), asked]),
            forecasts=forecasts,
            latest=latest_of(groups),
            all_notes=notes,
            topic=data.topic.of_disease(self.disease),
            overall=overall,
            by_group=each,
            summaries=groups,
            people=people,
            places_by=data.places_by,
            from_running_totals=known.from_running_totals,
            place_names={n: places.names.get(c, n) for n, c in zip(names, codes, strict=True)},
            with_peak=self.peak,
            level=self.above,
        )
        if record is not None:
            from pyepi.views.html.outlook import outlook_page

            topic = found.topic
            counted = [one for one in options.counts[:3] if one != topic.disease]
            title = " · ".join(filter(None, [topic.place, topic.disease, topic.file, *counted]))
            page = outlook_page(
                title or "Cases",
                topic.noun,
                each,
                overall,
                found.place_names,
                found.totals_of(None),
                notes,
                record,
            )
            write_files(
                dict(zip(paths, (to_csv(forecasts), to_csv(found.table), page), strict=True))
            )
        return found


def _submission(
    forecasts: pl.DataFrame,
    tasks: dict[str, Task],
    each: Estimates,
    codes: list[str],
    people: Floats | None,
) -> pl.DataFrame:
    made = np.flatnonzero(each.projection.is_made).tolist()
    outlook, sizes = each.weekly.of_groups(made), None if people is None else people[made]
    with within(Option("tasks").name):
        return submission(forecasts, tasks, outlook, [codes[row] for row in made], sizes)


def _for_round(data: CaseData, reference: datetime.date | None, options: ReadOptions) -> Reading:
    """A forecast for a past round is made from what was known before it closed."""
    latest = data.latest
    if reference is None or options.as_of or latest.cases["date"].sort()[-1] < reference:
        return latest
    # The hubs' deadline is the Wednesday before, but they wait for a version that is late.
    deadline = days_after(reference, -3)
    if is_european_round(reference, CaseCounts.of(latest.cases).last_week_end):
        # That hub closes on the day itself, when the week that has just ended is not yet out.
        deadline = reference if latest.arrivals else days_after(reference, -4)
    elif data.known_on(deadline).cases["date"].sort()[-1] < days_after(reference, -7):
        deadline = days_after(reference, -1)
    warn(
        f"The cases go on past {reference}: they are read as of {deadline}, as by {Option('as_of')}"
    )
    return data.known_on(deadline)


def _warn_of_trends(groups: list[Findings]) -> None:
    doubts = {one.name: {one.warning, *one.fallbacks} - {""} for one in groups}
    for warning in sorted(set().union(*doubts.values())):
        names = listing((name for name in doubts if warning in doubts[name]), 5)
        warn(warning + f" ({names})" * (len(groups) > 1))


def _today(known: Reading, options: ReadOptions) -> datetime.date:
    """The day that the user takes the outlook to be of."""
    last: datetime.date = known.cases["date"].sort()[-1]
    return last if options.last else max(last, known.as_of or last)


def _remark_on_age(counts: CaseCounts, today: datetime.date, options: ReadOptions) -> None:
    last = counts.date(counts.length - 1)
    if (days := (today - last).days) >= 14:
        before = Option("as_of") if today == options.as_of else "the file does"
        warn(
            f"The counts end on {last}, {days} days before {before}: the outlook is of then. If "
            f"there have been no cases since, give {Option('gaps', 'zero')}"
        )


def _imported_share(
    data: CaseData, counts: CaseCounts, imported: str | None, weights: Floats | None
) -> Floats | None:
    if imported is None:
        if weights is not None:
            mention_imports(data.columns)
        return None
    if weights is None:
        raise InputError(
            f"{Option('imported')} bears on R alone, which needs {Option('disease')} or "
            f"{Option('si_mean')}"
        )
    cases = data.latest.cases.with_columns(imported=data.imports(imported))
    shares = divide(*(counts.column_of(cases, name) for name in ("imported", "cases")))
    return np.nan_to_num(carried_back(shares))


def _together(
    groups: Estimates, known: Reading, delay: Delay | None, options: ReadOptions
) -> Estimates:
    """Rates make no sum. Nor do different diseases, or groups that have their total among them."""
    names = groups.counts.names
    if (
        len(names) == 1
        or options.totals == "none"
        or groups.projection.unit != 1
        or are_different_diseases(names)
    ):
        return groups
    whole = all_together(groups, known, delay)
    try:
        whole.forecast  # noqa: B018
    except InputError:
        return groups
    return whole


def _track_record(
    data: CaseData, known: Reading, estimates: Estimates, delay: Delay | None
) -> Backtest | str:
    """Backtest the outlook on recent weeks, or return the reason if the series is too short."""
    count = _PAST_DATES_OF_MANY if len(estimates.counts.names) > _MANY else _PAST_DATES
    # Without report dates the past is complete, and a delay would correct it a second time.
    forecaster = OutlookForecaster(
        estimates.weeks, delay if known.arrivals else None, estimates.hemisphere
    )
    try:
        with quietly():
            truth = settled_weeks(known, estimates.nowcast)
            earliest = estimates.counts.date(4 * estimates.counts.per_week)
            dates = week_ends(known, earliest, None)[-count:]
            record = run_backtest(data.known_on, dates, forecaster, truth)
    except InputError:
        return _UNTESTED
    return _UNTESTED if record.scores.is_empty() else record
