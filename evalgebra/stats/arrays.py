"""The type of a float array, and array functions that avoid importing SciPy."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.float64]


def floats(values: ArrayLike) -> Floats:
    return np.asarray(values, dtype=np.float64)


def expit(logits: ArrayLike) -> Floats:
    """The inverse of the logit, for constants that are needed before SciPy is imported."""
    return floats(1 / (1 + np.exp(-floats(logits))))


def log_sum_exp(terms: Floats) -> Floats:
    """Compute log Σ exp over the last axis. SciPy's version is ten times slower on short rows."""
    top = np.clip(terms.max(axis=-1, keepdims=True), -1e307, 1e307)
    with np.errstate(divide="ignore", over="ignore"):
        return floats(np.log(np.exp(terms - top).sum(axis=-1)) + top[..., 0])
