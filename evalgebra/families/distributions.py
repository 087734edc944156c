"""SciPy distributions as values that can be compared and stored."""

from __future__ import annotations

import functools
from typing import Any, Protocol

import attrs
import numpy as np

from evalgebra import _checks
from evalgebra.algebra.codec import register
from evalgebra.stats.arrays import Floats, floats


class FrozenDistribution(Protocol):
    """A SciPy distribution with its parameters, such as ``scipy.stats.norm(0, 1)``."""

    def support(self) -> object: ...


@attrs.frozen(repr=False, slots=False)
class Distribution:
    name: str
    parameters: tuple[tuple[str, float], ...]

    @classmethod
    def of(cls, frozen: object, role: str) -> Distribution:
        """The canonical form of a SciPy distribution, however its arguments were passed."""
        family: Any = getattr(frozen, "dist", None)
        name = getattr(family, "name", "")
        registered = scipy_family(name)
        if (
            registered is None
            or type(family) is not type(registered)
            or (family.a, family.b) != (registered.a, registered.b)
        ):
            raise TypeError(
                f"{role} must be a distribution of scipy.stats with its parameters, such as "
                f"scipy.stats.norm(0, 1), not {type(frozen).__name__}"
            )
        if name == "vonmises":
            raise ValueError(f"{role} is circular, so it has no distribution function on the line")
        names = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
        arguments: Any = frozen
        given = dict(zip(names, arguments.args, strict=False)) | arguments.kwds
        values = {
            key: _checks.real(given[key], f"{key} of {role}") for key in names if key in given
        }
        non_default = [pair for pair in values.items() if pair not in (("loc", 0), ("scale", 1))]
        distribution = cls(name, tuple(non_default))
        if np.isnan(distribution.frozen.support()).any():
            raise ValueError(f"{role} {distribution!r} has parameters that SciPy does not allow")
        if distribution.discrete and values.get("loc", 0) % 1:
            raise ValueError(
                f"{role} {distribution!r} is discrete, so its loc must be a whole number"
            )
        return distribution

    @functools.cached_property
    def frozen(self) -> Any:
        return scipy_family(self.name)(**dict(self.parameters))

    @property
    def discrete(self) -> bool:
        return hasattr(scipy_family(self.name), "pmf")

    def log_density(self, values: Floats) -> Floats:
        frozen = self.frozen
        return floats((frozen.logpmf if self.discrete else frozen.logpdf)(values))

    def quantiles(self, probabilities: Floats) -> Floats:
        frozen = self.frozen
        try:
            with np.errstate(all="ignore"):
                heavy_tailed = self.discrete and not np.isfinite(frozen.var())
            if heavy_tailed:
                # SciPy may sum over the support to find a quantile, which might never finish.
                probabilities = np.minimum(probabilities, frozen.cdf(frozen.median() + 10_000))
            return floats(frozen.ppf(probabilities))
        except (ValueError, RuntimeError) as error:
            raise ValueError(f"SciPy cannot find the quantiles of {self!r}: {error}") from error

    def mass_around(self, points: Floats) -> Floats:
        """The probability within floating-point rounding distance of each point."""
        radius = 4 * np.spacing(np.abs(points) + abs(dict(self.parameters).get("loc", 0)))
        return floats(np.abs(self.frozen.cdf(points + radius) - self.frozen.cdf(points - radius)))

    def sample(self, size: int, rng: np.random.Generator) -> Floats:
        return floats(self.frozen.rvs(size=size, random_state=rng))

    def bin_probabilities(self, edges: Floats) -> Floats:
        """The first and last bins are unbounded. No edge may have positive probability."""
        frozen, bounds = self.frozen, np.concatenate([[-np.inf], edges, [np.inf]])
        if self.discrete:
            # Some families interpolate between the points of their lattice.
            bounds = np.floor(bounds)
        below, above = floats(frozen.cdf(bounds)), floats(frozen.sf(bounds))
        # The distribution function is accurate in the lower tail, and its complement in the upper.
        return floats(np.maximum(np.where(below[1:] < 0.5, np.diff(below), -np.diff(above)), 0))

    def __repr__(self) -> str:
        arguments = ", ".join(f"{key}={_checks.show(value)}" for key, value in self.parameters)
        return f"{self.name}({arguments})"


register(Distribution)


def scipy_family(name: object) -> Any:
    """The univariate family that ``scipy.stats`` has under this name, or None."""
    from scipy import stats  # slow to import

    family = getattr(stats, name, None) if isinstance(name, str) else None
    return family if isinstance(family, stats.rv_continuous | stats.rv_discrete) else None
