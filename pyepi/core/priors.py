"""Values that are free in a fit or a sweep: their bounds or priors."""

import datetime
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from pyepi.core.arrays import Floats
from pyepi.core.errors import InputError, require_choice

# Each takes scipy.stats, which is slow to import, and two numbers.
_LAWS: dict[str, Callable[[Any, float, float], Any]] = {
    "uniform": lambda stats, low, high: stats.uniform(low, high - low),
    "loguniform": lambda stats, low, high: stats.loguniform(low, high),
    "normal": lambda stats, mean, sd: stats.norm(mean, sd),
    "lognormal": lambda stats, median, sd_of_log: stats.lognorm(sd_of_log, scale=median),
    "gamma": lambda stats, shape, scale: stats.gamma(shape, scale=scale),
    "beta": lambda stats, a, b: stats.beta(a, b),
}
# A prior without bounds is cut where this much of it is left.
_TAIL = 1e-4


class _Bell(NamedTuple):
    """A normal law, or a lognormal one, for the priors that a fit gives itself."""

    middle: float
    sd: float
    is_of_log: bool

    def cdf(self, value: Any) -> Any:
        distance = np.log(value / self.middle) if self.is_of_log else value - self.middle
        return special.ndtr(distance / self.sd)

    def ppf(self, share: Any) -> Any:
        distance = self.sd * special.ndtri(share)
        return self.middle * np.exp(distance) if self.is_of_log else self.middle + distance


class _Exponential(NamedTuple):
    mean: float

    def cdf(self, value: Any) -> Any:
        return -np.expm1(-value / self.mean)

    def ppf(self, share: Any) -> Any:
        return -self.mean * np.log1p(-share)


@dataclass(frozen=True)
class Free:
    name: str
    law: Any
    low: float
    high: float
    # Bounds alone say nothing of where within them the value lies.
    has_prior: bool

    @classmethod
    def of(cls, name: str, given: str | Sequence[Any], origin: datetime.date) -> "Free":
        """From (low, high), "LOW:HIGH" or a prior such as "normal(2,0.5)".

        A date stands for its number of days after `origin`.
        """
        from scipy import stats

        text = as_text(given)
        prior = re.fullmatch(r"(\w+)\((.*),(.*)\)", text.replace(" ", ""))
        law, *words = prior.groups() if prior else ("uniform", *text.split(":"))
        require_choice("prior", law, _LAWS, name)
        try:
            first, second = (_number(word.strip(), origin) for word in words)
        except ValueError:
            raise InputError(
                f"takes LOW:HIGH or a prior such as normal(2,0.5), not {text!r}", name
            ) from None
        is_finite = math.isfinite(first + second)
        frozen = _LAWS[law](stats, first, second) if is_finite else stats.norm(0, -1)
        ends = zip(frozen.support(), frozen.ppf([_TAIL, 1 - _TAIL]), strict=True)
        low, high = (float(end if math.isfinite(end) else tail) for end, tail in ends)
        if not low < high:
            raise InputError(
                f"{text!r} is no range: LOW goes under HIGH, and a spread is above 0", name
            )
        # Rates and counts cannot be negative, so a normal prior on one is cut at zero.
        cut = law == "normal" and first > 0 and name != "start"
        return cls(name, frozen, max(low, 0) if cut else low, high, law != "uniform")

    @classmethod
    def around(cls, name: str, middle: float, sd_of_log: float) -> "Free":
        law = _Bell(middle, sd_of_log, True)
        return cls(name, law, float(law.ppf(_TAIL)), float(law.ppf(1 - _TAIL)), True)

    @classmethod
    def small(cls, name: str, sd: float) -> "Free":
        """Return a value with a half-normal prior."""
        law = _Bell(0.0, sd, False)
        return cls(name, law, 0.0, float(law.ppf(1 - _TAIL)), True)

    @classmethod
    def exponential(cls, name: str, mean: float, low: float, high: float) -> "Free":
        return cls(name, _Exponential(mean), low, high, True)

    def score(self, value: float) -> float:
        """Return a value as a standard normal deviate of its prior, or 0 if it has only bounds."""
        share = self.law.cdf(value) if self.has_prior else 0.5
        return float(special.ndtri(min(max(share, 1e-9), 1 - 1e-9)))

    def share_below(self, value: Any) -> Any:
        below, top = self.law.cdf(self.low), self.law.cdf(self.high)
        return np.clip((self.law.cdf(value) - below) / (top - below), 0, 1)

    def share_between(self, lower: float, upper: float) -> float:
        return float(np.diff(self.share_below(np.array([lower, upper])))[0])

    def at(self, share: Any) -> Any:
        """Return the quantile of the prior at this share."""
        below, within = self.law.cdf(self.low), self.law.cdf(self.high) - self.law.cdf(self.low)
        return self.law.ppf(below + share * within).clip(self.low, self.high)


def with_whole(values: Floats, whole: Sequence[bool]) -> Floats:
    # Adding zero turns −0 into 0.
    return np.where(whole, np.round(values) + 0.0, values)


def as_text(given: str | Sequence[Any]) -> str:
    return given if isinstance(given, str) else ":".join(map(str, given))


def _number(word: str, origin: datetime.date) -> float:
    if re.fullmatch(r"\d{4}-\d\d-\d\d", word):
        return (datetime.date.fromisoformat(word) - origin).days
    return float(word)
