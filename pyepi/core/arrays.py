"""Small numerical helpers that several layers share."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
# Numbers of any kind, with True as 1.
Numbers = NDArray[Any]

GOLDEN = (5**0.5 - 1) / 2


def divide(top: Floats, bottom: Floats) -> Floats:
    """Divide, giving NaN wherever the divisor is not positive."""
    out = np.full(np.broadcast_shapes(top.shape, bottom.shape), np.nan)
    np.divide(top, bottom, out=out, where=bottom > 0)
    return out


def log_sum(logs: Floats, axis: int = -1) -> Floats:
    """Return log(sum(exp(values))) without overflow. Some values must be finite."""
    top = logs.max(axis, keepdims=True)
    total: Floats = np.log(np.exp(logs - top).sum(axis)) + top.squeeze(axis)
    return total


def spectral_radius(matrix: NDArray[np.floating]) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max(initial=0.0))


def centred_mean(values: Floats, days: int) -> Floats:
    """Return a moving mean along the last axis, over the days that are known. Gaps stay gaps."""
    known = ~np.isnan(values)
    padding = [(0, 0)] * (values.ndim - 1) + [(days // 2, (days - 1) // 2)]

    def window_sums(terms: Floats) -> Floats:
        windows = np.lib.stride_tricks.sliding_window_view(np.pad(terms, padding), days, axis=-1)
        sums: Floats = windows.sum(axis=-1)
        return sums

    means = divide(window_sums(np.where(known, values, 0.0)), window_sums(known.astype(float)))
    return np.where(known, means, np.nan)


def quantiles(values: Floats, levels: list[float]) -> Floats:
    """Return quantiles over the first axis, leaving NaN out, faster than `np.nanquantile`."""
    ordered = np.sort(values, axis=0)
    last = np.maximum((~np.isnan(values)).sum(axis=0) - 1, 0)
    ranks = np.multiply.outer(levels, last)
    low = np.take_along_axis(ordered, np.floor(ranks).astype(int), axis=0)
    high = np.take_along_axis(ordered, np.ceil(ranks).astype(int), axis=0)
    result: Floats = low + (high - low) * (ranks % 1)
    return result


def apportion(total: int, weights: Floats) -> list[int]:
    """Split `total` into whole numbers in proportion to `weights`, by largest remainder."""
    exact = total * weights / weights.sum()
    whole = np.floor(exact).astype(np.int64)
    whole[np.argsort(whole - exact, kind="stable")[: total - whole.sum()]] += 1
    return [int(count) for count in whole]


def evenly_spread(count: int) -> Floats:
    """Return a low-discrepancy sequence: numbers from 0 to 1 that cover that range evenly."""
    return (0.5 + np.arange(count, dtype=float) * GOLDEN) % 1


def scrambled(count: int, salt: int) -> NDArray[np.int64]:
    """Return an order that looks random, and is the same in every version of NumPy."""
    return np.argsort(np.random.PCG64(salt).random_raw(count), kind="stable")


def carried_forward(values: Floats) -> Floats:
    """Replace each NaN by the last number before it in its row, if there is one."""
    missing = np.isnan(values)
    if not missing.any():
        return values
    positions = np.where(missing, 0, np.arange(values.shape[1], dtype=np.int32))
    return np.take_along_axis(values, np.maximum.accumulate(positions, axis=1), axis=1)


def carried_back(values: Floats) -> Floats:
    """Replace each NaN by the next number after it in its row, if there is one."""
    return carried_forward(values[:, ::-1])[:, ::-1]


def up_to_the_last(flags: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Whether each position of the last axis is at or before the last one that is flagged."""
    return np.logical_or.accumulate(flags[..., ::-1], axis=-1)[..., ::-1]


def last_before(values: Floats) -> Floats:
    """Return the last number before each entry in its row, or 0."""
    return np.pad(np.nan_to_num(carried_forward(values))[:, :-1], ((0, 0), (1, 0)))


def shifted(values: Numbers, steps: int, fill: float = np.nan) -> Floats:
    """Shift along the last axis, so that each entry is the one that was `steps` before it."""
    moved, kept = np.full(values.shape, fill), values.shape[-1] - abs(steps)
    if kept > 0 and steps >= 0:
        moved[..., steps:] = values[..., :kept]
    elif kept > 0:
        moved[..., :kept] = values[..., -kept:]
    return moved


def moving_sum(values: Numbers, before: int, after: int = 0) -> Floats:
    """Sum each entry with its neighbours along the last axis. NaN counts as 0."""
    length = values.shape[-1]
    sums: Floats = np.zeros((*values.shape[:-1], before + 1 + length + after))
    sums[..., before + 1 : before + 1 + length] = np.where(np.isnan(values), 0, values)
    sums = sums.cumsum(axis=-1)
    return sums[..., before + after + 1 :] - sums[..., :length]


def interpolated(values: Floats) -> Floats:
    """Fill each NaN linearly from its row's neighbours, or the nearest. Empty rows stay empty."""
    filled, missing = values.copy(), np.isnan(values)
    for row in np.flatnonzero(missing.any(axis=1) & ~missing.all(axis=1)):
        known = np.flatnonzero(~missing[row])
        filled[row] = np.interp(np.arange(values.shape[1]), known, values[row, known])
    return filled


def interpolation_matrix(knots: ArrayLike, points: ArrayLike) -> Floats:
    """Return weights on the knots, on a new last axis, that interpolate linearly at the points.

    Beyond the knots, the nearest holds.
    """
    at, known = np.asarray(points, dtype=float), np.asarray(knots, dtype=float)
    return np.stack([np.interp(at, known, one) for one in np.eye(len(known))], axis=-1)
