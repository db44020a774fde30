"""A fit's futures as a page for someone who has not seen the model."""

from collections.abc import Iterator

from pyepi.core.text import readable
from pyepi.fitting.finished_fit import method_in_words
from pyepi.fitting.fitted_past import RT
from pyepi.projections.futures import AS_IT_IS, Futures
from pyepi.views.charts.fits import data_charts, path_charts
from pyepi.views.charts.subjects import setting_of
from pyepi.views.charts.what_ifs import futures_chart
from pyepi.views.html.page import PageFigure, render

_CHARTED = 4


def what_if_page(futures: Futures) -> str:
    weeks, fit = futures.weeks, futures.weeks.fit
    last_r = fit.paths.filter(measure=RT).tail(1).to_dicts()
    return render(
        "what_if.html",
        title=fit.topic.titled(setting_of(fit.scenario, fit.problem.terms.population)),
        first=fit.counts["date"].min(),
        last=fit.problem.last_date,
        period=futures.period,
        policies={name: futures.dates(name) for name in futures.scenarios if name != AS_IT_IS},
        outcomes={name: futures.outcomes(name) for name in futures.scenarios},
        baseline=futures.outcomes(AS_IT_IS),
        on_policy=futures.on_policy,
        reach=futures.reach,
        noun=futures.noun,
        is_state=futures.is_state,
        seasons=futures.beside_earlier_seasons(),
        r=last_r[0] if last_r else None,
        ends=weeks.dates,
        weekly={name: one.bands for name, one in futures.projections.items()},
        figures=list(_figures(futures)),
        estimates=fit.estimates.rows(),
        assumptions=list(_assumptions(futures)),
        warnings=[*futures.remarks(), *fit.warnings],
        notes=fit.estimate.notes,
    )


def _figures(futures: Futures) -> Iterator[PageFigure]:
    fit = futures.weeks.fit
    ahead = "Each line is a middle outcome, and its band holds the share of outcomes that it names."
    if len(futures.scenarios) > 1:
        ahead += (
            " The bands may overlap and a policy still surely help: each draw is run both ways."
        )
    yield PageFigure.of(futures_chart(futures), "The weeks ahead", ahead, is_wide=True)
    for chart in data_charts(fit)[:_CHARTED]:
        heading = f"The fit: {', '.join(filter(None, [chart.y_label, chart.title]))}"
        yield PageFigure.of(
            chart, heading, "The line should pass through the middle of the points."
        )
    for measure, chart in list(path_charts(fit).items())[:_CHARTED]:
        if measure == RT:
            meaning = "R is how many people each case infects. Above 1, an epidemic grows."
            yield PageFigure.of(chart, "The reproduction number", meaning)
        else:
            yield PageFigure.of(chart, f"How {measure} changed", "As learnt from the counts.")


def _assumptions(futures: Futures) -> Iterator[str]:
    problem, scenario = futures.weeks.fit.problem, futures.scenarios[AS_IT_IS]
    yield f"The model has {scenario.population.people:,.0f} people."
    yield from futures.caveats()
    if "factor" not in (*problem.names, *problem.terms.drift):
        yield (
            f"There are {readable(problem.terms.factor)} true cases for each one reported. That "
            "was given, not learnt. Infections, admissions and deaths are in proportion to it."
        )
    yield from method_in_words(futures.weeks.fit)
    yield "The disease's own figures are taken as exact, but for those listed as fitted."
    if futures.reach is not None:
        yield (
            "With no new policy, the reports are the outlook's forecast from these counts and from "
            "other epidemics. The model is steered along it, and tells only what a policy changes."
        )
    elif problem.contacts_drift:
        yield "Contacts go on wandering as they have, as likely up as down, policy or no policy."
    else:
        yield "Contacts stay as they were fitted, but for what the scenario itself changes."
    if len(futures.scenarios) > 1:
        yield "A policy does just what it says. The fit cannot tell whether people would follow it."
        yield "People otherwise behave as they would have without it."
        yield "What is averted in these weeks may only be put off until after them."
