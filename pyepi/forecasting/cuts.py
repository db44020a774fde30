"""A cut in contacts, and what it does to an outlook's paths by the renewal equation."""

import datetime
import re
from typing import NamedTuple, Self

import numpy as np

from pyepi.cases.options import iso_date
from pyepi.core.arrays import Floats, interpolated
from pyepi.core.errors import InputError
from pyepi.core.options import Option
from pyepi.core.text import counted, in_words
from pyepi.forecasting.weekly import WeeklyOutlook, daily_weights
from pyepi.surveillance.infection_delays import InfectionDelay
from pyepi.surveillance.rt.serial_interval import days_to_cover

ACTING_EARLIER = (
    "The policy starts in the past, which is replayed with it. That assumes that all else would "
    "have gone as it did: the same behaviour and imports, and the same measures on the same dates"
)
_CUT = re.compile(r"(-?\d+(?:[.,]\d+)?) ?%(?::([^:]*)(?::([^:]*))?)?")
# In weeks: how much a path is smoothed, and how far that reaches past the last one that is shown.
_SMOOTHING, _SPARE_WEEKS = 0.6, 2
_FEW = 0.5
# With no population, nothing else would end the growth that more contacts bring.
_MOST_RISE = 1e6


def is_cut(text: str) -> bool:
    return _CUT.fullmatch(text.strip()) is not None


def percent_of(typed: object) -> float:
    if not is_cut(text := f"{str(typed).strip().removesuffix('%').strip()}%"):
        raise InputError(f"must be a percentage such as 30, not {typed!r}", "cut")
    return Cut.of(text).percent


class Cut(NamedTuple):
    percent: float
    # With no first date, it starts on the last date of the cases.
    first: datetime.date | None = None
    until: datetime.date | None = None

    @classmethod
    def of(cls, text: object) -> Self:
        """Read a cut such as "30%" or "30%:2021-03-20:2021-05-01"."""
        key = Option("cut").name
        if not (found := _CUT.fullmatch(str(text).strip())):
            raise InputError(
                "takes a percentage and perhaps its dates, such as 30% or "
                f"30%:2021-03-20:2021-05-01, not {text!r}",
                key,
            )
        if (percent := float(found[1].replace(",", "."))) > 100:
            raise InputError(f"cannot be over 100%, and this is {percent:g}%", key)
        return cls(percent, *(iso_date(date) if date else None for date in found.groups()[1:]))

    def start(self, today: datetime.date) -> datetime.date:
        first = self.first or today
        if self.until is not None and self.until <= first:
            problem = f"ends on {self.until}, which is not after its start, {first}"
            raise InputError(problem, Option("cut").name)
        return first

    @property
    def name(self) -> str:
        dates = (("from", self.first), ("until", self.until))
        return f"{self.percent:g}% cut" + "".join(f" {word} {d}" for word, d in dates if d)


class Renewal(NamedTuple):
    """A cut, and what the renewal equation needs to follow it."""

    cut: Cut
    # The last date of the cases.
    today: datetime.date
    # The serial interval's weights, from day 0.
    weights: Floats
    delay: InfectionDelay

    @property
    def first(self) -> datetime.date:
        return self.cut.start(self.today)

    @property
    def assumption(self) -> str:
        return (
            "the cut lowers all transmission alike, and people otherwise behave the same. "
            f"It shows in the counts after about {counted(round(self.delay.mean), 'day')}; if they "
            f"are dated by report, add that with {Option('lag')}. Some cases may only be put off."
        )

    def __str__(self) -> str:
        until = f" until {in_words(self.cut.until)}" if self.cut.until else ""
        change = "cut" if self.cut.percent >= 0 else "rise"
        return f"{abs(self.cut.percent):g}% {change} in contacts from {in_words(self.first)}{until}"

    def weeks_past(self, outlook: WeeklyOutlook) -> int:
        """Return how many of the weeks before the forecast the cut reaches back into."""
        return max(0, -((self.first - outlook.week_end(-1)).days // 7))

    def applied(
        self, outlook: WeeklyOutlook, weeks: int, imported: Floats
    ) -> tuple[Floats, Floats]:
        """Return paths by (group, path, week) without the cut and with it, from `weeks_past` back.

        `imported` is the share of each group's cases that a cut cannot touch.
        """
        back, memory = self.weeks_past(outlook), days_to_cover(self.weights, 0.999)
        delays = self.delay.weights
        before = back + (memory + len(delays)) // 7 + _SPARE_WEEKS
        past = np.pad(np.nan_to_num(interpolated(outlook.past)), ((0, 0), (before, 0)), "edge")
        ahead = outlook.paths(weeks + _SPARE_WEEKS + int(self.delay.mean // 7))
        paths = np.dstack([past[:, np.newaxis, -before:].repeat(ahead.shape[1], 1), ahead])
        # Days count from the end of the last week before the forecast.
        days = np.arange(1 - 7 * back - max(memory, len(delays)), 7 * weeks + 1)
        to_days = daily_weights(
            np.add(days, self.delay.mean), paths.shape[2], before, outlook.is_stock, _SMOOTHING
        )
        infections = np.exp(np.tensordot(to_days, np.log(paths + _FEW), (1, 2)))

        begin, end = (
            (date - outlook.week_end(-1)).days
            for date in (self.first, self.cut.until or datetime.date.max)
        )
        kept = 1 - self.cut.percent / 100 * ((begin < days) & (days <= end))
        weights, under_cut = self.weights[memory:0:-1], infections.copy()
        local = 1 - imported[:, np.newaxis]
        for day in np.flatnonzero(days > begin).tolist():
            usual, now = (
                np.tensordot(weights, one[day - memory : day], 1) for one in (infections, under_cut)
            )
            under_cut[day] *= 1 - local + local * np.minimum(kept[day] * now / usual, _MOST_RISE)

        # The share of each day's infections that is counted in each week.
        counting = delays if outlook.is_stock else np.convolve(delays, np.ones(7))
        since = np.subtract.outer(7 * np.arange(1 - back, weeks + 1), days)
        shares = np.interp(since, np.arange(len(counting)), counting, 0, 0)
        ratios = np.tensordot(under_cut, shares, (0, 1)) / np.tensordot(infections, shares, (0, 1))
        without = paths[..., before - back : before + weeks]
        with_cut = without * ratios
        if self.first >= self.today and not back:
            with_cut[..., 0] = np.maximum(with_cut[..., 0], outlook.counted[:, np.newaxis])
        return (without.round(), with_cut.round()) if outlook.is_whole else (without, with_cut)
