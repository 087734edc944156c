"""Measure how time grows with long products, reused subexpressions and long streams."""

import functools
import operator
import statistics
import tempfile
from pathlib import Path

import numpy as np

import evalgebra as ev
from tests.benchmarks.measure import Figure, ratio, timed
from tests.support import COST, D

TEST = ev.mean(D.binary("y")).private(COST).at_most(0.5)


def long_product(size):
    leaves = (
        ev.mean(p.binary("y")).at_most(0.5).private(COST) for p in D.partition("k", range(size))
    )
    whole = functools.reduce(operator.mul, leaves)
    data = {D: {"k": np.arange(10 * size) % size, "y": np.zeros(10 * size)}}
    return whole.cost.rdp(2), ev.Evaluator(data, COST).run(whole)


def reused(levels):
    expr = TEST
    for _ in range(levels):
        expr = ev.mix(expr, expr)
    return expr.explain(), ev.Evaluator({D: {"y": [1]}}, COST).run(expr)


def figures():
    long_product(10)
    long, short = (timed(functools.partial(long_product, size))[0] for size in (10_000, 1_000))
    yield ratio("a product of 10,000 leaves over one of 1,000", long, short, most=15)
    yield Figure("ms for a graph reused at 50 levels", timed(lambda: reused(50))[0] * 1e3)
    with tempfile.TemporaryDirectory() as folder:
        monitor = ev.Monitor(TEST, ev.Evaluator({}, COST, Path(folder, "ledger")))
        batch = {"y": np.arange(128) % 3 == 0}
        times = [timed(functools.partial(monitor.update, key, batch))[0] for key in range(10_050)]
    late, early = (statistics.median(times[at - 50 : at + 50]) for at in (10_000, 100))
    yield ratio("monitor update 10,000 over update 100", late, early, most=2)
