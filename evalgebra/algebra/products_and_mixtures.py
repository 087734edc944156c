"""The nodes for products and mixtures of e-values.

Each is checked when it is built: its nulls may not contradict each other, and the factors of a
product may not share people.
"""

from __future__ import annotations

import functools
import math

import attrs
import numpy as np

from evalgebra._checks import show
from evalgebra.algebra.codec import Json, encode
from evalgebra.algebra.e_value_nodes import LogE, Scalar, Term
from evalgebra.algebra.nodes import node, rewrite
from evalgebra.algebra.nulls import Claim
from evalgebra.algebra.releases import Blocks, Observed, ObservedValue, Statistic
from evalgebra.data.dataset import Dataset, region_of, slice_name
from evalgebra.data.requested_sums import Request, Tallies
from evalgebra.errors import InvalidComposition
from evalgebra.privacy.mechanisms import Calibration
from evalgebra.privacy.population_regions import RegionIndex
from evalgebra.stats.arrays import Floats, floats, log_sum_exp
from evalgebra.stats.betting.strategies import Wagers

_LONGEST_REPR = 2_000


@attrs.define
class PeopleAndNulls:
    """The people that a term's leaves read, and the nulls that they test."""

    people: RegionIndex[Dataset] = attrs.Factory(RegionIndex)
    """Its ``owners`` maps each region to the slice that it came from."""
    claims: dict[object, Claim] = attrs.Factory(dict)

    @classmethod
    def take(cls, term: Term) -> PeopleAndNulls:
        """Collect a term's people and nulls in an object that the caller may change.

        A parent takes over its child's object instead of copying it, so that a long chain of ``*``
        takes linear time. If the child is used a second time, the object is built again.
        """
        collected: PeopleAndNulls | None = vars(term).pop("_people_and_nulls", None)
        if collected is None:
            collected = cls()
            for leaf in term.leaves():
                for claim in leaf.claims:
                    collected.add_claim(claim)
                    for each in claim.slices:
                        collected.people.add(region_of(each), each)
        return collected

    def add_claim(self, claim: Claim) -> None:
        key = claim.quantity, claim.slices
        conjunction = self.claims.get(key, claim).and_also(claim)
        if conjunction is None:
            raise InvalidComposition(
                "test these nulls separately; the null of a combination is that all its leaves' "
                f"nulls hold, but '{self.claims[key]}' contradicts '{claim}'"
            )
        self.claims[key] = conjunction

    def refuse_overlap(self, other: PeopleAndNulls) -> None:
        for region, theirs in other.people.owners.items():
            if (mine := self.people.overlapping(region)) is not None:
                names = " and ".join(dict.fromkeys([slice_name(mine), slice_name(theirs)]))
                raise InvalidComposition(
                    f"the factors of a product may share people in {names}, so it need not be an "
                    "e-value; write mix(a, b), or multiply parts of a partition() or batches"
                )

    def absorb(self, other: PeopleAndNulls) -> None:
        for region, owner in other.people.owners.items():
            self.people.add(region, owner)
        for claim in other.claims.values():
            self.add_claim(claim)

    def __len__(self) -> int:
        return len(self.people.owners) + len(self.claims)


class Combination(Term):
    def __attrs_post_init__(self) -> None:
        largest, *others = sorted(map(PeopleAndNulls.take, self.operands), key=len, reverse=True)
        for other in others:
            if isinstance(self, Product):
                largest.refuse_overlap(other)
            largest.absorb(other)
        # Filling the caches from the bottom up means that no later lookup recurses.
        vars(self).update(
            _people_and_nulls=largest, digest=self.digest, first_claim=self.first_claim
        )

    def format_call(self, arguments: list[str]) -> str:
        raise NotImplementedError

    def __repr__(self) -> str:
        def format_term(term: Term, arguments: list[str]) -> str:
            text = term.format_call(arguments) if isinstance(term, Combination) else repr(term)
            return text if len(text) <= _LONGEST_REPR else text[:_LONGEST_REPR] + "..."

        return self.fold(format_term)


@node
class Product(Combination):
    """E-values on disjoint people, multiplied."""

    factors: tuple[Term, ...]

    @property
    def operands(self) -> tuple[Term, ...]:
        return self.factors

    def identity(self) -> Json:
        return {"kind": "Product", "factors": sorted(operand.digest for operand in self.factors)}

    def combine(self, operand_logs: list[float], observed: Observed) -> float:
        # An infinite factor means an outcome impossible under the null, so it overrides a zero.
        return math.inf if math.inf in operand_logs else math.fsum(operand_logs)

    def format_call(self, arguments: list[str]) -> str:
        return f"product({', '.join(arguments)})"


@node
class Mix(Combination):
    """A weighted average of e-values, which may depend on each other in any way."""

    components: tuple[Term, ...]
    weights: tuple[float, ...]

    @property
    def operands(self) -> tuple[Term, ...]:
        return self.components

    def identity(self) -> Json:
        pairs = zip((operand.digest for operand in self.components), self.weights, strict=True)
        return {"kind": "Mix", "components": encode(tuple(sorted(pairs)))}

    def combine(self, operand_logs: list[float], observed: Observed) -> float:
        total = math.fsum(self.weights)
        pairs = zip(operand_logs, self.weights, strict=True)
        return float(log_sum_exp(np.sort([log + math.log(w / total) for log, w in pairs if w])))

    def wagers(self, observed: Observed) -> Wagers:
        return Wagers.mixture_of(
            [component_wagers(p, observed) for p in self.operands], self.weights
        )

    def format_call(self, arguments: list[str]) -> str:
        if len(set(self.weights)) > 1:
            arguments = [*arguments, f"weights=[{', '.join(map(show, self.weights))}]"]
        return f"mix({', '.join(arguments)})"


def component_wagers(operand: Term, observed: Observed) -> Wagers:
    """A leaf's own wagers, or one wager for a whole product or mixture.

    Nested mixtures are not expanded, since reused terms could give exponentially many wagers.
    """
    return Wagers.single(operand.log_e(observed)) if operand.operands else operand.wagers(observed)


@node
class Combined(LogE):
    """A raw product or mixture as one statistic.

    Its sensitivity is the largest of its leaves'. A mixture changes by no more than the largest
    change in a component, and a person is in at most one factor of a product.
    """

    term: Term

    @functools.cached_property
    def _leaves(self) -> tuple[LogE, ...]:
        return tuple(leaf.statistic for leaf in self.term.leaves() if isinstance(leaf, Scalar))

    @property
    def claims(self) -> tuple[Claim, ...]:
        return tuple(claim for leaf in self._leaves for claim in leaf.claims)

    @property
    def requests(self) -> tuple[Request, ...]:
        return tuple(request for leaf in self._leaves for request in leaf.requests)

    @functools.cached_property
    def sensitivities(self) -> tuple[float, ...]:
        return (max(leaf.sensitivities[0] for leaf in self._leaves),)

    @functools.cached_property
    def float_operations(self) -> int:
        depth: int = self.term.fold(lambda _, below: 1 + max(below, default=0))
        return max(leaf.float_operations for leaf in self._leaves) + 4 * depth

    @property
    def proved(self) -> bool:
        return all(leaf.proved for leaf in self._leaves)

    @property
    def assumptions(self) -> tuple[str, ...]:
        return tuple(each for leaf in self._leaves for each in leaf.assumptions)

    def tuned(self, calibration: Calibration) -> Statistic:
        tuned = {leaf: leaf.tuned(calibration) for leaf in self._leaves}
        if all(old is new for old, new in tuned.items()):
            return self
        return Combined(rewrite(self.term, lambda v: tuned.get(v, v) if isinstance(v, LogE) else v))

    def compute(self, tallies: Tallies, blocks: Blocks) -> Floats:
        exact: Observed = {
            leaf: ObservedValue(leaf.compute(tallies, blocks)) for leaf in self._leaves
        }
        return floats([self.term.log_e(exact)])

    def __repr__(self) -> str:
        return repr(self.term)


def in_canonical_order(term: Term) -> Term:
    """An equal term whose operands are in an order that does not depend on how it was written."""

    def ordered(value: object) -> object:
        if isinstance(value, Product):
            return Product(tuple(sorted(value.factors, key=lambda factor: factor.digest)))
        if isinstance(value, Mix):
            pairs = zip(value.components, value.weights, strict=True)
            in_order = sorted(pairs, key=lambda pair: (pair[0].digest, pair[1]))
            return Mix(*zip(*in_order, strict=True))
        return value

    return rewrite(term, ordered)


def as_statistic(raw: Term) -> LogE:
    """A raw e-value as one statistic, which can then be released."""
    return raw.statistic if isinstance(raw, Scalar) else Combined(raw)
