"""The headline figures of a fit's screen."""

from rich.text import Text

from pyepi.core.text import in_words, printable, rounded
from pyepi.fitting.diagnostics import NO_DISEASE, share_left_in_words
from pyepi.fitting.finished_fit import method_in_words
from pyepi.fitting.fitted_past import RT
from pyepi.jobs.what_if import WhatIf
from pyepi.projections.futures import AS_IT_IS
from pyepi.views.charts.what_ifs import short_name
from pyepi.views.spec import GREY
from pyepi.views.terminal.text import wrapped
from pyepi.views.terminal.theme import Look


def _of_the_fit(found: WhatIf) -> list[Text]:
    fitted = found.futures.weeks.fit
    proviso = ", for a made-up disease" if NO_DISEASE in fitted.warnings else ""
    lines = [
        Text.assemble(
            "R was ",
            (f"{median:.2f}", "bold"),
            f" ({low:.2f} to {high:.2f}) on {in_words(date)}{proviso}.",
        )
        for _, date, low, median, high in fitted.paths.filter(measure=RT)
        .tail(1)
        .select("measure", "date", "lower", "median", "upper")
        .rows()
    ]
    return [*lines, Text(f"{left}.")] if (left := share_left_in_words(fitted)) else lines


def _averted(found: WhatIf, look: Look) -> list[tuple[Text, list[Text]]]:
    """Each policy's name, and what it averts."""
    futures, policies = found.futures, []
    for colour, name in list(enumerate(futures.scenarios))[1:]:
        figures = [
            Text.assemble(
                (rounded(one.averted.median), "bold"), f" {one.measure} ({one.averted.ends})"
            )
            for one in futures.outcomes(name)
        ]
        policies.append(
            (Text(printable(short_name(name, futures)), f"bold {look.ink(colour)}"), figures)
        )
    return policies


def brief(found: WhatIf, look: Look, width: int, height: int) -> Text:
    if found.table.is_empty():
        lines = _of_the_fit(found)
        return Text("\n").join(wrapped(line, width, 1)[0] for line in lines[:height])
    policies = _averted(found, look)[-height:]
    each, lines = height // len(policies), []
    for name, figures in policies:
        own = [Text.assemble(name, " averts ", figures[0])]
        for figure in figures[1:]:
            if own[-1].cell_len + figure.cell_len + 2 <= width:
                own[-1].append(", ").append(figure)
            elif len(own) < each:
                own.append(Text.assemble("  ", figure))
        lines += own
    return Text("\n").join(lines)


def full(found: WhatIf, look: Look) -> Text:
    futures = found.futures
    lines = [*(Text(f"{one}.\n", "bold") for one in futures.warnings()), *_of_the_fit(found)]
    if found.table.is_empty():
        lines.append(Text(f"\nWith {AS_IT_IS}, {futures.period}:"))
        lines += [Text(one.without.of_what(one.measure)) for one in futures.outcomes(AS_IT_IS)]
        lines.append(Text("\nPress p to try a policy."))
        method = " ".join(method_in_words(futures.weeks.fit))
        lines += [Text(f"\n{method}", look.ink(GREY))] * bool(method)
    else:
        lines.append(Text(f"\nAverted {futures.period}, as medians with 95% intervals:"))
        for policy, (name, figures) in zip(futures.policies, _averted(found, look), strict=True):
            totals = (
                f", from {rounded(one.without.median)} to {rounded(one.with_it.median)}"
                for one in futures.outcomes(policy)
            )
            lines += [Text(), name, *map(Text.assemble, figures, totals)]
            lines += map(Text, futures.on_policy(policy))
    return Text("\n").join(
        [*lines, *(Text(f"\n{one}", look.ink(GREY)) for one in futures.caveats())]
    )
