"""Compare a private interval's time, memory and width with other libraries' non-private ones."""

import functools
from importlib.util import find_spec

import numpy as np

import evalgebra as ev
from tests.benchmarks.measure import Figure, not_installed, peak_megabytes, seconds, timed
from tests.support import COST, D


def ours(values, expected_size=None):
    family = ev.mean(D.bounded("y", 0, 1), expected_size).private(COST)
    found = ev.Evaluator({D: {"y": values}}, COST).run(ev.invert_to_ci(family))
    return found.high - found.low


def confseq(values):
    np.float_ = np.float64  # noqa: NPY201 (confseq still uses the name)
    from confseq.betting import betting_ci

    low, high = betting_ci(values, alpha=0.05)
    return high - low


def ville(values):
    from ville import BettingCS

    sequence = BettingCS(alpha=0.05)
    sequence.update(values)
    low, high = sequence.interval()
    return high - low


def figures():
    values = np.random.default_rng(0).beta(2, 8, 100_000)
    normal = 2 * 1.96 * values.std() / np.sqrt(len(values))

    def described(call, width):
        peak = peak_megabytes(call)
        return f"width {width:.5f} ({width / normal:.2f} of the normal), peak {peak:.1f} MB"

    calls = {"default": lambda: ours(values), "expected_size": lambda: ours(values, len(values))}
    times = seconds(*calls.values(), repeats=15)
    for (name, call), time in zip(calls.items(), times, strict=True):
        yield Figure(f"evalgebra, {name}, ms", time * 1e3, described(call, call()))
    for peer, target in ((ville, 3), (confseq, 100)):
        if find_spec(peer.__name__) is None:
            yield not_installed(peer.__name__)
            continue
        peer(values[:100])
        time, width = timed(call := functools.partial(peer, values))
        detail = f"{time * 1e3:.0f} ms, {described(call, width)}"
        yield Figure(f"times faster than {peer.__name__}", time / times[0], detail, least=target)
