"""What a scenario records besides its daily totals, and the groups that a town is reported in."""

import re
from collections.abc import Collection
from typing import Annotated

from pydantic import Field, field_validator

from pyepi.core import limits
from pyepi.core.errors import InputError, require_choice
from pyepi.scenario.bands import GroupNames, bands_of
from pyepi.scenario.populations.town.cells import Cells, band_of, edges_in
from pyepi.scenario.populations.town.keys import Town
from pyepi.scenario.section import Section, Whole

AGE, DISTRICT = "age", "district"
_DECADES = list(range(0, 90, 10))


class Output(Section):
    """The `[output]` table. None of it changes a run."""

    by: str | None = None
    infections_by_level: bool = False
    rt: bool = False
    line_list: bool = False
    # They are counted anyway if anyone starts immune.
    doses_to_immune: bool = False
    # In a town: the first age of each band.
    ages: list[Annotated[Whole, Field(ge=0, le=limits.AGE)]] | None = None

    @field_validator("by", mode="before")
    @classmethod
    def _join(cls, by: object) -> object:
        return ",".join(map(str, by)) if isinstance(by, list) else by

    @field_validator("ages", mode="before")
    @classmethod
    def _first_ages(cls, ages: object) -> object:
        """Bands such as "18-64" stand for them too."""
        if not isinstance(ages, list) or all(not isinstance(a, str) or a.isdigit() for a in ages):
            return ages
        labels = [str(age) for age in ages]
        # It refuses what is not a band, and bands that overlap.
        bands_of(labels, "")
        return list(edges_in(labels))

    @property
    def splits(self) -> list[str]:
        """What a town's counts are split by: age, district or both."""
        named = [word.removesuffix("s") for word in re.split(r"[,\s]+", self.by or "") if word]
        return named or [AGE] * (self.ages is not None)

    def groups_of(self, town: Town) -> Cells:
        for word in self.splits:
            if word.removesuffix("s") in ("place", "level", *town.level_names):
                problem = "places overlap, so only infections are counted by place"
                raise InputError(f"{problem}: use infections_by_level", "output.by")
            require_choice("way to divide a town", word, (AGE, DISTRICT), "output.by")
        if DISTRICT in self.splits and town.districts is None:
            raise InputError("the town has no districts", "output.by")
        if AGE in self.splits:
            town.require_ages("output.by")
        edges = (
            {0, *(self.ages or _DECADES)} if AGE in self.splits else {0} if town.has_ages else ()
        )
        districts = town.district_names if DISTRICT in self.splits else GroupNames()
        return Cells.of(tuple(sorted(edges)), districts, AGE in self.splits)

    def telling_apart(self, town: Town, groups: Collection[str]) -> "Output":
        """Return a copy that also splits by these districts or bands. Other names are ignored."""
        districts = [name for name in groups if town.district_names.find(name) is not None]
        bands = [name for name in groups if name not in districts and band_of(name)]
        if not districts:
            town.selection(next(iter(bands or groups)), "")
        splits = {*self.splits, *[AGE] * bool(bands), *[DISTRICT] * bool(districts)}
        ages = sorted({*edges_in(bands), *self.groups_of(town).edges}) if bands else self.ages
        return self.model_copy(update={"by": ",".join(sorted(splits)), "ages": ages})
