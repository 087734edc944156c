"""Where noise comes from: OpenDP's exact samplers, or a seeded generator for simulation."""

from __future__ import annotations

import functools
import math
import secrets
import threading
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from evalgebra import _checks
from evalgebra.privacy.mechanisms import Noise


class SecureNoise:
    """Noise that is added exactly, before any rounding to a float, from a secure source."""

    def _add(self, value: float, noise: Noise) -> float:
        return _measurement(noise)(value)

    def _below(self, bound: int, size: int) -> NDArray[np.int64]:
        """Independent, secret whole numbers from 0 to ``bound - 1``."""
        words = np.frombuffer(secrets.token_bytes(8 * size), dtype=np.uint64)
        return (words % np.uint64(bound)).astype(np.int64)


class SeededNoise:
    """Repeatable noise for simulation. It gives **no privacy**.

    Results drawn with it say ``.simulated``, and never share a ledger with real ones.
    """

    def __init__(self, seed: int) -> None:
        self._generator = np.random.default_rng(_checks.count(seed, "seed", 2**128, least=0))

    def _add(self, value: float, noise: Noise) -> float:
        draw = self._generator.normal if noise.law == "gaussian" else self._generator.laplace
        return float(draw(value, noise.scale))

    def _below(self, bound: int, size: int) -> NDArray[np.int64]:
        return self._generator.integers(bound, size=size)

    def __repr__(self) -> str:
        return "SeededNoise(...)"


NoiseSource = SecureNoise | SeededNoise


def add_noise(source: NoiseSource, value: float, noise: Noise) -> float:
    # OpenDP would treat NaN as 0 and accept a scale of 0, and either would release a wrong number.
    if not (math.isfinite(value) and 0 < noise.scale < math.inf):
        raise ArithmeticError("refusing to release: the value or the scale of its noise is unsound")
    return source._add(value, noise)


def assign_blocks(source: NoiseSource, blocks: int, units: int) -> NDArray[np.int64]:
    """A block for each unit, drawn independently of the others and never revealed."""
    return source._below(blocks, units)


_FEATURE_LOCK = threading.Lock()


@functools.lru_cache(maxsize=1024)
def _measurement(noise: Noise) -> Callable[[float], float]:
    # The submodules load several times faster than opendp.prelude.
    from opendp import domains, measurements, metrics, mod

    make = measurements.make_gaussian if noise.law == "gaussian" else measurements.make_laplace
    with _FEATURE_LOCK:
        was_enabled = "contrib" in mod.GLOBAL_FEATURES
        mod.enable_features("contrib")
        try:
            domain = domains.atom_domain(T=float, nan=False)
            measurement = make(domain, metrics.absolute_distance(T=float), noise.scale)
        finally:
            if not was_enabled:
                mod.disable_features("contrib")
    return lambda value: float(measurement(value))
