"""Finding totals listed beside their parts, so that each case is counted once."""

from collections.abc import Callable, Iterator

import numpy as np

from pyepi.cases.infer import names
from pyepi.cases.infer.levels import keep_one_level
from pyepi.cases.infer.rows import only_rows
from pyepi.cases.infer.statistics import Tallies, TotalVerdict, subtotals
from pyepi.cases.layout import HEADER
from pyepi.cases.options import ReadOptions
from pyepi.cases.select.age_bands import age_span
from pyepi.core.errors import listing
from pyepi.core.notes import inform, warn
from pyepi.core.options import Option, Placeholder
from pyepi.core.words import has_only, has_word
from pyepi.tables.coded import Codes, Mask, combinations

_MOST_SEARCHED = 400
_OLDEST_COMPARED = 99


def series_to_keep(tallies: Tallies, options: ReadOptions) -> Mask:
    records = tallies.records
    if options.policy.are_counts or tallies.are_whole_numbers:
        keep_one_level(tallies, options)

    def finest_first(label: int) -> tuple[int, bool]:
        """Of a place's name and its code, the name makes the better note."""
        is_code = has_word(records.name(label), "labels.code", "labels.id")
        cells = records.labels[label].names()
        return -len(cells), is_code or all(cell.isdecimal() for cell in cells)

    for label in sorted(records.labels, key=finest_first):
        Totals(tallies, label, options).settle()
    return tallies.kept


class Totals:
    def __init__(self, tallies: Tallies, label: int, options: ReadOptions) -> None:
        self.tallies, self.label, self.options = tallies, label, options
        self.column = tallies.records.labels[label]
        self._known_parts = np.zeros_like(tallies.kept)

    def settle(self) -> None:
        """Tell totals from parts, by their names first and then by their numbers."""
        if self._values < 2:
            return
        self._nested_ages()
        if (named := self._named_total()) is not None:
            self._settle_named(named)
        # Changes in mobility, say, may add up to one another by chance.
        if self.options.policy.are_counts or self.tallies.are_whole_numbers:
            found = True
            while found and self._values > 2 and not self._are_known_parts():
                found = self._unnamed_total() or self._subtotals()
            if self._values > 2 and not self._are_known_parts():
                self._total_of_levels()
        if named is not None and not (named & self._kept).any():
            self._warn_of_overlap(named)

    @property
    def _kept(self) -> Mask:
        return self.tallies.kept

    @property
    def _values(self) -> int:
        return len(self.column[self._kept].present())

    def _are_known_parts(self) -> bool:
        """Series that add up to a total hold no other."""
        return not (self._kept & ~self._known_parts).any()

    def _decides(self, label: int, other: int) -> bool:
        """Whether each value of a label goes with one of the other, as a town with a state."""
        columns = [self.tallies.records.labels[one].codes[self._kept] for one in (label, other)]
        return len(combinations(columns, len(columns[0]))[1]) == len(np.unique(columns[0]))

    def _matched(self, total: Mask) -> tuple[Mask, Mask, Codes]:
        """The totals that have parts, those parts, and a number that each shares with its own.

        A row for all ages is the total of its own place and sex, and a place may have no other.
        """
        tallies, parts = self.tallies, self._kept & ~total
        shared = [
            other
            for other, column in tallies.records.labels.items()
            if other != self.label and set(column[total].names()) & set(column[parts].names())
        ]
        crossed = [other for other in shared if not self._decides(self.label, other)]
        choices: list[tuple[float, int, Mask, Mask, Codes]] = []
        for context in (crossed, shared, []):
            numbers = tallies.records.numbered_by(context)
            both = np.isin(numbers, numbers[total]) & np.isin(numbers, numbers[parts])
            sums = tallies.sum(total & both), tallies.sum(parts & both)
            gap = abs(np.log(sums[0] / sums[1])) if min(sums) > 0 else np.inf
            if both.any():
                choices.append((max(gap, 0.1), len(choices), total & both, parts & both, numbers))
        return min(choices)[2:]

    def _count_once(self, total: Mask, parts: Mask, tell: Callable[..., None]) -> None:
        tallies = self.tallies
        renamed = self._under_another_name(total, parts)
        total, parts = total | renamed, parts & ~renamed
        keeps_groups = bool(np.isin(tallies.groups[parts], tallies.groups[total]).all())
        use_total = keeps_groups and self.options.totals != "drop" and tallies.covers(total, parts)
        tallies.kept &= ~(parts if use_total else total)
        if abs(tallies.sum(parts) - tallies.sum(total)) <= 0.1 * tallies.sum(total):
            self._known_parts |= parts | total
        if use_total:
            outcome = (
                f"it is used, and its parts are not; {Option('totals', 'drop')} uses the parts"
            )
        elif keeps_groups:
            outcome = "its parts are used, and it is not"
        else:
            name, cell = tallies.records.name(self.label), self.column[total].present()[0] or ""
            alone = Option("count", cell) if self.label == HEADER else only_rows(name, cell)
            outcome = f"it is kept out of the groups; {alone} gives it alone"
        tell(
            f"Found a total, {tallies.describe(total, self.label)} ({tallies.cases(total)}, and "
            f"its parts {tallies.cases(parts)}): {outcome}",
        )

    def _under_another_name(self, total: Mask, parts: Mask) -> Mask:
        """Series that stand in for the total on the dates that it lacks."""
        tallies, codes = self.tallies, self.column.codes
        if self._values > _MOST_SEARCHED or tallies.covers(total, parts):
            return np.zeros_like(total)
        reported = ~np.isnan(tallies.by_day(np.where(total, 0, codes + 1), total | parts))
        beside_it = (reported & reported[0]).any(axis=1)
        apart = parts & np.isin(codes + 1, np.flatnonzero(~beside_it))
        if apart.any() and (parts & ~apart).any():
            apart &= tallies.compare(apart, parts & ~apart, codes).mismatch <= 0.1
            return apart
        return np.zeros_like(total)

    def _act_on(self, verdict: TotalVerdict, total: Mask, parts: Mask) -> bool:
        """Whether it was taken for a total."""
        tallies = self.tallies
        if verdict is TotalVerdict.DOUBT and self.options.totals is None:
            self.options.ask(
                f"cannot tell whether {tallies.describe(total, self.label)} is a total: it has "
                f"{tallies.cases(total)}, and the others {tallies.cases(parts)}. Give "
                f"{Option('totals', 'use')} to read it alone, {Option('totals', 'drop')} to read "
                f"the others, or {Option('totals', 'none')} to add it",
                "totals",
            )
            return False
        if verdict is not TotalVerdict.PART:
            self._count_once(total, parts, warn)
        return verdict is not TotalVerdict.PART

    # By name

    def _named_total(self) -> Mask | None:
        """The rows called "Total" or "all ages". Those of a part's own total are dropped."""
        tallies, column = self.tallies, self.column
        plain, partial = (self._kept & column.where(f) for f in (names.is_total, names.is_subtotal))
        named, rest = plain | partial, self._kept & ~plain & ~partial
        if not named.any() or not (rest | plain).any():
            return None
        rivals = plain if plain.any() else partial
        total = rivals & (column.codes == column.codes[rivals][tallies.sums[rivals].argmax()])
        if not plain.any() and tallies.sum(total) < 0.9 * tallies.sum(rest):
            total[:] = False
        if (others := named & ~total).any() and rest.any():
            inform(f"Left out, as subtotals: {tallies.describe(others, self.label)}")
            tallies.kept &= ~others
        return total if total.any() else None

    def _settle_named(self, named: Mask) -> None:
        tallies, (total, parts, _) = self.tallies, self._matched(named)
        own, theirs = tallies.sum(total), tallies.sum(parts)
        open_to_doubt = self.label != HEADER and not (tallies.grouping or self.options.totals)
        if open_to_doubt and own < 0.9 * theirs and tallies.covers(total, parts):
            times = round(theirs / max(own, 1))
            if tallies.compare(total, parts, self.column.codes, times).mismatch > 0.1:
                self._act_on(TotalVerdict.DOUBT, total, parts)
                tallies.kept &= ~total
                return
        self._count_once(total, parts, inform)

    def _warn_of_overlap(self, total: Mask) -> None:
        tallies, (_, parts, _) = self.tallies, self._matched(total)
        if tallies.sum(parts) > 1.5 * tallies.sum(total) > 0 and tallies.covers(total, parts):
            warn(
                f"The parts add up to {tallies.cases(parts)} but {self.column[total].names()[0]!r} "
                f"to {tallies.cases(total)}, so some overlap. Choose the ones that do not with "
                + (
                    str(Option("count", Placeholder("A,B,C")))
                    if self.label == HEADER
                    else str(Option("where"))
                )
            )

    def _age_spans(self) -> dict[str, tuple[int, int]]:
        """The bands among the values, if they are ages."""
        cells = self.column[self._kept].names()
        spans = {c: span for c in cells[:200] if (span := age_span(c)) and span[1] > span[0]}
        named = self.label == HEADER or has_word(self.tallies.name(self.label), "labels.age")
        is_open = any(last == np.inf for _, last in spans.values())
        if not (named or is_open) or 2 * len(spans) < len(cells):
            return {}
        return {c: (int(a), int(min(b, max(a, _OLDEST_COMPARED)))) for c, (a, b) in spans.items()}

    def _nested_ages(self) -> None:
        """Bands such as 60+ beside 60-79 and 80+, the widest first."""
        tallies, spans = self.tallies, self._age_spans()
        for cell, (first, last) in sorted(spans.items(), key=lambda item: item[1][0] - item[1][1]):
            inner = {c for c, (a, b) in spans.items() if c != cell and first <= a and b <= last}
            band, parts = (self._kept & self.column.where(s.__contains__) for s in ({cell}, inner))
            if not (band.any() and parts.any()):
                continue
            if (first, last) == (0, _OLDEST_COMPARED):
                parts |= self._unknown_ages_in(band, parts)
            # Places may have bands of their own, and then none holds another's cases.
            others = [label for label in tallies.records.labels if label != self.label]
            others = [label for label in others if not self._decides(self.label, label)]
            context = tallies.records.numbered_by(others)
            both = np.isin(context, context[band]) & np.isin(context, context[parts])
            band, parts = band & both, parts & both
            if not both.any() or not self._report_together(band, parts):
                continue
            ages = {age for c in inner for age in range(spans[c][0], spans[c][1] + 1)}
            wanted = self.label in tallies.grouping or self.options.totals == "drop"
            keep_parts = len(ages) > last - first and (wanted or not tallies.covers(band, parts))
            tallies.kept &= ~(band if keep_parts else parts)
            warn(
                f"The ages {cell!r} include {listing(sorted(inner), 4)}: only "
                f"{'those are' if keep_parts else f'{cell!r} is'} counted"
            )

    def _unknown_ages_in(self, all_ages: Mask, bands: Mask) -> Mask:
        """The series of unknown age, if the numbers show that the band of all ages holds them."""
        is_named = self.column.where(lambda cell: has_word(cell, "ages.unknown"))
        unknown = self._kept & (is_named | self.column.is_empty())
        beyond = self.tallies.sum(all_ages) - self.tallies.sum(bands)
        return unknown & (2 * beyond >= self.tallies.sum(unknown))

    def _report_together(self, one: Mask, other: Mask) -> bool:
        """An agency may change its bands from some date on."""
        reported = ~np.isnan(self.tallies.by_day(other.astype(np.int64), one | other))
        return bool(2 * reported.all(axis=0).sum() > reported.sum(axis=1).min())

    # By numbers

    def _candidates(self) -> Iterator[Mask]:
        tallies, codes = self.tallies, self.column.codes
        eligible = self._kept & ~self.column.where(self._age_spans().__contains__)
        sums = tallies.sums_by(codes, eligible)
        largest = eligible & (codes == sums.argmax())
        if tallies.sum(largest) >= 0.1 * tallies.sum(self._kept):
            yield largest
        yield self._kept & self.column.is_empty() & ~largest
        # Each region may list its own total among its districts.
        for other, region in tallies.records.labels.items():
            if self._decides(self.label, other) and not self._decides(other, self.label):
                top = np.zeros(len(region.cells))
                np.maximum.at(top, region.codes[eligible], sums[codes[eligible]])
                yield eligible & (sums[codes] == top[region.codes])

    def _is_named_for_the_whole(self, series: Mask) -> bool:
        return all(has_only(cell or "", "totals.whole") for cell in self.column[series].present())

    def _unnamed_total(self) -> bool:
        tallies, codes = self.tallies, self.column.codes
        for candidate in self._candidates():
            if not candidate.any() or not (self._kept & ~candidate).any():
                continue
            total, parts, context = self._matched(candidate)
            if not 0.2 * tallies.sum(parts) < tallies.sum(total) < 5 * tallies.sum(parts):
                continue
            # Against one part, or hardly more, a twin is as likely as a total: men and women, say.
            each, examples = combinations([context, codes], len(context))
            top = np.zeros(context.max() + 1)
            np.maximum.at(top, context[examples], tallies.sums_by(each, parts))
            if (share := top.sum() / tallies.sum(parts)) > 1 - 1e-9:
                continue
            compared = tallies.compare(total, parts, codes)
            hinted = self._is_named_for_the_whole(total)
            verdict = compared.verdict(hinted)
            if share > 0.8 and not (compared.is_exact or hinted):
                is_sex = all(
                    has_only(c or "", "labels.sexes") for c in self.column[total].present()
                )
                twin = is_sex or not compared.never_less or verdict is TotalVerdict.PART
                verdict = TotalVerdict.PART if twin else TotalVerdict.DOUBT
            if self._act_on(verdict, total, parts):
                return True
        return False

    def _subtotals(self) -> bool:
        tallies = self.tallies
        if self._values > _MOST_SEARCHED or self._age_spans():
            return False
        numbers = np.unique(np.where(self._kept, self.column.codes, -1), return_inverse=True)[1]
        found = subtotals(tallies.by_day(numbers, self._kept), tallies.running)
        if (sums := self._kept & np.isin(numbers, np.flatnonzero(found))).any():
            warn(
                "Left out, as totals of some of the others: "
                f"{tallies.describe(sums, self.label)}; {Option('totals', 'none')} keeps them"
            )
            tallies.kept &= ~sums
        return bool(sums.any())

    def _total_of_levels(self) -> None:
        """A nation in one column with both its regions and their districts."""
        tallies, codes = self.tallies, self.column.codes
        sums = tallies.sums_by(codes, self._kept)
        second, first = np.sort(sums)[-2:]
        if first <= 0 or first < 1.2 * second:
            return
        total = self._kept & (codes == sums.argmax())
        parts, hinted = self._kept & ~total, self._is_named_for_the_whole(total)
        times = round(tallies.sum(parts) / first)
        if not hinted and not 2 <= times <= 5:
            return
        verdict = tallies.compare(total, parts, codes, max(times, 1)).verdict_on_levels()
        if hinted and verdict is TotalVerdict.PART and self._values > 3:
            verdict = TotalVerdict.DOUBT
        if self._act_on(verdict, total, parts) and times > 1 and (parts & self._kept).any():
            warn(f"The parts hold each case about {times} times: do not add them up")
