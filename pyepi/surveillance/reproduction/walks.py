"""A random walk seen through noise, for many series at once.

Its posterior precision is tridiagonal, so one LAPACK call over the series laid end to end gives
the means, and the pivots from both ends give the variances.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from pyepi.arrays import Floats


class Walk(NamedTuple):
    mean: Floats
    variance: Floats
    # For each series: the logarithm of the chance of what was seen, but for a constant.
    evidence: Floats


def smooth_walk(seen: Floats, precision: Floats, step_sd: Floats) -> Walk:
    """By series and time; a step is that to the next time. Walks start from 0, give or take 2."""
    links = -1 / step_sd**2
    links[:, -1] = 0
    diagonal = precision - links - np.roll(links, 1, axis=1)
    diagonal[:, 0] += 1 / 4
    own, beside, pull = diagonal.ravel(), links.ravel()[:-1], precision * seen
    forward, factors, _ = lapack.dpttrf(own, beside)
    backward = lapack.dpttrf(own[::-1], beside[::-1])[0][::-1]
    mean = lapack.dpttrs(forward, factors, pull.ravel())[0].reshape(seen.shape)
    evidence = (pull * (mean - seen) - np.log(forward).reshape(seen.shape)).sum(axis=1)
    evidence += np.log(-links[:, :-1]).sum(axis=1)
    return Walk(mean, 1 / (forward + backward - own).reshape(seen.shape), evidence / 2)
