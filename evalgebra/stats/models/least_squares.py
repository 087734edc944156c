"""Confidence limits for least-squares coefficients from noisy cells.

Let each cell have the design row x, the true size n and the true mean μ, and let H = Σ n·xxᵀ. The
coefficients are β = H⁻¹ Σ n·μ·x. The estimate uses H̃, made from the noisy sizes, so the weight
that it gives each cell's Σ y is noisy too. The error in the weights is bounded through matrix
norms, so any one cell may be empty. The proof is Theorem 1 in ``docs/method-cells.md``, and has
four steps:

1. Bound the relative error of H̃.
2. Bound every cell's true fitted value.
3. Bound the error in the weights.
4. Bound the variance of the estimate.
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
"""A design counts as singular if an eigenvalue of H̃ is below this fraction of the largest."""


class LeastSquares:
    """A least-squares fit. The design has a row for each cell, and its first column is 1."""

    def __init__(self, cells: NoisyTally, design: Floats) -> None:
        self._cells, self._dimension = cells, design.shape[1]
        self._size = float(cells.sizes.sum())
        eigenvalues, eigenvectors = np.linalg.eigh(design.T @ (cells.sizes[:, None] * design))
        usable = eigenvalues > _MIN_EIGENVALUE * max(eigenvalues[-1], 1)
        self._full_rank = bool(usable.all())
        inverse_root = eigenvectors[:, usable] / np.sqrt(eigenvalues[usable])
        self._whitened = design @ inverse_root
        self._weights = floats(inverse_root @ self._whitened.T)
        self._root_inverse_diagonal = np.linalg.norm(inverse_root, axis=1)
        self._leverage = floats((self._whitened**2).sum(axis=1))
        self._estimates = self._weights @ cells.totals
        self._fitted = design @ self._estimates

    def coefficients(self, rows: slice, failure_probability: float) -> list[LinearisedEstimate]:
        """Write each selected coefficient's error as a linear term plus a bounded remainder.

        The bounds for each coefficient fail with at most this probability. If H may be singular,
        they are infinite.
        """
        cells, values = self._cells, self._estimates[rows]
        # Split the failure probability: 1/20 for step 1, 4/20 for step 2 and the remainder, 4/20
        # for step 3, and 11/20 for step 4.
        twentieth = failure_probability / 20
        h_error = self._relative_error_of_h(twentieth)
        # For any vector a, aᵀH̃a ≥ min_h_ratio·aᵀHa, and √(aᵀH̃a) ≤ h_norm_ratio·√(aᵀHa).
        min_h_ratio, h_norm_ratio = 1 - h_error, math.sqrt(1 + h_error)
        root_leverage = h_norm_ratio * np.sqrt(self._leverage)
        if (
            min_h_ratio <= 0
            or (fit := self._fitted_range(h_error, twentieth, 3 * twentieth)) is None
        ):
            return [
                LinearisedEstimate(float(v), -math.inf, math.inf, None, self._size) for v in values
            ]
        noisy_weights, v_norms = (
            self._weights[rows],
            h_norm_ratio * self._root_inverse_diagonal[rows],
        )
        # Step 3. A coefficient's weights are xᵀv, where v is its column of H⁻¹. Bound the error in
        # v in the norm √(vᵀHv): first from `h_error`, and then from the noise in (H̃ − H)v.
        v_errors = h_error / min_h_ratio * v_norms
        max_weights = np.abs(noisy_weights) + v_errors[:, None] * root_leverage
        root_draws = math.sqrt(sum(cells.draws))
        size_noise = NoiseCoefficientNorms.of(
            root_draws * max_weights * root_leverage, max_weights * root_leverage
        )
        design_norm = self._operator_norm(np.ones_like(root_leverage))
        directional_norm = root_draws * max_weights.max(axis=1) * h_norm_ratio * design_norm
        noise_length = size_noise.norm_quantile(cells.noise, directional_norm, 4 * twentieth)
        v_errors = np.minimum(v_errors, noise_length / min_h_ratio)
        weights = NoisyWeights(
            noisy_weights,
            max_error=v_errors[:, None] * root_leverage,
            error_norm=lambda factors: v_errors * h_norm_ratio * self._operator_norm(factors),
            sd_from_weight_error=v_errors
            * self._max_projection_sd(root_leverage, h_norm_ratio, twentieth),
        )
        coefficients, directional_norm = self._score_noise_norms(h_norm_ratio, fit)
        remainders = v_errors * coefficients.norm_quantile(
            cells.noise, directional_norm, 3 * twentieth
        )
        remainders += cells.rounding * v_norms * math.sqrt(self._size / min_h_ratio)
        # Step 4.
        errors = error_bounds(cells, weights, fit, 10 * twentieth)
        return [
            LinearisedEstimate(
                float(v), float(v - remainder), float(v + remainder), error, self._size
            )
            for v, remainder, error in zip(values, remainders, errors, strict=True)
        ]

    def _operator_norm(self, factors: Floats) -> float:
        """The maximum of √(Σ factor·(xᵀa)²), with a factor for each cell, over vectors a with aᵀH̃a
        = 1."""
        matrix = self._whitened.T @ (factors[:, None] * self._whitened)
        return math.sqrt(np.linalg.eigvalsh(matrix).max(initial=0))

    def _max_projection_sd(self, root_leverage: Floats, h_norm_ratio: float, level: float) -> float:
        """Step 4: bound the standard deviation of Σ y·xᵀa over aᵀHa = 1. It is at most ½."""
        mean = self._cells.totals.sum() / self._size
        centre = VARIANCE_CENTRES[np.abs(VARIANCE_CENTRES - mean).argmin()]
        squares = SumsOfSquares.about_constant(self._cells, centre)
        cell_norms, largest = (root_leverage**2 * each for each in squares.coefficients)
        norm = h_norm_ratio * self._operator_norm(cell_norms * squares.coefficients.norm)
        noise_norms = NoiseCoefficientNorms(floats(norm), floats(largest.max()))
        observed = floats((h_norm_ratio * self._operator_norm(squares.observed)) ** 2)
        expected_squares = expectation_bounds(
            observed,
            noise_norms.largest,
            noise_norms,
            self._cells.noise,
            level / len(VARIANCE_CENTRES),
        )
        return math.sqrt(min(float(expected_squares.high), 1 / 4))

    def _relative_error_of_h(self, level: float) -> float:
        """Step 1: return a ρ < 1 with (1 − ρ)H ⪯ H̃ ⪯ (1 + ρ)H, or 1 if none can be shown."""
        if not self._full_rank:
            return 1.0
        norm = self._operator_norm(self._leverage) * math.sqrt(sum(self._cells.draws))
        coefficients = NoiseCoefficientNorms(floats(norm), floats(self._leverage.max()))
        observed = float(coefficients.quantile(self._cells.noise, level / (2 * self._dimension)))
        return observed / (1 - observed) if observed < 0.5 else 1.0

    def _score_noise_norms(
        self, h_norm_ratio: float, fit: Range
    ) -> tuple[NoiseCoefficientNorms, float]:
        """Bound the vectors c that multiply the noise draws in the score H^(−½) Σ x·(y − fit).

        Return the norms of their lengths, and the *directional norm* √‖Σ ccᵀ‖.
        """
        norms, root_leverage = (
            residual_sum_noise_norms(self._cells, fit),
            h_norm_ratio * np.sqrt(self._leverage),
        )
        coefficients = NoiseCoefficientNorms.of(*(root_leverage * each for each in norms))
        return coefficients, h_norm_ratio * self._operator_norm(norms.norm**2)

    def _fitted_range(self, h_error: float, level: float, remainder_level: float) -> Range | None:
        """Step 2: bound every cell's true fitted value. Return None if the noise is too large."""
        cells, fit, h_norm_ratio = (
            self._cells,
            Range(self._fitted, self._fitted),
            math.sqrt(1 + h_error),
        )
        cell_level = level / (4 * len(self._fitted))
        root_leverage = h_norm_ratio * np.sqrt(self._leverage)
        coefficients, directional_norm = self._score_noise_norms(h_norm_ratio, fit)
        # A fitted value's error, divided by √leverage, comes from sampling (Hoeffding's bound),
        # from the noise in the score, and from the error in H̃.
        sampling = math.sqrt(-math.log(cell_level) / 2) / (1 - h_error)
        one_direction = NoiseCoefficientNorms(floats(directional_norm), coefficients.largest)
        noise = one_direction.quantile(cells.noise, cell_level)
        score_noise = coefficients.norm_quantile(cells.noise, directional_norm, remainder_level)
        noise += h_error / (1 - h_error) * score_noise
        # The noise coefficients depend on the true fitted values, and grow at most at these rates
        # with the error in them. So the inequality is solved for that error.
        norms = residual_sum_noise_norms(cells, fit)
        growth_rates = np.maximum(math.sqrt(sum(cells.draws)) / norms.norm, 1 / norms.largest)
        if (denominator := 1 - noise * (root_leverage * growth_rates).max()) <= 0:
            return None
        half_width = root_leverage * (sampling + noise) / denominator
        return Range(self._fitted - half_width, self._fitted + half_width)
