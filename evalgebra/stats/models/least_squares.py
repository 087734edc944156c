"""Least-squares coefficients from noisy cells, by Theorem 1 of ``docs/method-cells.md``.

With the true sizes n and means μ, H = Σ n x xᵀ and the coefficients are β = H⁻¹ Σ n μ x. The
estimate puts noisy sums in their place, so its weights depend on the noise. They are compared with
the weights that H would give, through norms of the whole design: no cell needs to hold anyone.
"""

from __future__ import annotations

import math

import numpy as np

from evalgebra.stats.arrays import Floats, floats
from evalgebra.stats.cell_tally import CellTally
from evalgebra.stats.concentration.linear_error import (
    CENTRES,
    CoefficientNorms,
    LinearisedEstimate,
    Squares,
    Weights,
    error_bounds,
    expectation_bounds,
    residual_loadings,
)
from evalgebra.stats.concentration.tail_bounds import Range

_LEAST_EIGENVALUE = 1e-9
"""As a share of the largest. Below it, floats cannot tell a design from a singular one."""


class LeastSquares:
    """A fit to a list of cells. The design has a row for each, and its first column is 1."""

    def __init__(self, cells: CellTally, design: Floats) -> None:
        self._cells, self._terms = cells, design.shape[1]
        self._size = float(cells.sizes.sum())
        spectrum, axes = np.linalg.eigh(design.T @ (cells.sizes[:, None] * design))
        usable = spectrum > _LEAST_EIGENVALUE * max(spectrum[-1], 1)
        self._regular = bool(usable.all())
        root = axes[:, usable] / np.sqrt(spectrum[usable])
        self._whitened = design @ root
        self._weights = floats(root @ self._whitened.T)
        self._lengths = np.linalg.norm(root, axis=1)
        self._leverage = floats((self._whitened**2).sum(axis=1))
        self._values = self._weights @ cells.totals
        self._fit = design @ self._values

    def coefficients(self, rows: slice, doubt: float) -> list[LinearisedEstimate]:
        """Each coefficient on its own has this doubt. Where H may be singular it is unbounded."""
        cells, part, values = self._cells, doubt / 20, self._values[rows]
        distortion = self._distortion(part)
        shrink, grow = 1 - distortion, math.sqrt(1 + distortion)
        roots = grow * np.sqrt(self._leverage)
        if shrink <= 0 or (fit := self._fitted(distortion, part, 3 * part)) is None:
            return [
                LinearisedEstimate(float(v), -math.inf, math.inf, None, self._size) for v in values
            ]
        seen, lengths = self._weights[rows], grow * self._lengths[rows]
        # Step 3: how far the weights can be from the true sizes' own, in the norm of H.
        gaps = distortion / shrink * lengths
        most, draws = np.abs(seen) + gaps[:, None] * roots, math.sqrt(sum(cells.draws))
        pull = CoefficientNorms.of(draws * most * roots, most * roots)
        widest = draws * most.max(axis=1) * grow * self._stretch(np.ones_like(roots))
        gaps = np.minimum(gaps, pull.norm_quantile(cells.noise, widest, 4 * part) / shrink)
        weights = Weights(
            seen,
            wobble=gaps[:, None] * roots,
            drift=lambda masses: gaps * grow * self._stretch(masses),
            sway=gaps * self._deviation(roots, grow, part),
        )
        loading, across = self._noise(grow, fit)
        slacks = gaps * loading.norm_quantile(cells.noise, across, 3 * part)
        slacks += cells.rounding * lengths * math.sqrt(self._size / shrink)
        found = error_bounds(cells, weights, fit, 10 * part)
        return [
            LinearisedEstimate(
                float(value), float(value - slack), float(value + slack), stray, self._size
            )
            for value, slack, stray in zip(values, slacks, found, strict=True)
        ]

    def _stretch(self, masses: Floats) -> float:
        """The most that the root of Σ mass · (xᵀa)² can be, where a has the noisy norm 1."""
        matrix = self._whitened.T @ (masses[:, None] * self._whitened)
        return math.sqrt(np.linalg.eigvalsh(matrix).max(initial=0))

    def _deviation(self, roots: Floats, grow: float, chance: float) -> float:
        """Step 4: the most that the deviation of Σ y · xᵀa can be, where a has the norm 1."""
        mean = self._cells.totals.sum() / self._size
        squares = Squares.about_one(self._cells, CENTRES[np.abs(CENTRES - mean).argmin()])
        norms, largest = (roots**2 * each for each in squares.loading)
        norm = grow * self._stretch(norms * squares.loading.norm)
        loading = CoefficientNorms(floats(norm), floats(largest.max()))
        seen = floats((grow * self._stretch(squares.seen)) ** 2)
        most = expectation_bounds(
            seen, loading.largest, loading, self._cells.noise, chance / len(CENTRES)
        )
        return math.sqrt(min(float(most.high), 1 / 4))

    def _distortion(self, chance: float) -> float:
        """Step 1: a ρ for which the noisy H lies from (1 − ρ)H to (1 + ρ)H, or else 1."""
        if not self._regular:
            return 1.0
        norm = self._stretch(self._leverage) * math.sqrt(sum(self._cells.draws))
        loading = CoefficientNorms(floats(norm), floats(self._leverage.max()))
        seen = float(loading.bound(self._cells.noise, chance / (2 * self._terms)))
        return seen / (1 - seen) if seen < 0.5 else 1.0

    def _noise(self, grow: float, fit: Range) -> tuple[CoefficientNorms, float]:
        """The loading of the noise in Σ x (y − fit), in the norm of H⁻¹, and its norm along any one
        direction."""
        each, roots = residual_loadings(self._cells, fit), grow * np.sqrt(self._leverage)
        return CoefficientNorms.of(roots * each.norm, roots * each.largest), grow * self._stretch(
            each.norm**2
        )

    def _fitted(self, distortion: float, chance: float, of_ball: float) -> Range | None:
        """Step 2: a range for every cell's true fitted value."""
        cells, fit, grow = self._cells, Range(self._fit, self._fit), math.sqrt(1 + distortion)
        tail, roots = chance / (4 * len(self._fit)), grow * np.sqrt(self._leverage)
        loading, across = self._noise(grow, fit)
        data = math.sqrt(-math.log(tail) / 2) / (1 - distortion)
        noise = CoefficientNorms(floats(across), loading.largest).bound(cells.noise, tail)
        noise += distortion / (1 - distortion) * loading.norm_quantile(cells.noise, across, of_ball)
        # The noise's own coefficients hold the true fit, and grow at most this fast with its error.
        each = residual_loadings(cells, fit)
        rates = np.maximum(math.sqrt(sum(cells.draws)) / each.norm, 1 / each.largest)
        if (room := 1 - noise * (roots * rates).max()) <= 0:
            return None
        slack = roots * (data + noise) / room
        return Range(self._fit - slack, self._fit + slack)
