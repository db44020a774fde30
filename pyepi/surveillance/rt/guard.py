"""Holding an estimate of R against the last weeks' counts, which must bear it out."""

from typing import NamedTuple

import numpy as np

from pyepi.core.arrays import Floats, carried_forward, log_sum
from pyepi.core.options import Option
from pyepi.surveillance.nowcast.nowcast import Nowcast
from pyepi.surveillance.rt.renewal import Reproduction
from pyepi.surveillance.rt.serial_interval import growth_rates

WEEKS = 3
# Each week must differ from the one before by this share, and this many deviations of chance.
_CHANGE, _DEVIATIONS = 0.1, 4.0
# A rise of this much in a week, and so many dates left out after it, by the step of the counts.
_FAST_RISE, _FEWEST_IN_IT, _LONG_TAIL = 2.0, 50, {1: 7, 7: 2}
# R may stand for a week's growth that exceeds the last week's by this factor, beyond chance.
_WIDEST_MISS = 4.0


class Checked(NamedTuple):
    """An estimate of R, with a plain one where the counts could not bear it."""

    estimate: Reproduction
    # By group: why it was replaced, if it was; and why the trend cannot be told, if it cannot.
    replaced: list[str]
    untold: list[str]


def checked(found: Reproduction, now: Nowcast, weights: Floats, is_local: bool = False) -> Checked:
    """Check each group's last R. One that `is_local` leaves out imports, so it may well be low."""
    mean, sd, week = found.mean.copy(), found.sd.copy(), now.counts.per_week
    replaced, untold = [""] * len(mean), [""] * len(mean)
    weekly_growth = 7 * growth_rates(np.exp(carried_forward(mean)[:, -1]), weights)
    for row in np.flatnonzero(np.isfinite(mean).any(axis=1)).tolist():
        untold[row] = hidden_turn_warning() * hides_a_turn(now, row)
        end = int(np.flatnonzero(np.isfinite(mean[row]))[-1]) + 1
        last = now.expected[row, :end][-WEEKS * week :]
        weeks = last[len(last) % week :].reshape(-1, week).sum(axis=1)
        if len(weeks) < 2 or np.isnan(weeks[-2:]).any():
            continue
        growth, error = (
            np.diff(np.log(weeks[-2:] + 1)).item(),
            np.sqrt((2 / (weeks[-2:] + 1)).sum() + 0.04),
        )
        # R may stand for any growth from none to the last week's, as that may be a jump.
        implied = weekly_growth[row]
        miss = implied - np.clip(implied, min(0, growth), max(0, growth))
        way, z = steady_way(weeks), float(mean[row, end - 1] / sd[row, end - 1])
        if way * z < -0.5 and not (is_local and way > 0):
            # R may be the first to show a turn, so it is replaced only if its whole band is wrong.
            replaced[row] = (
                f"{against_the_counts(way)}. R is taken from the last two weeks alone"
                * (abs(z) > 2)
            )
            untold[row] = untold[row] or replaced[row] or against_the_counts(way)
        elif (miss if is_local else abs(miss)) > np.log(_WIDEST_MISS) + 2 * error:
            replaced[row] = (
                f"The estimate of R, {np.exp(mean[row, end - 1]):.3g}, does not fit counts that "
                f"went from {weeks[-2]:,.0f} to {weeks[-1]:,.0f} in a week. R is taken from those "
                "two alone"
            )
        if replaced[row]:
            low, middle, high = (_log_r((growth + n * error) / 7, weights) for n in (-1, 0, 1))
            dates = slice(max(0, end - week), end)
            mean[row, dates], sd[row, dates] = middle, (high - low) / 2
    return Checked(found._replace(mean=mean, sd=sd), replaced, untold)


def _log_r(growth_rate: float, weights: Floats) -> float:
    """By the Euler–Lotka equation."""
    days = np.flatnonzero(weights)
    return -float(log_sum(np.log(weights[days]) - growth_rate * days))


def hidden_turn_warning() -> str:
    return (
        "The counts that are left out follow a fast rise, and may well be a real turn, so R may "
        f"have fallen far since. If they are final, give {Option('delay', 0)}"
    )


def steady_way(weeks: Floats) -> int:
    """Return 1 if the last two weekly totals are each clearly up, -1 if down, and else 0."""
    if len(weeks) < WEEKS or not (weeks[-WEEKS:] > 0).all():
        return 0
    before, after = weeks[-WEEKS:-1], weeks[1 - WEEKS :]
    least = np.maximum(_CHANGE * before, _DEVIATIONS * np.sqrt(before + after))
    return int((after - before > least).all()) - int((before - after > least).all())


def hides_a_turn(now: Nowcast, row: int) -> bool:
    """Whether many dates that are left out follow a fast rise, and so may be a real fall."""
    dates, week = np.flatnonzero(now.left_out[row]), now.counts.per_week
    if now.method != "none" or len(dates) < _LONG_TAIL[now.counts.step] or dates[0] < 2 * week:
        return False
    before, last = now.expected[row, dates[0] - 2 * week : dates[0]].reshape(2, week).sum(axis=1)
    return bool(last >= max(_FAST_RISE * before, _FEWEST_IN_IT))


def against_the_counts(way: int) -> str:
    moved, side = ("risen", "below") if way > 0 else ("fallen", "above")
    return (
        f"The counts have {moved} for two weeks running, yet the model puts R {side} 1: it may lag "
        "behind a sharp turn"
    )
