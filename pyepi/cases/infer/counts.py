"""Which columns count cases: none in a line list, one in a series, several in a wide table."""

import re
from typing import NoReturn

import numpy as np
import polars as pl

from pyepi.cases.infer import names
from pyepi.cases.infer.statistics import Rises, has_its_own_running_total
from pyepi.cases.infer.timing import has_serials
from pyepi.cases.layout import Timing
from pyepi.cases.options import ReadOptions
from pyepi.cases.records import days_of
from pyepi.cases.select.age_bands import age_span
from pyepi.core.arrays import Floats
from pyepi.core.errors import InputError, NeedsOption, listing
from pyepi.core.notes import inform, quietly, warn
from pyepi.core.options import Option
from pyepi.core.words import diseases_in, has_only, has_word, words_of
from pyepi.tables.cells import tidied
from pyepi.tables.table import Table


def find_counts(table: Table, timing: Timing, options: ReadOptions) -> list[int]:
    if timing.across:
        return list(timing.across)
    if options.one_per_row:
        return []
    if options.counts:
        return list(dict.fromkeys(c for name in options.counts for c in table.columns(name)))
    columns = _Columns(table, timing, options)
    counts = columns.counts()
    if not counts and options.cumulative:
        raise InputError(
            f"{Option('cumulative', True)} needs a column of counts; name it with {Option('count')}"
        )
    if len(counts) == 1:
        name = table.names[counts[0]]
        if columns.is_moving_sum(counts[0]):
            options.ask(
                f"has only {name!r} to count by. If that is a sum over several days, each case is "
                "in it several times, so look for the daily counts. To read it as it is, give "
                f"{Option('count', name)}",
                Option("count", name),
                "count",
            )
        if names.quantity_of(name) in ("rates", "estimates"):
            warn(
                f"By its name, {name!r} is no count of cases; {Option('count')} names another "
                "column"
            )
    return counts


def warn_of_discarded_cases(table: Table, chosen: list[int]) -> None:
    """Warn if a line list seems to hold everyone who was tested, and not only the cases."""
    columns = [c for c, kind in enumerate(table.kinds) if kind == "text"]
    cells = {c: [x for x in table.examples(c) if has_only(x, "rows.not_cases")] for c in columns}
    found = [column for column in columns if cells[column]]
    if found and not set(found) & set(chosen):
        name, cell = table.names[found[0]], cells[found[0]][0]
        warn(
            f"Rows with {cell!r} in {name!r} are counted as cases too; {Option('where')} leaves "
            "them out"
        )


def is_row_id(table: Table, column: int, sample: pl.DataFrame) -> bool:
    """Whether a column names each row, as a case's or a record's number does."""
    name, cells = table.names[column], sample[f"c{column}"].drop_nulls()
    singular = has_word(name, "counts.case", "labels.patient") and not names.is_plain_cases(name)
    named = has_word(name, "labels.id") or singular
    return named and not has_word(name, "labels.place") and cells.n_unique() > 0.95 * sample.height


def _codes_of_places(table: Table, columns: list[int]) -> set[int]:
    """Among many such names, DC is no deaths, ID no number and SE no week."""
    pairs = {c for c in columns if re.fullmatch(r"[A-Za-z]{2}", table.names[c])}
    triples = {c for c in columns if re.fullmatch(r"[A-Z]{3}", table.names[c])}
    codes = pairs | (triples if len(triples) >= 8 else set())
    return codes if len(codes) > 2 and 2 * len(codes) > len(columns) else set()


class _Columns:
    """The columns beside the dates, judged by their names and their first rows."""

    def __init__(self, table: Table, timing: Timing, options: ReadOptions) -> None:
        self.table, self.timing, self.options = table, timing, options
        by = table.find(options.by) if options.by else None
        self.others = [
            column
            for column in range(len(table.names))
            if column not in (*timing.columns, by)
            and not names.is_row_number(table, column)
            and (names.quantity_of(table.names[column]) or not has_serials(table, column))
        ]
        self.times = [f"c{column}" for column in timing.columns]
        dates = table.sample.select(self.times).drop_nulls()
        self.one_row_a_date = dates.n_unique() > 0.8 * dates.height
        numbers = [column for column in self.others if table.kinds[column] == "number"]
        self.codes = _codes_of_places(table, numbers)
        self.numeric = [c for c in numbers if c in self.codes or not self._is_label(c)]
        self.about_people = any(map(names.is_about_people, self._called(self.others, by)))

    def _called(self, columns: list[int], *more: int | None) -> list[str]:
        """Their names, but for codes, which say nothing."""
        wanted = (column for column in (*columns, *more) if column is not None)
        return ["" if column in self.codes else self.table.names[column] for column in wanted]

    def counts(self) -> list[int]:
        measures = [c for c in self.numeric if self._quantity(c) != "people"]
        wants_groups = self.options.by is not None and self.table.find(self.options.by) is None
        if wants_groups and len(measures) > 1 and self._are_parts(measures):
            return measures
        if not (wants_groups or self.options.policy.is_literal):
            self._require_one_disease(self._called(measures))
        if named := self._named_for_cases():
            return named
        if not measures or self._is_line_list(measures):
            unreadable = self._unreadable_counts()
            if not unreadable and (doubtful := self._could_be_a_series()):
                self._ask(doubtful, is_wide=False)
            each_once = self.table.sample.select(self.times).is_unique().all()
            if (
                not unreadable
                and each_once
                and self.timing.unit != "dates"
                and not self.about_people
            ):
                raise NeedsOption(
                    "has no column of counts that pyepi recognises. Name one with "
                    f"{Option('count')}, or give {Option('one_per_row', True)} if each row is a "
                    f"case. It has: {listing(self.table.names, 40)}",
                    "count",
                    "one_per_row",
                )
            return unreadable
        if len(measures) == 1 and (self.one_row_a_date or self._is_keyed()):
            return measures
        if len(measures) == 1 or not self._are_parts(measures):
            self._ask(measures, is_wide=self.one_row_a_date and not self.about_people)
        numbers = (column for column in self.others if self.table.kinds[column] == "number")
        if aside := [column for column in numbers if column not in measures]:
            inform(f"Not counted, by their names: {listing(self._called(aside))}")
        return measures

    def _require_one_disease(self, called: list[str]) -> None:
        diseases = [name for name in called if diseases_in(name)]
        has_cases = any(names.is_plain_cases(name) for name in called if name not in diseases)
        if names.are_different_diseases(diseases) and not has_cases:
            raise NeedsOption(
                "has columns for different diseases, which are not added up. Choose one with "
                f"{Option('count')}: {listing(diseases, 40)}",
                *Option.each("count", diseases),
            )

    def is_moving_sum(self, column: int) -> bool:
        """Named for several days, and not as their mean, but given for every day."""
        name = self.table.names[column]
        is_mean = has_word(name, "quantities.estimates", "quantities.rates")
        if self.timing.unit != "dates" or is_mean or not names.spans_several_days(name):
            return False
        return bool((np.diff(np.unique(self._days())) == 1).any())

    def _ask(self, columns: list[int], is_wide: bool) -> NoReturn:
        problem = (
            "has columns that are not evidently parts of one count. Choose the cases, or list the "
            "parts with commas; give"
            if is_wide
            else (
                f"cannot tell how to count cases. Give {Option('one_per_row', True)} for a line "
                "list, or"
            )
        )
        candidates = listing((self.table.names[column] for column in columns), most=40)
        raise NeedsOption(
            f"{problem} {Option('count')} with one of: {candidates}",
            *Option.each("count", self._called(columns)),
            *(["count"] if is_wide else ["one_per_row", "count"]),
        )

    def _could_be_a_series(self) -> list[int]:
        """Cases seldom come exactly one a day. If so, the columns that might count them."""
        table = self.table
        if table.sample.height < 7 or not table.sample.select(self.times).is_unique().all():
            return []
        if self.timing.unit == "dates":
            steps = np.diff(np.sort(self._days()))
            if np.mean(steps == np.median(steps)) < 0.8:
                return []
        personal = ("labels.age", "labels.of_a_person", "labels.id", "labels.code")
        return [
            column
            for column in self.others
            if table.kinds[column] == "number"
            and not has_word(table.names[column], *personal)
            and not self._goes_in_steps(column)
        ]

    def _goes_in_steps(self, column: int) -> bool:
        """As the number of a week or a version does, and no count."""
        steps = np.diff(self._values(column))
        return len(set(steps[~np.isnan(steps)])) <= 3

    def _days(self) -> Floats:
        cells = self.table.sample.select(pl.concat_str(self.times, separator=" ")).to_series()
        return days_of(self.table.dates(tidied(cells)))

    def _quantity(self, column: int) -> str | None:
        return names.quantity_of(*self._called([column]))

    def _values(self, column: int) -> Floats:
        try:
            cells = tidied(self.table.sample.to_series(column))
            with quietly():
                return self.table.numbers(cells, counts=True).to_numpy()
        except InputError:
            return np.full(self.table.sample.height, np.nan)

    def _is_label(self, column: int) -> bool:
        name = self.table.names[column]
        if self.one_row_a_date and names.is_version(name) and not self._goes_in_steps(column):
            return False
        if not has_word(name, "counts.case") or has_word(name, "quantities.cases"):
            return names.is_label(name, not self.one_row_a_date)
        if has_only(name, "counts.case", "counts.fillers", "counts.number"):
            # "case" and "case no" may head the counts, or the numbers of the cases.
            values = np.sort(self._values(column))
            in_turn = len(values) > 2 and np.median(np.diff(values)) == 1
            people = any(map(names.is_about_people, self.table.names))
            repeats = self.table.sample.drop(f"c{column}").is_duplicated().any()
            return bool((np.diff(values) > 0).all() and (in_turn or people or repeats))
        return names.is_label(name, not self.one_row_a_date)

    def _named_for_cases(self) -> list[int]:
        """By the plainest name: new cases before running totals, and any cases before a "value"."""

        def called(column: int) -> str:
            return self._called([column])[0]

        cases = [c for c in self.numeric if self._quantity(c) == names.CASES]
        if self.about_people:
            # In a list of people, "NeuerFall" and "case_type" are flags, beside "AnzahlFall".
            cases = [
                c
                for c in cases
                if has_word(called(c), "quantities.cases", "counts.count")
                or has_only(called(c), "counts.case")
            ]
        # Among the many places of a wide table, one may be called Fall or N.
        unknown = sum(not names.is_all_known(called(column)) for column in self.numeric)
        if among_places := self.one_row_a_date and unknown > 3:
            cases = [
                c for c in cases if not has_only(called(c), "counts.case") or called(c).islower()
            ]
        letters = sum(len(called(column)) == 1 for column in self.numeric) + among_places
        counts = [
            c
            for c in self.numeric
            if names.is_plain_count(called(c)) and (len(called(c)) > 1 or letters == 1)
        ]
        plain = [c for c in cases if names.is_plain_cases(called(c))]
        for named in (plain, cases, counts):
            new = [c for c in named if names.says_new(called(c))]
            running = [c for c in named if has_word(called(c), "counts.running", "totals.total")]
            bare = [c for c in named if c not in new and c not in running]
            if named is cases:
                # Their other words may tell of parts or of other dates, so none is the plainest.
                new, running, bare = [], [], named
            best = (running or bare or new) if self.options.cumulative else (new or bare or running)
            if len(best) == 1:
                return best
            if best:
                candidates = self._called([*named, *(c for c in cases if c not in named)])
                raise NeedsOption(
                    f"has several columns of cases; choose with {Option('count')}: "
                    f"{listing(candidates, 40)}",
                    *Option.each("count", candidates),
                    "count",
                )
        return []

    def _unreadable_counts(self) -> list[int]:
        """A column that is named for counts but holds few numbers. Reading it will say so."""
        table = self.table
        for column in self.others:
            name, cells = table.names[column], table.examples(column)
            named = has_only(name, "quantities.cases") or has_only(name, "counts.count")
            some = not cells or any(re.search(r"\d", cell) for cell in cells)
            alone = len(self.others) == 1
            if (
                named
                and table.kinds[column] != "number"
                and (alone or (some and not self._has_id()))
            ):
                return [column]
        return []

    def _has_id(self) -> bool:
        return any(is_row_id(self.table, column, self.table.sample) for column in self.others)

    def _labels(self) -> list[str]:
        return [
            f"c{column}"
            for column, kind in enumerate(self.table.kinds)
            if kind and column not in self.numeric and not names.is_row_number(self.table, column)
        ]

    def _is_keyed(self) -> bool:
        """Whether each row is the only one of its date and labels, as in a table of counts."""
        keys = self.table.sample.select(self._labels())
        return keys.width > len(self.times) and keys.n_unique() >= 0.98 * keys.height

    def _is_line_list(self, measures: list[int]) -> bool:
        """Rows of people may have numbers of their own. So may counts by age and sex."""
        table = self.table
        has_id = self._has_id() and not self.one_row_a_date
        labels = self._called([column for column in self.others if column not in measures])
        about_cases = any(has_word(name, "counts.case") for name in labels)
        if not (self.about_people or has_id or about_cases):
            return False
        values = (
            self._values(column)
            for column in measures
            if not has_word(table.names[column], "labels.of_a_person", "quantities.weather")
        )
        could_count = any(np.nanmax(v, initial=0) > 1 and not np.nansum(v % 1) for v in values)
        ages = [c for c in self.others if has_word(table.names[c], "labels.age")]
        in_years = any(len(table.examples(c)) > 25 or self._is_exact_ages(c) for c in ages)
        return self._has_id() or in_years or not could_count or not self._is_keyed()

    def _is_exact_ages(self, column: int) -> bool:
        """Bands recur from day to day, even where each is written as one number."""
        cells = self.table.examples(column)
        return self.table.kinds[column] == "number" and 3 * len(cells) > self.table.sample.height

    def _are_parts(self, columns: list[int]) -> bool:
        """Whether several columns are one quantity in different groups."""
        called = self._called(columns)
        if not {names.quantity_of(name) for name in called} <= {None, names.CASES}:
            return False
        if self.options.policy.is_literal or not self.options.policy.are_counts:
            return self.one_row_a_date
        if _are_named_like_measures(called) or names.are_two_breakdowns(called):
            return False
        values = np.array([self._values(column) for column in columns])
        fractional = np.nansum(values % 1, axis=1) > 0
        if fractional.any() and (np.nansum(values[~fractional], axis=1) > 0).any():
            return False
        if self.one_row_a_date:
            return not self._only_some_rise(values)
        # Beside other labels, columns are more often quantities than groups.
        sums = np.nansum(values, axis=1)
        has_total = len(columns) > 2 and abs(2 * sums.max() - sums.sum()) <= 0.02 * sums.max()
        bands = all(names.is_total(n) or (names.is_band(n) and age_span(n)) for n in called)
        sexes = all(has_only(n, "labels.sexes", "ages.unknown", "totals.total") for n in called)
        return self._is_keyed() and (has_total or bands or sexes or len(columns) >= 15)

    def _only_some_rise(self, values: Floats) -> bool:
        """Running totals beside new counts are not parts of one count."""
        if self.timing.unit == "dates":
            days = self._days()
            values = values[:, np.argsort(days)[: np.count_nonzero(~np.isnan(days))]]
        if has_its_own_running_total(values):
            return True
        rises = [Rises.of(row[np.newaxis]) for row in values]
        running = any(one.changes >= 10 and not one.falls for one in rises)
        return running and any(one.falls >= 3 and one.falls > 0.3 * one.changes for one in rises)


def _are_named_like_measures(called: list[str]) -> bool:
    """Places are not called "number of" this and "new" that, unless all are, as in "n_north"."""
    keys = ("counts.count", "counts.new", "counts.running")
    own = [name for name in called if name and not names.is_subtotal(name)]
    measures = [name for name in own if has_word(name, *keys) and not names.is_place_like(name)]
    measures = [name for name in measures if len(name) > 2]
    words = [words_of(name) for name in own]
    alike = all(len(w) <= 2 for w in words) and any(
        len({w[n:][:1] for w in words}) == 1 for n in (0, -1)
    )
    return bool(measures) and not alike
