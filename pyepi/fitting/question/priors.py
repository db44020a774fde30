"""Free parameters: their bounds or priors."""

import datetime
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from scipy import stats

from pyepi.errors import InputError, require_choice

_LAWS: dict[str, Any] = {
    "uniform": lambda low, high: stats.uniform(low, high - low),
    "loguniform": stats.loguniform,
    "normal": stats.norm,
    "lognormal": lambda median, sd_of_log: stats.lognorm(sd_of_log, scale=median),
    "gamma": lambda shape, scale: stats.gamma(shape, scale=scale),
    "beta": stats.beta,
}
# A prior without bounds is cut where this much of it is left.
_TAIL = 1e-4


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
        frozen = _LAWS[law](first, second) if math.isfinite(first + second) else stats.norm(0, -1)
        ends = zip(frozen.support(), frozen.ppf([_TAIL, 1 - _TAIL]), strict=True)
        low, high = (float(end if math.isfinite(end) else tail) for end, tail in ends)
        if not low < high:
            raise InputError(
                f"{text!r} is no range: LOW goes under HIGH, and a spread is above 0", name
            )
        # Rates and counts cannot be negative, so a normal prior on one is cut at zero.
        cut = law == "normal" and first > 0 and name != "start"
        return cls(name, frozen, max(low, 0) if cut else low, high, law != "uniform")

    def at(self, share: Any) -> Any:
        """The value under which this share of the prior lies."""
        below, within = self.law.cdf(self.low), self.law.cdf(self.high) - self.law.cdf(self.low)
        return self.law.ppf(below + share * within).clip(self.low, self.high)


def as_text(given: str | Sequence[Any]) -> str:
    return given if isinstance(given, str) else ":".join(map(str, given))


def _number(word: str, origin: datetime.date) -> float:
    if re.fullmatch(r"\d{4}-\d\d-\d\d", word):
        return (datetime.date.fromisoformat(word) - origin).days
    return float(word)
