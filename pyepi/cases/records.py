"""A table of any shape as records: a date, a count, and the labels that are asked about."""

from collections import defaultdict

import polars as pl

from pyepi.cases import argentina
from pyepi.cases.ages import UNKNOWN, AgeBands
from pyepi.cases.columns import Shape
from pyepi.cases.ledger import Ledger
from pyepi.cases.options import CaseOptions
from pyepi.cases.selection import AREAS, Condition, conditions, is_any_of, meets
from pyepi.errors import InputError, listing, log, require_choice
from pyepi.tables.cells import distinct, is_total, key_of, map_cells, tidied
from pyepi.tables.dates import TIME
from pyepi.tables.table import Table

# In a table with a column for each group, the label that holds those columns' names.
_HEADER = "header"
_PLACE_WORDS = {"departamento", "partido", "district", "distrito", "municipio", "indec"}


class Records:
    """`frame` has `date_text`, `rows`, the labels by their keys, and `count_text` for a series."""

    def __init__(self, table: Table, shape: Shape, options: CaseOptions) -> None:
        self.table, self.shape, self.options = table, shape, options
        self._wide = shape.kind == "column per group"
        self._where: dict[str, list[Condition]] = defaultdict(list)
        for condition in conditions(options.where):
            self._where[self._label(condition.column)].append(condition)
        self._by = None if options.by is None else self._label(options.by)
        self._age = self._age_labels()
        self._place = self._place_labels()
        self._province = self._province_of_districts()
        self.report = self._report_label()
        # The labels that tell one series from another on the same date.
        self.strata = self._strata()
        self.frame = self._collect()
        many = shape.kind.startswith("column")
        self.ledger = Ledger(self.frame, "cells" if many else "rows")

    def _label(self, name: str) -> str:
        if self.table.find(name) is None and self._wide:
            return _HEADER
        if self.table.find(name) is None and name == "group" and self.shape.date is None:
            return next(iter(self._text_columns()), "c0")
        return f"c{self.table.column(name)}"

    def _optional(self, name: str) -> list[str]:
        return [] if self.table.find(name) is None else [self._label(name)]

    def _name(self, label: str) -> str:
        return "the columns" if label == _HEADER else self.table.names[int(label[1:])]

    def _text_columns(self) -> list[str]:
        taken = {self.shape.date, *self.shape.counts}
        return [f"c{c}" for c, k in enumerate(self.table.kinds) if k == "text" and c not in taken]

    def _age_labels(self) -> list[str]:
        if self.options.ages is None:
            return []
        if self._wide:
            return [_HEADER]
        age = self.table.named("ages", self.options.age, {"age", "edad"}, "; name it with --age")
        return [f"c{age}", *self._optional(argentina.AGE_UNIT)]

    def _place_labels(self) -> list[str]:
        """The district's label, then the province's if there is one."""
        table = self.table
        if self.options.area is None:
            return []
        require_choice("area", key_of(self.options.area), AREAS)
        if self._wide:
            return [_HEADER]
        if argentina.is_ministry_list(table):
            return [self._label(argentina.DISTRICT), self._label(argentina.PROVINCE)]
        districts = AREAS[key_of(self.options.area)].districts
        columns = range(len(table.names))
        names = [*districts, *districts.values()]
        found = [
            c
            for c in columns
            if table.kinds[c] == "text" and is_any_of(table.sample.to_series(c), names).any()
        ]
        found = found or [c for c in columns if table.words(c) & _PLACE_WORDS]
        if not found:
            raise InputError(f"--area {self.options.area} needs a column of districts")
        provinces = [c for c in columns if table.words(c) & {"provincia", "province"}]
        return [f"c{column}" for column in (found[0], *provinces[:1])]

    def _province_of_districts(self) -> list[str]:
        by_district = self._by is not None and [self._by] == self._optional(argentina.DISTRICT)
        return self._optional(argentina.PROVINCE) if by_district else []

    def _report_label(self) -> list[str]:
        if not self.options.estimate_onsets:
            return []
        if self.shape.counts:
            raise InputError("--estimate-onsets needs a line list")
        words = {"report", "reported", "notification", "notificacion", "apertura"}
        hint = "; name it with --report-date"
        return [f"c{self.table.named('report dates', self.options.report_date, words, hint)}"]

    def _strata(self) -> list[str]:
        table, shape = self.table, self.shape
        if not shape.counts:
            return []
        asked = [*self._where, *filter(None, [self._by]), *self._age, *self._place]
        if shape.date is None:
            others = [f"c{c}" for c in range(len(table.names)) if c not in shape.counts]
            texts = self._text_columns()
            return list(dict.fromkeys([*asked, *(texts or others)]))
        strata = list(dict.fromkeys([*asked, *([_HEADER] if self._wide else [])]))
        free = [c for c in range(len(table.names)) if c != shape.date and c not in shape.counts]
        texts = self._text_columns()
        sample = table.frame.select(f"c{c}" for c in (shape.date, *free)).head(1_000_000).collect()

        def keys(*more: str) -> int:
            labels = dict.fromkeys([f"c{shape.date}", *strata, *more])
            return sample.n_unique([label for label in labels if label != _HEADER])

        # A column marks series if it clearly parts rows of one date, and, if numeric, recurs.
        for label in sorted((f"c{c}" for c in free), key=lambda label: label not in texts):
            recurs = (
                label in texts
                or 3 * sample[label].n_unique()
                <= 2 * sample.height / sample.to_series().n_unique() + 3
            )
            if recurs and keys(label) > 1.3 * keys():
                strata.append(label)
        return strata

    def _collect(self) -> pl.DataFrame:
        table, shape = self.table, self.shape
        asked = [*self._where, self._by, *self._age, *self._place, *self._province, *self.report]
        labels = [
            label for label in dict.fromkeys([*asked, *self.strata]) if label and label != _HEADER
        ]
        dates = [] if shape.date is None else [self._without_times(shape.date).alias("date_text")]
        if not shape.counts:
            # Only distinct combinations leave polars, so the file's size hardly matters after this.
            cells = [self._without_times(int(k[1:])) if k in self.report else k for k in labels]
            grouped = table.frame.group_by(*dates, *cells).len("rows")
            frame = grouped.collect(engine="streaming").cast({"rows": pl.Int64})
        else:
            names = {f"c{column}": table.names[column] for column in shape.counts}
            counts = [pl.col(key).alias(f"count {key}") for key in names]
            header = "date_text" if shape.date is None else _HEADER
            frame = (
                table.frame.select(*dates, *labels, *counts)
                .collect()
                .unpivot(
                    [f"count {key}" for key in names],
                    index=[*(["date_text"] * len(dates)), *labels],
                    variable_name=header,
                    value_name="count_text",
                )
                .with_columns(
                    pl.col(header)
                    .str.strip_prefix("count ")
                    .replace_strict(names, return_dtype=pl.String),
                    rows=pl.lit(1, pl.Int64),
                )
            )
        return frame.with_columns(
            tidied(c) for c in frame if c.dtype == pl.String and c.name != _HEADER
        )

    def _without_times(self, column: int) -> pl.Expr:
        cell = self.table.cell(column)
        timed = any(":" in text for text in self.table.examples(column))
        return cell.str.replace(TIME, "") if timed else cell

    def selected(self) -> pl.DataFrame:
        """The records that the options ask for, with `date`, and `group` if they are grouped."""
        frame, ledger = self.frame, self.ledger
        frame = self.frame = frame.with_columns(date=self.table.dates(frame["date_text"]))
        masks = {label: meets(frame[label], on_it) for label, on_it in self._where.items()}
        frame = frame.with_columns(mask.alias(f"meets {label}") for label, mask in masks.items())
        for label, on_it in self._where.items():
            reason = f"--where {listing(on_it)}"
            frame = ledger.keep(frame, pl.col(f"meets {label}"), reason, asked=True)
        if self.options.area is not None:
            frame = ledger.keep(
                frame, self._in_area(frame), f"outside {self.options.area}", asked=True
            )
        frame = self._without_totals(frame)
        parts = [self._places(frame, self._by)] if self._by and [self._by] != self._age[:1] else []
        if self.options.ages is not None:
            parts.append(self._bands(frame, AgeBands(self.options.ages)))
        if parts:
            frame = frame.with_columns(group=parts[0] + " / " + parts[1] if parts[1:] else parts[0])
        summed = [
            k for k in self.strata if k not in (self._by, *self._age) and frame[k].n_unique() > 1
        ]
        if summed and not parts:
            flag = "group" if summed[0] == _HEADER else self._name(summed[0])
            log.info(f"Summed over {self._name(summed[0])}; --by {flag} keeps them apart")
        return frame

    def _in_area(self, frame: pl.DataFrame) -> pl.Series:
        area, (district, *province) = AREAS[key_of(self.options.area)], self._place
        inside = is_any_of(frame[district], [*area.districts, *area.districts.values()])
        if province:
            inside &= is_any_of(frame[province[0]], area.provinces)
        seen = {key_of(cell) for cell in distinct(frame[district])}
        absent = [n for code, n in area.districts.items() if not seen & {key_of(code), key_of(n)}]
        if absent:
            log.warning(f"No rows for these districts of {self.options.area}: {listing(absent)}")
        return inside

    def _without_totals(self, frame: pl.DataFrame) -> pl.DataFrame:
        for label in ("date_text", *self.strata):
            cells = distinct(frame[label])
            totals = [cell for cell in cells if is_total(cell)]
            if totals and len(totals) < len(cells):
                if label == _HEADER:
                    self._check_total(frame, totals[0])
                others = ~pl.col(label).is_in(totals).fill_null(False)
                frame = self.ledger.keep(frame, others, "totals", asked=True)
        return frame

    def _check_total(self, frame: pl.DataFrame, total: str) -> None:
        counts = self.table.numbers(frame["count_text"], counts=True)
        stated = float(counts.filter(frame[_HEADER] == total).sum())
        if (parts := float(counts.sum()) - stated) > 1.5 * stated > 0:
            log.warning(
                f"The columns add up to {parts:,.0f} but {total!r} to {stated:,.0f}, so some "
                "overlap. Choose the ones that do not with --count A,B,C"
            )

    def _places(self, frame: pl.DataFrame, label: str) -> pl.Series:
        """The cells of a label, each name under its commonest spelling."""
        usage = frame.group_by(label).agg(pl.col("rows").sum()).drop_nulls()
        spellings: dict[str, str] = {}
        for cell in usage.sort("rows", label, descending=[True, False])[label]:
            spellings.setdefault(key_of(cell), cell)
        names: dict[str, object] = {cell: spellings[key_of(cell)] for cell in usage[label]}
        places = map_cells(frame[label], names, pl.String()).fill_null(UNKNOWN)
        if not self._province:
            return places
        # Names of districts recur across provinces.
        both = pl.DataFrame(
            {"name": places, "province": frame[self._province[0]].fill_null(UNKNOWN)}
        )
        shared = pl.col("province").n_unique().over("name") > 1
        full = pl.format("{} ({})", "name", "province")
        return both.select(pl.when(shared).then(full).otherwise("name")).to_series()

    def _bands(self, frame: pl.DataFrame, bands: AgeBands) -> pl.Series:
        age, *unit = (frame[label] for label in self._age)
        ages = age + " " + unit[0].fill_null("") if unit else age
        names: dict[str, object] = {age: bands.band_of(age) for age in distinct(ages)}
        return map_cells(ages, names, pl.String()).fill_null(UNKNOWN)
