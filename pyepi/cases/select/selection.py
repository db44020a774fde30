"""The rows and the groups that the user asks for."""

from collections import defaultdict

import numpy as np
import polars as pl

from pyepi.cases.layout import HEADER, TableLayout
from pyepi.cases.options import ReadOptions
from pyepi.cases.records import Records
from pyepi.cases.select.age_bands import UNKNOWN, AgeBands, are_units, is_an_age, with_unit
from pyepi.cases.select.conditions import Condition, conditions, is_any_of, meets
from pyepi.cases.select.profiles import areas, profile_of, profiles
from pyepi.core.errors import InputError, NeedsOption, listing, require_choice
from pyepi.core.notes import warn
from pyepi.core.options import Option
from pyepi.core.words import has_only, has_word
from pyepi.tables.cells import key_of
from pyepi.tables.coded import Coded, joined
from pyepi.tables.table import Table


class Selection:
    """The options `where`, `area`, `by` and `ages`, with their columns found."""

    def __init__(self, table: Table, layout: TableLayout, options: ReadOptions) -> None:
        self._table, self._layout, self._options = table, layout, options
        self._where: dict[int, list[Condition]] = defaultdict(list)
        for condition in conditions(options.where):
            self._where[self._label(condition.column)].append(condition)
        self._by = [] if options.by is None else [self._label(options.by)]
        self._age = self._age_labels()
        self._place = self._place_labels()
        self._province = [
            column
            for profile in profiles()
            if self._by and self._by == self._optional(profile.district)
            for column in self._optional(profile.province)
        ]
        self._shared_names: set[str | None] = set()
        # The labels that make the groups of the result.
        self.grouping = list(dict.fromkeys([*self._by, *self._province, *self._age]))
        self.labels = list(dict.fromkeys([*self._where, *self._place, *self.grouping]))

    def _label(self, name: str) -> int:
        table, layout = self._table, self._layout
        if table.find(name) is None and layout.is_wide:
            return HEADER
        if table.find(name) is None and name == "group" and layout.timing.across:
            return next((c for c in layout.labels if table.kinds[c] == "text"), 0)
        return table.column(name)

    def _optional(self, name: str) -> list[int]:
        return [] if self._table.find(name) is None else [self._table.column(name)]

    def _with_word(self, *keys: str) -> list[int]:
        counts = self._layout.counts
        return [
            c for c, n in enumerate(self._table.names) if has_word(n, *keys) and c not in counts
        ]

    def _age_labels(self) -> list[int]:
        """The label of ages, then that of their unit if there is one."""
        table = self._table
        if self._options.ages is None:
            return []
        named = self._with_word("labels.age")
        if self._layout.is_wide and not self._options.age and not named:
            return [HEADER]
        units = [
            column
            for column in dict.fromkeys([*named, *self._with_word("ages.unit")])
            if has_word(table.names[column], "ages.unit") or self._holds_units(column)
        ]
        if self._options.age:
            found = [self._label(self._options.age)]
        else:
            found = [column for column in named if column not in units]
            found = [c for c in found if has_only(table.names[c], "labels.age")] or found
        age = table.only("ages", found, Option("age"))
        if age == HEADER or has_word(table.names[age], "ages.years"):
            return [age]
        units = [c for c in units if c in named or self._holds_units(c) or abs(c - age) == 1]
        return [age, *[c for c in units if c != age][:1]]

    def _holds_units(self, column: int) -> bool:
        return are_units(self._table.examples(column))

    def _place_labels(self) -> list[int]:
        """The district's label, then the province's if there is one."""
        table, area = self._table, self._options.area
        if area is None:
            return []
        require_choice("area", key_of(area), areas())
        if self._layout.is_wide:
            return [HEADER]
        if profile := profile_of(table):
            return [table.column(profile.district), table.column(profile.province)]
        districts = areas()[key_of(area)].districts
        names = [*districts, *districts.values()]
        found = [
            column
            for column, kind in enumerate(table.kinds)
            if kind == "text" and is_any_of(table.sample.to_series(column), names).any()
        ]
        if not (found := found or self._with_word("labels.district")):
            raise InputError(f"{Option('area', area)} needs a column of districts")
        return [found[0], *self._with_word("labels.province")[:1]]

    def names_values_of(self, label: int) -> bool:
        return any(condition.sign == "=" for condition in self._where.get(label, ()))

    @property
    def pruned(self) -> list[int]:
        """The labels of which only some values are dropped, by `!=`."""
        return [label for label in self._where if not self.names_values_of(label)]

    def narrow(self, records: Records, labels: list[int]) -> None:
        """Apply the conditions on these labels."""
        for label in labels:
            on_it, cells = self._where[label], records.labels[label].cells
            passing = meets(pl.Series(cells, dtype=pl.String), on_it).to_numpy()
            records.keep_series(
                passing[records.labels[label].codes], str(Option("where", listing(on_it)))
            )

    def keep_named(self, records: Records) -> None:
        """Apply `--area`, and the conditions that name the values to keep."""
        named = [label for label in self._where if self.names_values_of(label)]
        self.narrow(records, named)
        if self._options.area is not None:
            self._keep_area(records)
        if self._province:
            # Names of districts recur across provinces.
            places, provinces = (records.labels[k] for k in (*self._by, *self._province))
            pairs = np.unique(np.column_stack([places.codes, provinces.codes]), axis=0)
            twice = np.flatnonzero(np.bincount(pairs[:, 0]) > 1)
            self._shared_names = {places.cells[code] for code in twice}

    def _keep_area(self, records: Records) -> None:
        area = areas()[key_of(self._options.area)]
        district, *province = (records.labels[label].to_series() for label in self._place)
        inside = is_any_of(district, [*area.districts, *area.districts.values()])
        if province:
            inside &= is_any_of(province[0], area.provinces)
        seen = {key_of(cell) for cell in district.drop_nulls().unique()}
        absent = [n for code, n in area.districts.items() if not seen & {key_of(code), key_of(n)}]
        if absent:
            warn(f"No rows for these districts of {self._options.area}: {listing(absent)}")
        records.keep_series(inside.to_numpy(), f"outside {self._options.area}")

    def groups(self, records: Records) -> Coded | None:
        """Return the group of each series, if groups are asked for."""
        parts = [self._places(records)] if self._by and self._by != self._age[:1] else []
        if self._options.ages is not None:
            parts.append(self._bands(records, AgeBands(self._options.ages)))
        return (
            joined(parts, lambda *cells: " / ".join(c or UNKNOWN for c in cells)) if parts else None
        )

    def _places(self, records: Records) -> Coded:
        places = records.labels[self._by[0]]
        if not self._province:
            return places
        provinces, shared = records.labels[self._province[0]], self._shared_names

        def full_name(place: str | None, province: str | None) -> str | None:
            return f"{place or UNKNOWN} ({province or UNKNOWN})" if place in shared else place

        return joined([places, provinces], full_name)

    def _bands(self, records: Records, bands: AgeBands) -> Coded:
        label, *unit = self._age
        name = "" if label == HEADER else records.name(label)
        columns = [records.labels[one] for one in self._age]
        if unit and (codes := [cell for cell in columns[1].names() if cell.isdecimal()])[1:]:
            raise NeedsOption(
                f"gives the unit of age as codes in {records.name(unit[0])!r} ({listing(codes)}). "
                f"Write them as years, months and days, or keep one with {Option('where')}",
                "where",
            )
        ages = joined(columns, lambda age, own=None: age and with_unit(age, own, name))
        unread = ages.where(lambda age: not is_an_age(age) and not has_word(age, "ages.unknown"))
        if unread.any():
            cases = np.nansum(records.counts[unread[records.series]])
            cell = columns[0][unread].names()[0]
            example = repr(cell) if label == HEADER else self._table.quote([label], cell)
            warn(
                f"{cases:,.0f} of {np.nansum(records.counts):,.0f} cases have an age that cannot "
                f"be read, such as {example}; they are in the group {UNKNOWN}"
            )
        present = set(ages.present())
        return Coded.of(
            ages.codes, [bands.band_of(c if c in present else None) for c in ages.cells]
        )
