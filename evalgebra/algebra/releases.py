"""Statistics, and their release with noise. Any use of a release is post-processing."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Mapping
from typing import ClassVar, NamedTuple, TypeAlias, TypeVar

import attrs
import numpy as np
from numpy.typing import NDArray

from evalgebra import _checks
from evalgebra.algebra.codec import UNSTORED
from evalgebra.algebra.nodes import Node, children, node, walk
from evalgebra.algebra.validity import Sensitivity
from evalgebra.data.columns import Column
from evalgebra.data.dataset import Dataset, region_of
from evalgebra.data.requested_sums import MAX_ROWS, Request, Tallies, columns_of, slice_of
from evalgebra.errors import MechanismUnavailable
from evalgebra.privacy.costs import Cost, PureDP
from evalgebra.privacy.exact_arithmetic import plus_float_error
from evalgebra.privacy.loss import Loss
from evalgebra.privacy.mechanisms import NO_NOISE, Calibration, Law, Mechanism, Noise, calibrate
from evalgebra.privacy.population_regions import Region, any_overlap, bounding_region
from evalgebra.stats.arrays import Floats, floats
from evalgebra.stats.large_sample.pseudo_sample import PseudoSample

S = TypeVar("S", bound="Statistic")

Blocks: TypeAlias = Callable[[int, int], NDArray[np.int64]]
"""A function of the numbers of blocks and units that assigns each unit a secret random block."""

LARGEST_LAPLACE_SCALE = 0.8
"""The largest Laplace scale for a log e-value under ``temper=True``. The bias, log E[exp(noise)],
is infinite at a scale of 1 or more."""


class FunctionFailed(Exception):
    """A caller's function gave no usable number. The message holds no data, so it may be stored."""


class Statistic(Node):
    """A short vector computed from the data, with a known sensitivity."""

    is_tally: ClassVar[bool] = False
    """True for counts or sums, made of `cost_splits` vectors that each have L1 sensitivity 1.
    Any other statistic holds log e-values."""

    @property
    def requests(self) -> tuple[Request, ...]:
        raise NotImplementedError

    @property
    def sensitivities(self) -> tuple[float, ...]:
        """For each coordinate, the most that one unit can move it, in exact arithmetic."""
        raise NotImplementedError

    def compute(self, tallies: Tallies, blocks: Blocks) -> Floats:
        raise NotImplementedError

    @property
    def column_groups(self) -> list[tuple[Column, ...]]:
        """The caller's columns, in groups. A row is used only if it is complete in its group."""
        return [columns_of(request) for request in self.requests]

    @property
    def cost_splits(self) -> int:
        """The number of tallies or log e-values in it, among which the cost is divided."""
        return 1 if self.is_tally else len(self.sensitivities)

    @property
    def float_operations(self) -> int:
        """The number of float operations that can each add a relative error to the value."""
        return 16

    @property
    def proved(self) -> bool:
        """False if the caller declared the sensitivity, and the library has no proof of it."""
        return True

    @property
    def assumptions(self) -> tuple[str, ...]:
        """The assumptions that validity needs, beyond independent units and the null."""
        return ()

    @property
    def suggested_tally_call(self) -> str | None:
        """Python text for a family that answers the same question from one tally, for `explain`."""
        return None

    def pseudo_sample(self, noisy: ObservedValue) -> PseudoSample:
        """This tally as a grid of points weighted by noisy counts, for large-sample methods."""
        raise NotImplementedError

    @property
    def break_even_size_per_variance(self) -> float | None:
        """The approximate sample size at which sampling error equals noise of variance 1.

        The figure assumes evenly filled cells, common outcomes, and numeric columns whose bounds
        span six standard deviations. It is None if this statistic has no such rule of thumb.
        """
        return None

    def tuned(self, calibration: Calibration) -> Statistic:
        """The statistic to release, with any defaults that depend on the cost filled in."""
        return self

    @property
    def untuned(self) -> Statistic:
        """The inverse of `tuned`. It leaves this node's children unchanged."""
        return self

    @functools.cached_property
    def slices(self) -> tuple[Dataset, ...]:
        return tuple(dict.fromkeys(slice_of(request) for request in self.requests))

    @functools.cached_property
    def charged_regions(self) -> tuple[Region, ...]:
        """Disjoint regions that contain everyone who bears the cost of releasing this."""
        regions = tuple(dict.fromkeys(map(region_of, self.slices)))
        return (bounding_region(regions),) if any_overlap(regions) else regions

    @property
    def sensitivity(self) -> Sensitivity:
        return Sensitivity(repr(self), max(self.sensitivities), self.proved, self.slices)


def with_rounding_allowance(sensitivity: float, operations: int) -> float:
    """Enlarge a sensitivity by the float error in two log e-values of ``MAX_ROWS`` rows.

    A log e-value is at most ``MAX_ROWS`` times its sensitivity, and each operation has a relative
    error of 2⁻⁵³. The last term covers the logs of mixture weights, which do not shrink with the
    sensitivity.
    """
    return sensitivity * (1 + 4 * operations * MAX_ROWS * 2.0**-53) + 2.0**-40


class ObservedValue(NamedTuple):
    """The observed value of a statistic. Log e-values have already had their bias subtracted."""

    values: Floats
    noise: Noise = NO_NOISE
    """The noise in each coordinate of a tally."""
    draws: int = 1
    """The number of releases of a tally that were added up."""


class Coordinate(NamedTuple):
    """One number is released as ``power * value + noise``, and ``bias`` is subtracted later."""

    power: float
    noise: Noise
    bias: float


@node
class Release(Node):
    """A statistic with noise. It is drawn and charged once, and is identified by its digest."""

    statistic: Statistic
    cost: Cost
    law: Law
    """The distribution of the noise."""
    temper: bool = True
    """Whether an e-value may be raised to a power below 1, to keep its Laplace bias finite."""
    label: str | None = None
    share: float | None = attrs.field(default=None, metadata=UNSTORED)
    """The fraction of a total cost that `allocate` gave it. This is for messages only."""

    @functools.cached_property
    def calibration(self) -> Calibration:
        return calibrate(self.cost, self.law, self.statistic.cost_splits)

    @functools.cached_property
    def coordinates(self) -> tuple[Coordinate, ...]:
        base_noise, statistic = self.calibration.base_noise, self.statistic
        if statistic.is_tally:
            return (Coordinate(1.0, base_noise, bias=0.0),) * len(statistic.sensitivities)
        coordinates = []
        for sensitivity in statistic.sensitivities:
            scale, power = (
                plus_float_error(
                    base_noise.scale
                    * with_rounding_allowance(sensitivity, statistic.float_operations)
                ),
                1.0,
            )
            if self.law == "laplace" and self.temper and scale > LARGEST_LAPLACE_SCALE:
                # E ** power is an e-value too, by Jensen's inequality, with a smaller sensitivity.
                scale, power = (
                    LARGEST_LAPLACE_SCALE,
                    LARGEST_LAPLACE_SCALE / plus_float_error(scale),
                )
            noise = Noise(self.law, scale)
            coordinates.append(Coordinate(power, noise, float(noise.log_mgf(1.0))))
        return tuple(coordinates)

    @property
    def charged_regions(self) -> tuple[Region, ...]:
        return self.statistic.charged_regions

    def observe(self, noisy: Floats) -> ObservedValue:
        if self.statistic.is_tally:
            return ObservedValue(noisy, self.calibration.base_noise)
        return ObservedValue(noisy - floats([coordinate.bias for coordinate in self.coordinates]))

    def __repr__(self) -> str:
        arguments = [repr(self.cost)]
        if self.law != calibrate(self.cost, "auto", self.calibration.parts).law:
            arguments.append(f"mechanism={self.law!r}")
        if not self.temper:
            arguments.append("temper=False")
        if self.label is not None:
            arguments.append(f"label={self.label!r}")
        return f"{self.statistic!r}.private({', '.join(arguments)})"


Source: TypeAlias = Statistic | Release
"""What an e-value or an estimate reads: a release, or in a raw expression the exact statistic."""

Observed: TypeAlias = Mapping[Source, ObservedValue]


class ReadsSources(Node):
    """A node whose value is computed from the sources below it."""

    @functools.cached_property
    def sources(self) -> tuple[Source, ...]:
        """The distinct releases or exact statistics that it reads, from left to right."""
        below = walk(children(self), lambda n: () if isinstance(n, Source) else children(n))
        return tuple(each for each in below if isinstance(each, Source))

    @property
    def assumptions(self) -> tuple[str, ...]:
        """The assumptions that it adds to those of its statistics."""
        return ()


def statistic_of(source: Source) -> Statistic:
    return source.statistic if isinstance(source, Release) else source


def statistic_as(source: Source, kind: type[S]) -> S:
    """A source's statistic, with its class checked, since a stored graph may be malformed."""
    return _checks.instance(statistic_of(source), kind, "the statistic", kind.__name__)


def loss_of(releases: Iterable[Release]) -> Loss:
    return Loss((region, each.calibration) for each in releases for region in each.charged_regions)


def release(
    statistic: Statistic, cost: Cost, mechanism: Mechanism, temper: bool, label: str | None
) -> Release:
    """Build the node for ``.private``. Calls that mean the same release give equal nodes."""
    _checks.instance(temper, bool, "temper", "True or False")
    label = None if label is None else _checks.text(label, "label")
    calibration = calibrate(cost, mechanism, statistic.cost_splits)
    tempered = Release(statistic.tuned(calibration), cost, calibration.law, label=label)
    if not all(np.isfinite(each.bias) for each in tempered.coordinates):
        raise MechanismUnavailable(f"{statistic!r} needs infinite noise; lower its sensitivity")
    if temper or all(each.power == 1 for each in tempered.coordinates):
        return tempered
    untempered = attrs.evolve(tempered, temper=False)
    if all(np.isfinite(each.bias) for each in untempered.coordinates):
        return untempered
    if mechanism == "auto" and not isinstance(cost, PureDP):
        return release(statistic, cost, "gaussian", temper, label)
    scale = max(each.noise.scale for each in untempered.coordinates)
    raise MechanismUnavailable(
        f"{statistic!r} at {cost} needs Laplace noise of scale {scale:.3g}, and no bias keeps an "
        "e-value valid at a scale of 1 or more; write temper=True, or use smaller bets"
    )
