"""Where noise comes from: OpenDP's exact samplers, or a seeded generator for simulation."""

from __future__ import annotations

import functools
import math
import secrets
import threading
from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from evalgebra import _checks
from evalgebra.privacy.mechanisms import Noise


class SecureNoise:
    """Secure noise. It is added in exact arithmetic, and only the sum is rounded to a float."""

    def _add(self, values: list[float], noise: Noise) -> list[float]:
        return _measurement(noise)(values)

    def _integers_below(self, bound: int, size: int) -> NDArray[np.int64]:
        """Independent, secret whole numbers from 0 to ``bound - 1``."""
        words = np.frombuffer(secrets.token_bytes(8 * size), dtype=np.uint64)
        return (words % np.uint64(bound)).astype(np.int64)


class SeededNoise:
    """Repeatable noise for simulation. It gives **no privacy**.

    Pass it to an `Evaluator` as ``noise=``. The results then have ``.simulated`` set, and cannot
    share a ledger with real ones.

    Parameters
    ----------
    seed : int
        A whole number, at least 0. The same seed and the same runs give the same results.
    """

    def __init__(self, seed: int) -> None:
        self._generator = np.random.default_rng(_checks.count(seed, "seed", 2**128, least=0))

    def _add(self, values: list[float], noise: Noise) -> list[float]:
        draw = self._generator.normal if noise.law == "gaussian" else self._generator.laplace
        return [float(draw(value, noise.scale)) for value in values]

    def _integers_below(self, bound: int, size: int) -> NDArray[np.int64]:
        return self._generator.integers(bound, size=size)

    def __repr__(self) -> str:
        return "SeededNoise(...)"


NoiseSource = SecureNoise | SeededNoise


def add_noise(source: NoiseSource, values: Sequence[float], noises: Sequence[Noise]) -> list[float]:
    """Add an independent draw to each value. Draws from one distribution are made in one call."""
    groups: defaultdict[Noise, list[float]] = defaultdict(list)
    for value, noise in zip(values, noises, strict=True):
        # OpenDP would treat NaN as 0 and accept a scale of 0, and so release a wrong number.
        if not (math.isfinite(value) and 0 < noise.scale < math.inf):
            raise ArithmeticError("refusing to release: a value or its noise is not finite")
        groups[noise].append(float(value))
    noisy = {noise: iter(source._add(group, noise)) for noise, group in groups.items()}
    return [next(noisy[noise]) for noise in noises]


def assign_blocks(source: NoiseSource, blocks: int, units: int) -> NDArray[np.int64]:
    """A block for each unit, drawn independently of the others and never revealed."""
    return source._integers_below(blocks, units)


_FEATURE_LOCK = threading.Lock()


@functools.lru_cache(maxsize=1024)
def _measurement(noise: Noise) -> Callable[[list[float]], list[float]]:
    # The submodules load several times faster than opendp.prelude.
    from opendp import domains, measurements, metrics, mod

    gaussian = noise.law == "gaussian"
    make = measurements.make_gaussian if gaussian else measurements.make_laplace
    metric = metrics.l2_distance if gaussian else metrics.l1_distance
    with _FEATURE_LOCK:
        was_enabled = "contrib" in mod.GLOBAL_FEATURES
        mod.enable_features("contrib")
        try:
            domain = domains.vector_domain(domains.atom_domain(T=float, nan=False))
            measurement = make(domain, metric(T=float), noise.scale)
        finally:
            if not was_enabled:
                mod.disable_features("contrib")
    return lambda values: [float(each) for each in measurement(values)]
