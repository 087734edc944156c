"""The rules of composition: factors share no people, and nulls do not contradict each other."""

from __future__ import annotations

import attrs

from evalgebra.algebra.e_value_nodes import Term
from evalgebra.algebra.nulls import Claim
from evalgebra.data.dataset import Dataset, region_of, slice_name
from evalgebra.errors import InvalidComposition
from evalgebra.privacy.regions import RegionIndex


@attrs.define
class PeopleAndNulls:
    """The people that a term's leaves read, and the nulls that they test."""

    people: RegionIndex[Dataset] = attrs.Factory(RegionIndex)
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
