"""Speed up a power simulation, by predicting most tests' decisions from a quadratic fit."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from evalgebra.stats.arrays import Floats, floats

_MOST_INPUTS = 12
_ERRORS_KEPT = 12


class QuadraticSurrogate:
    """Gives the sign of a slow score that is a smooth function of a few inputs.

    A quadratic is fitted to the scores computed so far. Its prediction is used if it is far from 0
    compared with the fit's recent errors, and otherwise the score is computed. A score that no
    quadratic fits is therefore nearly always computed. No guarantee rests on this class.
    """

    def __init__(self) -> None:
        self._inputs: list[Floats] = []
        self._scores: list[float] = []
        self._errors: list[float] = []
        self._fit: Floats | None = None

    def is_positive(self, inputs: Floats, score: Callable[[], float]) -> bool:
        if len(inputs) > _MOST_INPUTS:
            return score() >= 0
        if self._fit is None:
            computed = score()
        else:
            terms, errors = self._quadratic_terms(inputs), self._errors[-_ERRORS_KEPT:]
            # Prediction error grows with the inputs' leverage, which is high far from earlier runs.
            prediction = float(terms @ self._fit)
            inflation = math.sqrt(1 + terms @ self._inverse_gram @ terms)
            if len(errors) >= 4 and abs(prediction) > 3 * inflation * np.sqrt(
                np.square(errors).mean()
            ):
                return prediction >= 0
            computed = score()
            self._errors.append((self._clipped(computed) - prediction) * self._weight(computed))
        self._inputs.append(inputs)
        self._scores.append(computed)
        if self._fit is not None or self._find_axes():
            self._refit()
        return computed >= 0

    def _clipped(self, score: float) -> float:
        return min(max(score, -20 * self._score_scale), 20 * self._score_scale)

    def _weight(self, score: float) -> float:
        """A score's least-squares weight. It is largest near 0, where the sign is in doubt."""
        return 1 / (1 + abs(score) / self._score_scale)

    def _quadratic_terms(self, inputs: Floats) -> Floats:
        z = (inputs - self._centre) @ self._axes
        products = (z[..., :, None] * z[..., None, :]).reshape(*z.shape[:-1], -1)
        return np.concatenate([np.ones((*z.shape[:-1], 1)), z, products], axis=-1)

    def _find_axes(self) -> bool:
        """Find the inputs' principal axes, and say whether there are enough points to fit."""
        inputs = floats(self._inputs)
        self._centre, spread = inputs.mean(axis=0), inputs.std(axis=0) + 1e-3
        _, lengths, axes = np.linalg.svd((inputs - self._centre) / spread, full_matrices=False)
        kept = lengths > 1e-4 * lengths[0]
        self._axes = axes[kept].T / lengths[kept] / spread[:, None] * math.sqrt(len(inputs))
        self._score_scale = float(np.clip(np.median(np.abs(self._scores)), 1e-9, 1e9))
        return bool(len(inputs) >= 2 * kept.sum() + 4)

    def _refit(self) -> None:
        inputs = floats(self._inputs)
        weights = floats([self._weight(each) for each in self._scores])
        terms = self._quadratic_terms(inputs) * weights[:, None]
        scores = floats([self._clipped(each) for each in self._scores]) * weights
        # A ridge penalty keeps the quadratic terms small until there are points to fit them.
        ridge = np.where(np.arange(terms.shape[1]) > self._axes.shape[1], 0.05, 1e-9)
        self._inverse_gram = np.linalg.inv(terms.T @ terms + np.diag(ridge))
        self._fit = floats(self._inverse_gram @ terms.T @ scores)
