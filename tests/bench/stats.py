# SPDX-License-Identifier: GPL-2.0-only
"""Confidence intervals of paired runs, and the time that a workload takes to come up to speed."""

import bisect
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import fmean, stdev

# Student's t for a two-sided 95% interval, by degrees of freedom. A count that is not listed takes
# the next lower one, which widens its interval a little.
T_95 = {1: 12.706, 2: 4.303, 3: 3.182, 4: 2.776, 5: 2.571, 7: 2.365, 9: 2.262, 11: 2.201,
        15: 2.131, 19: 2.093, 23: 2.069, 29: 2.045}
# A workload is up to speed at this share of its final rate.
UP_TO_SPEED = 0.9
STEP_S = 0.01

# A workload's mean rate between two times.
Rate = Callable[[float, float], float]


@dataclass(frozen=True)
class Estimate:
    """A ratio and its 95% confidence interval."""

    value: float
    low: float
    high: float


def ratio(top: float | None, bottom: float | None) -> float | None:
    return top / bottom if top is not None and bottom else None


def geometric_mean(values: Sequence[float]) -> float:
    return math.pow(math.prod(values), 1 / len(values))


def paired_ratio(tops: Sequence[float], bottoms: Sequence[float]) -> Estimate:
    """The geometric mean of the pairs' ratios. One pair gives an interval without bounds."""
    logs = [math.log(top / bottom) for top, bottom in zip(tops, bottoms, strict=True)]
    mean = fmean(logs)
    if len(logs) < 2:
        return Estimate(math.exp(mean), 0, math.inf)
    t = T_95[max(freedom for freedom in T_95 if freedom < len(logs))]
    margin = t * stdev(logs) / math.sqrt(len(logs))
    return Estimate(math.exp(mean), math.exp(mean - margin), math.exp(mean + margin))


def lowest(estimates: Sequence[Estimate | None]) -> Estimate | None:
    """Meets a lower bound if all of them do, and misses it if any does. None if one is missing."""
    known = [estimate for estimate in estimates if estimate]
    if len(known) < len(estimates):
        return None
    return Estimate(min(one.value for one in known), min(one.low for one in known),
                    min(one.high for one in known))


def event_rate(times_s: Sequence[float]) -> Rate:
    """The times are in ascending order."""
    return lambda start_s, end_s: ((bisect.bisect(times_s, end_s) - bisect.bisect(times_s, start_s))
                                   / (end_s - start_s))


def time_to_reach_s(rate: Rate, final: float, length_s: float, window_s: float) -> float:
    """The start of the first window that is up to speed, or infinity if there is none."""
    for step in range(round((length_s - window_s) / STEP_S) + 1):
        if rate(step * STEP_S, step * STEP_S + window_s) >= UP_TO_SPEED * final:
            return step * STEP_S
    return math.inf
