"""`pyepi compare` and `sweep`."""

import datetime
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from pyepi.cli import console, headlines, inputs
from pyepi.cli.fit_flags import OverFit, fit_warnings
from pyepi.cli.options import (
    ComputeFlags,
    Display,
    Overrides,
    Overwrite,
    Resume,
    ScenarioOrPolicy,
    argument,
    flag,
)
from pyepi.core.errors import InputError
from pyepi.core.files import Destination
from pyepi.core.pairs import pairs
from pyepi.core.text import readable

if TYPE_CHECKING:
    import polars as pl

    from pyepi.experiments.outcome_measures import OutcomeSpec
    from pyepi.jobs.what_if import WhatIfRequest
    from pyepi.scenario.scenario import Scenario

_MEASURES = "Measures"


@dataclass
class Keeping:
    """Flags that keep an experiment in a folder."""

    out: Annotated[
        Path | None,
        flag("--out", "DIR", "Keep each finished point, and the table, in this folder."),
    ] = None
    overwrite: Overwrite = False
    resume: Resume = False


@dataclass
class Measuring:
    """Flags that say what is measured in each run."""

    measures: Annotated[
        list[str] | None,
        flag(
            "--measure",
            "NAME",
            "A flow or state: deaths, 'peak H', 'days H over 300'. Or infected, detected, peak, "
            "outbreak, restricted_days. Or a formula: 'cost = 20 * doses + 500 * total(H)'.",
            _MEASURES,
        ),
    ] = None
    since: Annotated[str | None, flag("--from", "DAY|DATE", "Count from then on.", _MEASURES)] = (
        None
    )
    groups: Annotated[
        list[str] | None, flag("--group", "NAME", "In this group, or band of ages.", _MEASURES)
    ] = None
    by_group: Annotated[
        bool, flag("--by-group", None, "In total and in each group.", _MEASURES)
    ] = False
    outbreak: Annotated[
        float | None,
        flag(
            "--outbreak",
            "N",
            "Infections that make one. Default: a tenth of the susceptible.",
            _MEASURES,
        ),
    ] = None

    def outcome_spec(self, scenarios: "list[Scenario]") -> "OutcomeSpec":
        from pyepi.experiments.outcome_measures import OutcomeSpec

        return OutcomeSpec.of(scenarios, **vars(self))

    def explain(
        self, table: "pl.DataFrame", scenarios: "list[Scenario]", display: Display
    ) -> dict[str, str]:
        """Say what the table holds, and return each measure's label for charts."""
        from pyepi.results.headline import infected_name
        from pyepi.views.charts.experiments import labels_of

        spec, notes = self.outcome_spec(scenarios), []
        for measure in dict.fromkeys(measure for measure, _ in spec.cells):
            if measure.name == "outbreak":
                notes.append(
                    f"An outbreak is more than {spec.outbreak:,.0f} {infected_name(*scenarios)}."
                )
            elif measure.is_bare_state:
                what = "count at the end" if measure.how == "final" else "rise"
                notes.append(f"{measure.name} is its {what}; 'peak {measure.name}' is its highest.")
        since = f"from {'day ' * isinstance(spec.since, int)}{spec.since}" if spec.since else ""
        notes += [f"All is counted {since} on."] * bool(since)
        if spec.is_of_a_fit:
            start, days = scenarios[0].start, scenarios[0].days
            assert start is not None
            notes.append(
                f"The runs end on {start + datetime.timedelta(days)}. Each interval holds 95% of "
                "the fit's draws."
            )
        elif table["lower"].is_not_null().any():
            notes.append("Intervals are 95% confidence intervals of the mean.")
        elif all(one.method == "ode" for one in scenarios):
            notes.append("The ODE leaves nothing to chance, so there are no intervals.")
        else:
            notes.append("One run gives no intervals.")
        console.say(" ".join(notes) + "\n", display.form)
        return labels_of(spec)


def compare(
    scenarios: Annotated[
        list[str] | None,
        argument("A B ...", "Scenario files or built-in names; or policies.", inputs.EITHER),
    ] = None,
    *,
    over: OverFit,
    measuring: Measuring,
    keeping: Keeping,
    compute: ComputeFlags,
    display: Display,
    overrides: Overrides,
) -> None:
    """Run scenarios on the same seeds, and show how each differs from the first."""
    from pyepi.experiments.comparison import compared
    from pyepi.results.headline import named_for_reading
    from pyepi.views.charts.experiments import comparison_picture
    from pyepi.views.spec import with_warnings

    names = over.policies(scenarios or [])
    if over.fit is not None:
        from pyepi.jobs.what_if import WhatIfRequest

        request = WhatIfRequest(
            over.fit,
            names,
            over.horizon,
            overrides.values(),
            measuring=vars(measuring),
            future=over.future,
        )
        _compare_on_fit(request, compute, keeping, measuring, display)
        return
    loaded = overrides.load_all(names)
    warnings = fit_warnings(names, loaded)
    with compute.showing("Runs") as where:
        found = compared(loaded, None, None, vars(measuring), where, Destination(**vars(keeping)))
    if keeping.out is not None:
        console.note(f"Outcomes written to {keeping.out}")
    labels = measuring.explain(found.table, loaded, display)
    display.outcomes(found.table, *loaded)
    if display.form == console.Format.table or display.plot:
        display.picture(with_warnings(comparison_picture(found, labels), warnings), None)
    display.headline(headlines.of_comparison(named_for_reading(found.table, *loaded), labels))


def _compare_on_fit(
    request: "WhatIfRequest",
    compute: ComputeFlags,
    keeping: Keeping,
    measuring: Measuring,
    display: Display,
) -> None:
    import polars as pl

    from pyepi.jobs.what_if import REPORT
    from pyepi.views.charts.what_ifs import averted_picture

    if not request.policies:
        raise InputError("give a policy: a file of dated [[interventions]], or --cut 30%")
    with compute.showing("Runs") as where:
        found = request.run(where, Destination(**vars(keeping)))
    if (out := keeping.out) is not None:
        console.note(f"Outcomes written to {out}, and a report to {out / REPORT}")
    loaded = list(found.futures.scenarios.values())
    measuring.explain(found.table, loaded, display)
    table = found.table
    if display.form == console.Format.table:
        table = table.with_columns(mean="median", difference="difference_median")
        table = table.drop("median", "difference_median").rename({"mean": "median"})
        # Days and doses are what a policy says, and no estimates.
        figures, is_exact = (
            pl.selectors.float(),
            pl.col("measure").is_in(["restricted_days", "doses"]),
        )
        table = table.with_columns(
            pl.when(is_exact).then(figures).otherwise(figures.round_sig_figs(2))
        )
    display.outcomes(table, *loaded)
    caveats = list(found.futures.caveats())
    if display.form != console.Format.table:
        for caveat in [*(f"warning: {one}" for one in found.futures.warnings()), *caveats]:
            console.note(caveat)
    picture = averted_picture(found.futures)
    display.picture(
        picture, None if getattr(picture, "has_lead", False) else 22, said_below=caveats
    )
    display.headline(str(found))


def sweep(
    scenario: ScenarioOrPolicy = None,
    *,
    over: OverFit,
    vary: Annotated[
        list[str] | None,
        flag(
            "--vary",
            "PATH=VALUES",
            "LOW:HIGH[:POINTS], A,B,C or a prior: normal(2,0.5). PATH,PATH moves two as one.",
        ),
    ] = None,
    point_table: Annotated[
        Path | None,
        flag("--points", "FILE", "A table to try: a column for each path.", reads=inputs.FILE),
    ] = None,
    sensitivity: Annotated[
        str | None,
        flag(
            "--sensitivity",
            "prcc|sobol",
            "Rank the inputs, by partial rank correlation or by Sobol indices.",
            choices=("prcc", "sobol"),
        ),
    ] = None,
    latin: Annotated[
        int | None, flag("--latin", "N", "Try N points of a Latin hypercube, not the whole grid.")
    ] = None,
    crosses: Annotated[
        float | None,
        flag("--crosses", "LEVEL", "Find the value at which the measure crosses this."),
    ] = None,
    measuring: Measuring,
    keeping: Keeping,
    compute: ComputeFlags,
    display: Display,
    overrides: Overrides,
) -> None:
    """Run a scenario over many values, or find the one at which an outcome crosses a level."""
    import polars as pl

    from pyepi.experiments import sweeps
    from pyepi.experiments.measures import USUAL
    from pyepi.results.headline import infected_name, named_for_reading
    from pyepi.views.charts.experiments import in_a_sentence, sweep_picture
    from pyepi.views.spec import with_warnings

    sampling = {"--latin": latin, "--points": point_table, "--sensitivity": sensitivity}
    for name, given in sampling.items():
        if given is not None and crosses is not None:
            raise InputError(f"--crosses follows one range, so it takes no {name}")
    if not vary and point_table is None:
        raise InputError("give --vary PATH=VALUES, or --points FILE")
    loaded, values = (
        over.scenario(scenario, overrides, {}),
        pairs(vary or [], "--vary", "PATH=VALUES"),
    )
    warnings = fit_warnings([scenario], [loaded])
    asked = ["infected" if m == "infections" else m for m in measuring.measures or ["infected"]]
    # The chart, and any crossing, are of the last.
    measure = replace(measuring, measures=asked[-1:]).outcome_spec([loaded]).measures[0].name
    if crosses is not None:
        measuring = replace(measuring, measures=asked[-1:])
    else:
        # The usual measures only choose the chart, and the table has them all.
        measuring = replace(measuring, measures=None if set(asked) <= set(USUAL) else asked)
    if sensitivity is not None:
        from pyepi.experiments.sensitivity import sensitivity as ranking

        measuring = replace(measuring, measures=asked)
        with console.progress("Runs") as progress:
            shared = {"progress": progress, **vars(compute), **vars(keeping), **vars(measuring)}
            table = ranking(loaded, values, sensitivity, latin, points=point_table, **shared)
        _show_ranking(table, measuring.outcome_spec([loaded]), loaded, warnings, display)
        return
    with console.progress("Runs") as progress:
        shared = {"progress": progress, **vars(compute), **vars(keeping)}
        if crosses is None:
            points = table = sweeps.sweep(
                loaded, values, latin=latin, points=point_table, **vars(measuring), **shared
            )
        else:
            group = measuring.groups[0] if measuring.groups else None
            if (measuring.groups or [])[1:] or measuring.by_group:
                raise InputError("--crosses follows the total, or one --group")
            shared |= {"outbreak": measuring.outbreak, "since": measuring.since, "group": group}
            found = sweeps.find_crossing(loaded, values, asked[-1], crosses, **shared)
            figures = {"estimate": found.estimate, "lower": found.lower, "upper": found.upper}
            points, table = found.points, pl.DataFrame({"parameter": list(values)} | figures)
    if keeping.out is not None:
        console.note(f"Outcomes written to {keeping.out}")
    labels = measuring.explain(points, [loaded], display)
    points = named_for_reading(points, loaded)
    shown = measure if measure in points["measure"] else infected_name(loaded)
    if crosses is None:
        display.outcomes(table, loaded)
    else:
        console.show_table(table, display.form)
    display.picture(with_warnings(sweep_picture(points, shown, loaded, crosses, labels), warnings))
    if crosses is None:
        display.headline(in_a_sentence(points, shown, labels))
    else:
        side, where = "above" if found.falls else "below", f" in {group}" if group else ""
        console.say(
            f"\n{shown}{where} is under {crosses:g} {side} {readable(found.estimate)}.",
            display.form,
        )


def _show_ranking(
    table: "pl.DataFrame",
    spec: "OutcomeSpec",
    scenario: "Scenario",
    warnings: list[str],
    display: Display,
) -> None:
    from pyepi.results.headline import infected_name, named_for_reading
    from pyepi.views.charts.experiments import labels_of
    from pyepi.views.charts.sensitivity import ranking_in_a_sentence, ranking_picture
    from pyepi.views.spec import with_warnings

    display.outcomes(table, scenario)
    table, labels, last = (
        named_for_reading(table, scenario),
        labels_of(spec),
        spec.measures[-1].name,
    )
    shown = last if last in table["measure"] else infected_name(scenario)
    display.picture(with_warnings(ranking_picture(table, shown, scenario, labels), warnings))
    display.headline(ranking_in_a_sentence(table, shown, labels))
