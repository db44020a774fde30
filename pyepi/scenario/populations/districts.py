"""The `districts` population: well-mixed places coupled by mobility (Tagliazucchi et al. 2020)."""

import datetime
import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, ValidationInfo, model_validator

from pyepi.arrays import Floats
from pyepi.errors import InputError
from pyepi.scenario.checking import check
from pyepi.scenario.moments import day_of
from pyepi.scenario.populations.counts import (
    Grouped,
    Mixing,
    Sparse,
    sparse,
    with_lists_by_name,
)
from pyepi.scenario.populations.district_files import CommuterSource, DistrictSource
from pyepi.scenario.populations.mobility import Gravity, Links
from pyepi.scenario.section import Amount, Name, Number, Rate, described, require_distinct
from pyepi.scenario.sources import source_in

_MOST_IN_GRAVITY = 3_000


class Districts(Grouped):
    alternatives = (
        *Grouped.alternatives,
        *(("commuters", "links"), ("commuters", "gravity"), ("links", "gravity")),
    )

    kind: Literal["districts"]
    coupling: Literal["commuting", "symmetric"] = described(
        "commuting or symmetric", default="commuting"
    )
    travel: Rate = described("Multiplies every flow between districts", "×", default=1.0)
    local_mobility: list[Rate] | None = described(
        "Multiplies the contact rate within the district", "×", default=None
    )
    codes: list[Name] | None = None
    latitudes: list[Annotated[Number, Field(ge=-90, le=90)]] | None = None
    longitudes: list[Annotated[Number, Field(ge=-360, le=360)]] | None = None
    commuters: list[list[Amount]] | None = described(
        "Residents of the first district who spend the day in the second", "people", default=None
    )
    links: Annotated[list[Links], Field(min_length=1)] | None = None
    gravity: Gravity | None = None

    @classmethod
    def extra_keys(cls) -> tuple[str, ...]:
        return ("table",)

    @model_validator(mode="before")
    @classmethod
    def _read_files(cls, table: Any, info: ValidationInfo) -> Any:
        if (options := source_in(table, "table")) is not None:
            districts = check(DistrictSource, options, key="table")
            read = districts.read(districts.path(info))
            if both := sorted(read.keys() & table.keys()):
                raise InputError("is in the file of districts too; give it once", both[0])
            table = {key: value for key, value in table.items() if key != "table"} | read
        if (options := source_in(table, "commuters")) is not None and "names" in table:
            commuters = check(CommuterSource, options, key="commuters")
            names, codes = ([str(x) for x in table.get(key) or ()] for key in ("names", "codes"))
            table = table | {
                "commuters": None,
                "links": commuters.read(commuters.path(info), names, codes),
            }
        return with_lists_by_name(table, "local_mobility")

    @model_validator(mode="after")
    def _check_flows(self) -> Self:
        self.require_one("contact_rate", "r0")
        self.require_square("commuters", self.commuters)
        self.require_lengths(
            local_mobility=self.local_mobility,
            codes=self.codes,
            latitudes=self.latitudes,
            longitudes=self.longitudes,
        )
        require_distinct(self.codes or [], "codes")
        if self.gravity and not (self.latitudes and self.longitudes):
            raise InputError("needs latitudes and longitudes", "gravity")
        if self.gravity and len(self.names) > _MOST_IN_GRAVITY:
            raise InputError(f"takes up to {_MOST_IN_GRAVITY:,} districts; give links", "gravity")
        sizes = np.array(self.sizes, dtype=float)
        for period in range(len(self.links or [None])):
            home, away, people = self._flows_to_check(period)
            # People whom the file has stay at home count as residents too.
            listed = np.bincount(home, people * np.where(home == away, 1, self.travel), len(sizes))
            leaving = np.bincount(home, people * (home != away) * self.travel, len(sizes))
            for district in np.flatnonzero(
                (listed if self.travel == 1 else leaving) > sizes * (1 + 1e-9)
            ):
                raise InputError(
                    f"{self.names[district]} has {listed[district]:,.0f} commuters but only "
                    f"{sizes[district]:,.0f} residents",
                    "commuters",
                )
        return self

    def implied(self, key: str) -> Any:
        return [1.0] * len(self.names) if key == "local_mobility" else None

    def _flows_to_check(self, period: int) -> Sparse:
        if not self.gravity or len(self.names) == 1:
            return self._given_flows(period)
        # Only how many leave matters, so the millions of links need not be worked out.
        home = np.arange(len(self.names))
        return home, np.roll(home, 1), self.gravity.share * np.array(self.sizes, dtype=float)

    def _given_flows(self, period: int) -> Sparse:
        if self.links:
            return self.links[min(period, len(self.links) - 1)].resolve(self.index, self.names)
        if self.gravity:
            columns = (self.sizes, self.latitudes, self.longitudes)
            return sparse(self.gravity.commuters(*(np.array(c, dtype=float) for c in columns)))
        return sparse(np.array(self.commuters or [[0]], dtype=float))

    def flows(self, period: int = 0) -> Sparse:
        """M_ij for i ≠ j: home, where the day is spent, and people."""
        home, away, people = self._given_flows(period)
        return _between_districts((home, away, people * self.travel))

    def change_days(self, start: datetime.date | None) -> list[float]:
        key = "population.links"
        days = [day_of(links.date or links.day or 0, start, key) for links in self.links or ()]
        if days != sorted(set(days)):
            raise InputError("each set of links needs a day or date later than the last", key)
        if days and days[0] > 0:
            raise InputError(
                f"the commuters do not cover the run: they start on day {days[0]:g}", key
            )
        return days or [0.0]

    def mixing(self, period: int = 0) -> Mixing:
        sizes, flows = (
            np.array(self.sizes, dtype=float),
            _between_districts(self._given_flows(period)),
        )
        busiest = float((np.bincount(flows[0], flows[2], len(sizes)) / sizes).max())
        most_travel = (1 + 1e-9) / busiest if busiest else math.inf
        if self.coupling == "commuting":
            return Mixing("commuting", flows, most_travel)
        return Mixing("visits", _symmetric(sizes, flows), most_travel)

    @property
    def mixing_values(self) -> object:
        links = [(one.day, one.date, one.home, one.away, one.people) for one in self.links or ()]
        places = self.names, self.codes, self.sizes, self.latitudes, self.longitudes
        return self.coupling, places, self.commuters, links, self.gravity


def _between_districts(flows: Sparse) -> Sparse:
    home, away, people = flows
    moving = (home != away) & (people > 0)
    return flows if moving.all() else (home[moving], away[moving], people[moving])


def _symmetric(sizes: Floats, flows: Sparse) -> Sparse:
    """C_ij = (M_ij + M_ji)/(N_i + N_j) × N_j/N_i, as a link for each of the two flows."""
    i, j = np.append(flows[0], flows[1]), np.append(flows[1], flows[0])
    return i, j, np.tile(flows[2], 2) / (sizes[i] + sizes[j]) * sizes[j] / sizes[i]
