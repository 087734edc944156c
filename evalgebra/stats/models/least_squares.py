"""Confidence limits for least-squares coefficients from noisy cells.

With the true sizes n and means μ, let H = Σ n·xxᵀ. The coefficients are β = H⁻¹ Σ n·μ·x. The
estimate uses the noisy H̃ = H + Δ, so its weights depend on the noise. They are compared with the
weights of H through norms of the whole design, so any one cell may be empty. The symbols and the
numbered steps are those of Theorem 1 in ``docs/method-cells.md``.
"""

from __future__ import annotations

import math

import numpy as np

from evalgebra.stats.arrays import Floats, floats
from evalgebra.stats.concentration.linear_statistic_bounds import (
    VARIANCE_CENTRES,
    LinearisedEstimate,
    NoiseCoefficientNorms,
    NoisyWeights,
    SumsOfSquares,
    error_bounds,
    expectation_bounds,
    residual_sum_noise_norms,
)
from evalgebra.stats.concentration.tail_bounds import Range
from evalgebra.stats.noisy_tally import NoisyTally

_MIN_EIGENVALUE = 1e-9
"""Below this share of the largest eigenvalue, floats cannot tell a design from a singular one."""


class LeastSquares:
    """A least-squares fit. The design has a row for each cell, and its first column is 1."""

    def __init__(self, cells: NoisyTally, design: Floats) -> None:
        self._cells, self._terms = cells, design.shape[1]
        self._size = float(cells.sizes.sum())
        eigenvalues, eigenvectors = np.linalg.eigh(design.T @ (cells.sizes[:, None] * design))
        usable = eigenvalues > _MIN_EIGENVALUE * max(eigenvalues[-1], 1)
        self._full_rank = bool(usable.all())
        root = eigenvectors[:, usable] / np.sqrt(eigenvalues[usable])
        self._whitened = design @ root
        self._weights = floats(root @ self._whitened.T)
        self._lengths = np.linalg.norm(root, axis=1)
        self._leverage = floats((self._whitened**2).sum(axis=1))
        self._values = self._weights @ cells.totals
        self._fit = design @ self._values

    def coefficients(self, rows: slice, failure_probability: float) -> list[LinearisedEstimate]:
        """Linearise the selected coefficients, each with this failure probability of its own.

        If H may be singular, the estimates are unbounded.
        """
        cells, values = self._cells, self._values[rows]
        # The failure probability is cut into 20 parts: 1 for step 1, 1 + 3 for step 2 (whose 3 also
        # bound the remainder), 4 for step 3, and 1 + 10 for step 4 (whose 10 go to Lemma 5).
        part = failure_probability / 20
        distortion = self._distortion(part)
        deflation, inflation = 1 - distortion, math.sqrt(1 + distortion)
        root_leverage = inflation * np.sqrt(self._leverage)
        if deflation <= 0 or (fit := self._fitted_range(distortion, part, 3 * part)) is None:
            return [
                LinearisedEstimate(float(v), -math.inf, math.inf, None, self._size) for v in values
            ]
        observed, lengths = self._weights[rows], inflation * self._lengths[rows]
        # Step 3: `distances` is G ≥ ‖ṽ − v‖_H, first from ρ‖v‖_H and then from Lemma 2 on Δv.
        distances = distortion / deflation * lengths
        max_weights = np.abs(observed) + distances[:, None] * root_leverage
        root_draws = math.sqrt(sum(cells.draws))
        size_noise = NoiseCoefficientNorms.of(
            root_draws * max_weights * root_leverage, max_weights * root_leverage
        )
        design_norm = self._operator_norm(np.ones_like(root_leverage))
        directional_norm = root_draws * max_weights.max(axis=1) * inflation * design_norm
        length = size_noise.norm_quantile(cells.noise, directional_norm, 4 * part)
        distances = np.minimum(distances, length / deflation)
        weights = NoisyWeights(
            observed,
            max_error=distances[:, None] * root_leverage,
            error_norm=lambda masses: distances * inflation * self._operator_norm(masses),
            sd_from_weight_error=distances * self._max_deviation(root_leverage, inflation, part),
        )
        coefficients, directional_norm = self._residual_noise(inflation, fit)
        remainders = distances * coefficients.norm_quantile(cells.noise, directional_norm, 3 * part)
        remainders += cells.rounding * lengths * math.sqrt(self._size / deflation)
        errors = error_bounds(cells, weights, fit, 10 * part)
        return [
            LinearisedEstimate(
                float(v), float(v - remainder), float(v + remainder), error, self._size
            )
            for v, remainder, error in zip(values, remainders, errors, strict=True)
        ]

    def _operator_norm(self, masses: Floats) -> float:
        """The maximum of √(Σ mass·(xᵀa)²) over vectors a with aᵀH̃a = 1."""
        matrix = self._whitened.T @ (masses[:, None] * self._whitened)
        return math.sqrt(np.linalg.eigvalsh(matrix).max(initial=0))

    def _max_deviation(self, root_leverage: Floats, inflation: float, level: float) -> float:
        """Step 4: bound the standard deviation of Σ y·xᵀa over aᵀHa = 1. It is at most ½."""
        mean = self._cells.totals.sum() / self._size
        centre = VARIANCE_CENTRES[np.abs(VARIANCE_CENTRES - mean).argmin()]
        squares = SumsOfSquares.about_constant(self._cells, centre)
        norms, largest = (root_leverage**2 * each for each in squares.coefficients)
        norm = inflation * self._operator_norm(norms * squares.coefficients.norm)
        coefficients = NoiseCoefficientNorms(floats(norm), floats(largest.max()))
        observed = floats((inflation * self._operator_norm(squares.observed)) ** 2)
        most = expectation_bounds(
            observed,
            coefficients.largest,
            coefficients,
            self._cells.noise,
            level / len(VARIANCE_CENTRES),
        )
        return math.sqrt(min(float(most.high), 1 / 4))

    def _distortion(self, level: float) -> float:
        """Step 1: return a ρ < 1 with (1 − ρ)H ⪯ H̃ ⪯ (1 + ρ)H, or 1 if none can be shown."""
        if not self._full_rank:
            return 1.0
        norm = self._operator_norm(self._leverage) * math.sqrt(sum(self._cells.draws))
        coefficients = NoiseCoefficientNorms(floats(norm), floats(self._leverage.max()))
        observed = float(coefficients.quantile(self._cells.noise, level / (2 * self._terms)))
        return observed / (1 - observed) if observed < 0.5 else 1.0

    def _residual_noise(self, inflation: float, fit: Range) -> tuple[NoiseCoefficientNorms, float]:
        """Return the inputs of Lemma 2 for the noise in Σ x·(y − fit), in the norm of H⁻¹."""
        norms, root_leverage = (
            residual_sum_noise_norms(self._cells, fit),
            inflation * np.sqrt(self._leverage),
        )
        coefficients = NoiseCoefficientNorms.of(*(root_leverage * each for each in norms))
        return coefficients, inflation * self._operator_norm(norms.norm**2)

    def _fitted_range(
        self, distortion: float, level: float, remainder_level: float
    ) -> Range | None:
        """Step 2: bound every cell's true fitted value. Heavy noise gives None."""
        cells, fit, inflation = self._cells, Range(self._fit, self._fit), math.sqrt(1 + distortion)
        cell_level = level / (4 * len(self._fit))
        root_leverage = inflation * np.sqrt(self._leverage)
        coefficients, directional_norm = self._residual_noise(inflation, fit)
        # The three parts of a fitted value's error, each over the root of its leverage.
        data = math.sqrt(-math.log(cell_level) / 2) / (1 - distortion)
        one_direction = NoiseCoefficientNorms(floats(directional_norm), coefficients.largest)
        noise = one_direction.quantile(cells.noise, cell_level)
        length = coefficients.norm_quantile(cells.noise, directional_norm, remainder_level)
        noise += distortion / (1 - distortion) * length
        # The noise coefficients depend on the true fitted values, and grow at most at these rates
        # with the error in them. So the inequality is solved for that error.
        norms = residual_sum_noise_norms(cells, fit)
        rates = np.maximum(math.sqrt(sum(cells.draws)) / norms.norm, 1 / norms.largest)
        if (denominator := 1 - noise * (root_leverage * rates).max()) <= 0:
            return None
        half_width = root_leverage * (data + noise) / denominator
        return Range(self._fit - half_width, self._fit + half_width)
