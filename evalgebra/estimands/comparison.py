"""The base class of differences, ratios and odds ratios, and their large-sample form."""

from __future__ import annotations

import itertools
import math
from collections.abc import Hashable

from evalgebra.algebra.nodes import node
from evalgebra.algebra.quantity_wording import Description, comparison
from evalgebra.algebra.question_nodes import EffectScale
from evalgebra.errors import InvalidComposition
from evalgebra.estimands.base import Estimand, PseudoSamples, check_comparable, share_people
from evalgebra.stats.effect_measures import Measure
from evalgebra.stats.large_sample.delta_method import MEASURES, Expansion


class Comparison(Estimand):
    """An effect measure that compares two estimands. Subclasses differ in their exact methods."""

    describes_one_group = False
    a: Estimand
    b: Estimand
    measure: Measure

    @property
    def description(self) -> Description:
        return comparison(self.measure, self.a.description, self.b.description)

    @property
    def effect_scale(self) -> EffectScale | None:
        return "difference" if self.measure == "difference" else "ratio"

    @property
    def quantity_identity(self) -> Hashable:
        return self.measure, self.a.quantity_identity, self.b.quantity_identity

    @property
    def limits(self) -> tuple[float, float]:
        (low_a, high_a), (low_b, high_b) = self.a.limits, self.b.limits
        if self.measure == "difference":
            return low_a - high_b, high_a - low_b
        return 0.0 if min(low_a, low_b) >= 0 else -math.inf, math.inf

    def expansion(self, samples: PseudoSamples) -> Expansion:
        return MEASURES[self.measure](self.a.expansion(samples), self.b.expansion(samples))

    def __repr__(self) -> str:
        return f"{self.measure}({self.a!r}, {self.b!r})"


@node
class ApproximateComparison(Comparison):
    """A delta-method comparison of any two estimands, which may themselves be comparisons."""

    a: Estimand
    b: Estimand
    measure: Measure

    def __attrs_post_init__(self) -> None:
        if self.measure == "odds_ratio":
            check_comparable(self.a, self.measure)
            check_comparable(self.b, self.measure)
        if self.a == self.b:
            raise InvalidComposition(
                f"give {self.measure}() two different quantities, such as cells with different "
                f"keys; both are {self.a.description}, and so share people"
            )
        # Two estimates have a known covariance only if they share a release or share no people.
        for first, second in itertools.product(self.a.sources, self.b.sources):
            if (
                first != second
                and share_people(first, second)
                and not self.a.is_disjoint_from(self.b)
            ):
                raise InvalidComposition(
                    f"take both sides of {self.measure}() from one release, as cells of one "
                    f".by(...), or from different parts of one partition(). {self.a.description} "
                    f"and {self.b.description} come from two releases that may share people, so "
                    "their covariance is unknown"
                )

    @property
    def effect_scale(self) -> EffectScale | None:
        """None if the sides are on different scales, since no value then means "no effect". The
        exception is a difference divided by a baseline, for which 0 means no effect."""
        scales = self.a.effect_scale, self.b.effect_scale
        if self.measure == "ratio" and scales == ("difference", None):
            return "difference"
        return super().effect_scale if scales[0] == scales[1] else None

    @property
    def why_approximate(self) -> str:
        if reason := super().why_approximate:
            return reason
        if self.a.describes_one_group and self.b.describes_one_group:
            return f"the two sides of this {self.measure}() may share people"
        return (
            "a comparison of comparisons or of coefficients has no exact method; an exact "
            "difference in differences is the interaction term of regression()"
        )
