"""What a method of fitting finds, and the warnings that any method shares."""

import itertools
from dataclasses import dataclass, field

import numpy as np

from pyepi.arrays import Floats
from pyepi.fitting.question.problem import Problem

_NEAR_BOUND = 0.01
_TWINS = 0.95


@dataclass(frozen=True)
class Estimate:
    best: Floats
    lower: Floats
    upper: Floats
    # Equally likely values of the parameters, by (draw, parameter).
    draws: Floats
    # From ABC: for each draw, the number of the run that matched the data.
    runs: list[int] | None = None
    warnings: list[str] = field(default_factory=list)


def doubts(problem: Problem, best: Floats, correlations: Floats) -> list[str]:
    warnings = []
    for free, value in zip(problem.free, best, strict=True):
        for side, bound in (("lower", free.low), ("upper", free.high)):
            # Near by both measures, as 2 is not on the bound of a range from 1 to 1,000.
            near = _NEAR_BOUND * min(free.high - free.low, abs(bound) or np.inf)
            if abs(value - bound) <= near:
                warnings.append(
                    f"{free.name} sits on its {side} bound ({bound:g}), so the data may want a "
                    "value beyond it. Widen the range, or doubt the model"
                )
    for i, j in itertools.combinations(range(len(best)), 2):
        if abs(correlations[i, j]) > _TWINS:
            warnings.append(
                f"The data can hardly tell {problem.names[i]} from {problem.names[j]} (correlation "
                f"{correlations[i, j]:+.2f}): a change in one is made up for by the other"
            )
    return warnings
