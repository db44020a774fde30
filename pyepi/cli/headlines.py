"""One-sentence summaries that are printed after a long table."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from pyepi.core.text import capitalised, counted, in_words, readable

if TYPE_CHECKING:
    import polars as pl


def of_cases(cases: "pl.DataFrame", noun: str, is_smoothed: bool, is_stock: bool) -> str:
    totals = cases.drop_nulls("cases").group_by("date").agg("cases").sort("date")
    if totals.is_empty():
        return "There are no counts."
    dates, counts = totals["date"], totals["cases"].list.sum()
    top = int(counts.to_numpy().argmax())
    groups = f" in {counted(cases['group'].n_unique(), 'group')}" if "group" in cases else ""
    period = f"from {in_words(dates[0])} to {in_words(dates[-1])}"
    peak = f"{readable(counts[top])}, on {in_words(dates[top])}"
    if is_stock:
        last = readable(counts[-1])
        return f"{capitalised(noun)}{groups} {period}. The highest was {peak}, and the last {last}."
    if is_smoothed:
        # Means do not add up to what was counted.
        return f"Smoothed {noun}{groups} {period}. The highest mean was {peak}."
    return f"{readable(float(counts.sum()))} {noun}{groups} {period}. The most were {peak}."


def of_comparison(table: "pl.DataFrame", labels: Mapping[str, str]) -> str:
    """Summarise a comparison by its first measure."""
    from pyepi.results.statistics import TOTAL

    lines, count = [], table["scenario"].n_unique()
    first, *others = table.head(count).to_dicts()
    label = labels.get(first["measure"], first["measure"])
    label += f" in {first['group']}" if first.get("group", TOTAL) != TOTAL else ""
    for row in others:
        change, low, high = (row[f"difference{end}"] for end in ("", "_lower", "_upper"))
        words = (
            f"{readable(abs(change))} {'more' if change > 0 else 'less'}" if change else "the same"
        )
        if low is not None and high > low:
            words += f" (difference {readable(low)} to {readable(high)})"
            words += ", and may be chance" * (low < 0 < high)
        lines.append(f"  {row['scenario']}: {readable(row['mean'])}, which is {words}")
    head = f"{capitalised(label)}, beside {readable(first['mean'])} in {first['scenario']}:"
    return "\n".join([head, *lines])


def of_scores(table: "pl.DataFrame") -> str:
    row = table.row(-1, named=True)
    if row["ratio"] is None:
        return ""
    held = f", and 95% bands held {row['coverage_95']:.0%} of the outcomes"
    return (
        f"Over {counted(row['forecasts'], 'forecast')}, the error was {row['ratio']:.2f} times the "
        f"baseline's{held}."
    )


def of_arrivals(table: "pl.DataFrame") -> str:
    reached = table.filter(table["reached"] >= 0.5).sort("median", maintain_order=True)
    share = f"{reached.height:,} of {table.height:,} are reached in most runs"
    if reached.is_empty():
        return f"{share}."
    first, last = (
        f"{reached['group'][i]}, by day {readable(reached['median'][i])}" for i in (0, -1)
    )
    return f"{share}: first {first}, and last {last}."


def of_hypotheses(constants: "pl.DataFrame") -> str:
    feasible = constants["feasible"].sum()
    return f"Hypotheses with a matrix that explains the cases: {feasible} of {constants.height}."


def of_plans(plans: "pl.DataFrame") -> str:
    """Name the strategy that does best under the hypothesis that is worst for it."""
    from pyepi.ages.study import OPTIMAL

    column = "r" if "r" in plans.columns else "population_share"
    worst = {
        str(name): float(rows[column].to_numpy().max())
        for (name,), rows in plans.group_by("strategy", maintain_order=True)
        # That is another plan for each hypothesis, so no one could choose it.
        if not (rows[column].has_nulls() or (name == OPTIMAL and rows.height > 1))
    }
    if not worst:
        return "None of these is one plan that works under every hypothesis."
    name = min(worst, key=lambda one: worst[one])
    result = (
        f"an R of {worst[name]:.2f}" if column == "r" else f"{worst[name]:.0%} of people vaccinated"
    )
    return f"Under the hypothesis that is worst for each, {name} does best, with {result}."
