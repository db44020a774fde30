"""What `pyepi batch` says of a town, for the user to hold against studies."""

import math
from typing import TYPE_CHECKING

from pyepi.cli import console
from pyepi.cli.console import Format
from pyepi.text import readable

if TYPE_CHECKING:
    from pyepi.simulation.plan import Plan

_DEFINITION = (
    "R0 is the growth in cases from one generation to the next, as they use up their own "
    "households and groups. It is estimated from simulated outbreaks, to about 1%"
)


def show_town(plan: "Plan", form: Format) -> None:
    import polars as pl

    from pyepi.simulation.indicators import figures_of

    town = figures_of(plan)
    r0 = f"  R0 is {readable(town.r0)}" if town.r0 < math.inf else "  R0 has no limit"
    if plan.scenario.get("population.r0") is not None:
        r0 += f", as given, with every place's rate × {readable(town.factor)}"
    elif not town.r0:
        r0 += ", as outbreaks soon run out of people"
    lines = ["Before any intervention, while nearly all are susceptible:", r0]
    if not math.isnan(at_home := town.household_attack_rate):
        lines.append(f"  Household attack rate: {at_home:.0%} of a first case's housemates")
    shares = pl.col("infection_share")
    if form != Format.table:
        each = town.places.filter(shares.is_not_null()).select("place", shares).rows()
        lines += [f"  Infections in {place}: {share:.0%}" for place, share in each]
    console.say("\n".join([*lines, _DEFINITION, ""]), form)
    if form == Format.table:
        names = {"group_size": "a member's group", "contact_rate": "contacts a day"}
        table = town.places.with_columns(shares * 100)
        console.show_table(table.rename(names | {"infection_share": "% of infections"}), form)
        console.say("")
