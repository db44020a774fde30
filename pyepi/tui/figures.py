"""The headline figures of a run screen, and how they differ from those of the pinned runs."""

from rich.text import Text

from pyepi.plots.terminal_text import flow
from pyepi.results.headline import headline, infected_name
from pyepi.results.result import Result
from pyepi.text import counted, printable, readable


def _rows(result: Result, pinned: Result | None) -> list[tuple[str, str, str, str]]:
    """Each measure's name, mean, range and difference."""
    before = dict(headline(pinned).select("measure", "mean").iter_rows()) if pinned else {}
    rows = []
    for name, mean, low, _, high in headline(result).iter_rows():
        change = ""
        if name in before:
            difference = mean - before[name]
            change = ("-" if difference < 0 else "+") + readable(abs(difference))
            if before[name] and not name.endswith("day"):
                change += f", {difference / before[name]:+.0%}"
        spread = f"{readable(low)} to {readable(high)}" if result.runs.height > 1 else ""
        label = infected_name(result.scenario) if name == "infected" else name
        rows.append((label.replace("_", " "), readable(mean), spread, change))
    return rows


def brief(result: Result, pinned: Result | None, width: int, height: int) -> Text:
    entries = [Text("Mean:" if result.runs.height > 1 else "This run:")]
    for name, mean, _, change in _rows(result, pinned):
        entries.append(Text.assemble(f"{name} ", (mean, "bold"), f" ({change})" if change else ""))
    return Text("\n").join(flow(entries, width)[:height])


def full(result: Result, pinned: Result | None) -> Text:
    runs, scenario = result.runs.height, result.scenario
    lines = [
        Text(printable(scenario.description)),
        Text(f"\n{scenario.population.people:,.0f} people, {scenario.method} method\n"),
        Text(f"Mean of {counted(runs, 'run')}" if runs > 1 else "This run", "bold"),
    ]
    for name, mean, spread, change in _rows(result, pinned):
        lines.append(Text.assemble(f"\n{name:<14}", (mean, "bold")))
        lines += [Text(f"{'  95% of runs':<14}{spread}")] if spread else []
        lines += [Text(f"{'  from pinned':<14}{change}", "color(35)")] if change else []
    if pinned is not None:
        name = printable(pinned.scenario.title or pinned.scenario.source)
        lines.append(Text.assemble(("\nPinned: ", "bold"), f"{name}, seed {pinned.scenario.seed}"))
    return Text("\n").join(lines[0 if scenario.description else 1 :])
