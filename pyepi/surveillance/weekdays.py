"""How many more cases a day has than its week's mean, for being that day of the week."""

import numpy as np

from pyepi.core.arrays import Floats, Numbers, divide, moving_sum

# With fewer cases than this on a weekday, a group takes more from the others than from its own.
_PRIOR_CASES = 20.0
_MANY_CASES = 200.0
_WEEKS_AROUND = 4


def same_weekdays(values: Numbers) -> Floats:
    """Sum each day's weekday over the weeks around it. NaN counts as 0."""
    sums = np.zeros(values.shape)
    for weekday in range(min(7, values.shape[1])):
        sums[:, weekday::7] = moving_sum(values[:, weekday::7], _WEEKS_AROUND, _WEEKS_AROUND)
    return sums


def weekday_factors(values: Floats, step: int) -> Floats:
    """Return factors by group and date, from the weeks around it. A week's add up to 7."""
    if step > 1 or values.shape[1] < 7:
        return np.ones_like(values)
    whole = moving_sum(np.isfinite(values), 3, 3) == 7
    # Unlike a plain mean, a geometric one is that of the middle day at any rate of growth.
    means = np.where(whole, np.exp(moving_sum(np.log(values.clip(0) + 1), 3, 3) / 7) - 1, np.nan)
    # Weeks of many cases count alike, or the largest would decide alone.
    weights = _MANY_CASES / means.clip(_MANY_CASES)
    seen, usual = same_weekdays(weights * values), same_weekdays(weights * means)
    # One week cannot tell a weekday from chance.
    trust = 1 - 1 / same_weekdays(whole).clip(1) ** 2
    pooled = (seen.sum(axis=0) + _PRIOR_CASES) / (usual.sum(axis=0) + _PRIOR_CASES)
    factors = 1 + trust * ((seen + _PRIOR_CASES * pooled) / (usual + _PRIOR_CASES) - 1)
    factors[(seen == 0) & (usual >= _PRIOR_CASES / 2)] = 0
    means = np.pad(moving_sum(factors, 6)[:, 6:] / 7, ((0, 0), (3, 3)), mode="edge")
    return np.nan_to_num(divide(factors, means), nan=1.0)
