"""Random contracts over every kernel, with parameters as wide as calibrations get.

`python tests/sweep.py [COUNT [FIRST SEED]]` prices 20,000 of them and prints what it found. It
fails if an error is too small, or if more than one in 10,000 is refused. The tests run a slice.
"""

import math
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
from tqdm import tqdm

import vhlib as vh


def log_uniform(rng, low, high):
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def random_kernel(rng):
    power = rng.uniform(0.0, 0.9)
    # Fits often run to a tiny H, so half of the draws are even in log H.
    hurst = log_uniform(rng, 0.001, 0.5) if rng.random() < 0.5 else rng.uniform(0.001, 0.5)
    return [
        vh.ConstantKernel,
        lambda: vh.FractionalKernel(hurst=hurst),
        lambda: vh.GammaKernel(hurst, log_uniform(rng, 0.05, 10)),
        lambda: vh.LogKernel(rng.uniform(0.1, 1.0)),
        lambda: vh.HyperbolicKernel(rng.uniform(-0.5, 0.45), log_uniform(rng, 1e-3, 1)),
        lambda: vh.ExponentialKernel(rng.uniform(0.1, 2, 3), 10 ** rng.uniform(-2, 2.5, 3)),
        lambda: vh.ExponentialKernel(10 ** rng.uniform(-1, 1, 3), 10 ** rng.uniform(1, 3, 3)),
        lambda: vh.BernsteinKernel(lambda x: x**-power, support=(0, log_uniform(rng, 0.5, 20))),
    ][rng.integers(8)]()


def random_monitoring(rng, expiry, spot):
    fixings, past = int(log_uniform(rng, 1, 60)), int(rng.integers(1, 30))
    level = spot * math.exp(rng.normal(0, 0.1))
    times = np.append(np.sort(-rng.uniform(0.01, 1, past)), expiry * rng.uniform(0, 1, fixings))
    return [
        vh.Monitoring.uniform(expiry, fixings),
        vh.Monitoring.discrete([expiry]),
        vh.Monitoring.discrete(times[past:], rng.uniform(0.1, 1, fixings)),
        vh.Monitoring.discrete(times, fixed=[level] * past),
        vh.Monitoring.continuous(expiry * max(rng.uniform(-1, 0.9), 0), expiry),
        vh.Monitoring.continuous(times[0], expiry, geometric_so_far=level),
    ][rng.integers(6)]


def random_case(seed):
    rng = np.random.default_rng(seed)
    model = vh.VolterraHeston(
        random_kernel(rng),
        v0=log_uniform(rng, 0.002, 1.5),
        kappa=log_uniform(rng, 0.02, 40),
        theta=log_uniform(rng, 0.005, 1.5),
        sigma=rng.uniform(0.0, 6.0),
        rho=rng.uniform(-0.99, 0.99),
    )
    market = vh.Market(log_uniform(rng, 0.1, 5000), rng.uniform(-0.02, 0.08), rng.uniform(0, 0.06))
    expiry = log_uniform(rng, 1 / 365, 30)
    strike = market.spot * math.exp(rng.normal(0, 1.5) * math.sqrt(model.v0 * expiry / 3))
    payoffs = [vh.Call(strike), vh.Put(strike), vh.AverageMinusSpot(), vh.SpotMinusAverage()]
    monitoring = random_monitoring(rng, expiry, market.spot)
    return vh.AsianOption(payoffs[rng.integers(4)], monitoring, "geometric", expiry), model, market


def verdict(seed):
    """Price one contract, and compare with its bounds and with a far more accurate run."""
    option, model, market = random_case(seed)
    try:
        result = vh.price(option, model, market)
        # A loose tolerance starts from fewer panels and a coarser level.
        loose = vh.price(option, model, market, market.spot * 10.0 ** -(3 + seed % 9 / 2))
    except vh.AccuracyError:
        return "AccuracyError"
    level = getattr(option.payoff, "strike", market.forward(option.expiry_time))
    receives, pays = result.forward, level
    if isinstance(option.payoff, vh.Put | vh.SpotMinusAverage):
        receives, pays = pays, receives
    low, high = result.discount * max(receives - pays, 0), result.discount * receives
    if not max(low - result.error, 0) <= result.value <= high + result.error:
        return "broken bound"
    better = reference(option, model, market, max(result.error / 10, 1e-11 * market.spot))
    if better is None:
        return "no reference"
    covered = all(abs(x.value - better.value) <= x.error + better.error for x in (result, loose))
    return "right" if covered else "error too small"


def reference(option, model, market, tol):
    """The price by the payoff's Mellin form, which shares neither the line nor the control."""
    for line in (0.4, 0.8):
        general = replace(option, payoff=replace(option.payoff.mellin(), line=line))
        try:
            return vh.price(general, model, market, tol)
        except vh.AccuracyError:
            continue
    return None


def main(count=20_000, first=0):
    seeds = range(first, first + count)
    for seed in seeds[:20]:  # compile once, and not in every worker
        verdict(seed)
    with ProcessPoolExecutor() as pool:
        verdicts = list(tqdm(pool.map(verdict, seeds, chunksize=20), total=count, disable=None))
    tally = Counter(verdicts)
    print(dict(tally))
    print({seed: word for seed, word in zip(seeds, verdicts, strict=True) if word != "right"})
    refused = tally["AccuracyError"]
    return tally["right"] + refused < count or refused > count / 10_000


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
