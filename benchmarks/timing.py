"""The stopwatch, and the search for a peer's cheapest setting.

A runner takes one argument, `nudge`: a number just above 1 by which it multiplies its input. No
two calls get the same one, so no cache can help, and the answer moves by less than any error shown.
"""

import math
import time
from contextlib import contextmanager
from itertools import count
from statistics import median
from typing import NamedTuple

import numba
from threadpoolctl import threadpool_limits

_NUDGES = (1 + 1e-14 * k for k in count(1))
_LONGEST = 6.0  # seconds for a call, beyond which a search gives up
_CLOSE = 2.5  # one timing of a call can be out by about this factor


@contextmanager
def threads(number):
    before = numba.get_num_threads()
    numba.set_num_threads(number)
    try:
        with threadpool_limits(1):
            yield
    finally:
        numba.set_num_threads(before)


class Timing(NamedTuple):
    result: object  # without a nudge
    single: float  # the median of calls that each follow one of the other side's
    repeated: float  # the median of calls that follow one of its own


def seconds(run):
    nudge = next(_NUDGES)
    started = time.perf_counter()
    run(nudge)
    return time.perf_counter() - started


def _repeated(run, single):
    if single > 0.2:  # so long a call warms the processor by itself
        return single
    return median(seconds(run) for _ in range(max(3, round(0.2 / single))))


def race(*runners, least=1.5):
    """The timing of each runner, as they take turns for at least three rounds and `least` seconds.

    A first round warms up, and is not counted.
    """
    results = [run(1.0) for run in runners]
    rounds = []
    while len(rounds) < 3 or sum(map(sum, rounds)) < least:
        rounds.append([seconds(run) for run in runners])
    singles = map(median, zip(*rounds, strict=True))
    return [
        Timing(result, single, _repeated(run, single))
        for run, result, single in zip(runners, results, singles, strict=True)
    ]


def cheapest(run, ladders, good):
    """The quickest setting for which `run(1.0, *setting)` is `good`.

    Each ladder lists settings by rising cost, so it is left once it is far dearer than the best so
    far. The machine's speed drifts, so those that come close then race each other.
    """
    costs = []
    least = _LONGEST / _CLOSE
    for ladder in ladders:
        for setting in ladder:
            started = time.perf_counter()
            result = run(1.0, *setting)
            cost = time.perf_counter() - started
            if cost > _CLOSE * least:
                break
            if good(result):
                costs.append((cost, setting))
                least = min(least, cost)
                break
    close = [setting for cost, setting in costs if cost <= _CLOSE * least]
    if not close:
        raise RuntimeError(f"no setting of {run} is good enough")
    if len(close) == 1:
        return close[0]
    timings = race(*(with_setting(run, setting) for setting in close), least=0.5)
    return min(zip(timings, close, strict=True), key=lambda pair: pair[0].single)[1]


def with_setting(run, setting):
    return lambda nudge: run(nudge, *setting)


def doublings(first, last, rungs=2):
    """Whole numbers from `first` to `last`, with so many `rungs` to a doubling."""
    steps = round(rungs * math.log2(last / first))
    return [round(first * 2 ** (k / rungs)) for k in range(steps + 1)]
