"""The rules of composition: factors share no people, and nulls do not contradict."""

from __future__ import annotations

import attrs

from evalgebra.algebra.nulls import Claim
from evalgebra.algebra.terms import Term
from evalgebra.data.dataset import Dataset, region_of, slice_name
from evalgebra.errors import InvalidComposition
from evalgebra.privacy.region_index import RegionIndex


@attrs.define
class PeopleAndNulls:
    """The people and the nulls below a term."""

    people: RegionIndex[Dataset] = attrs.Factory(RegionIndex)
    claims: dict[object, Claim] = attrs.Factory(dict)

    @classmethod
    def take(cls, term: Term) -> PeopleAndNulls:
        """A term's footprint, to be changed at will.

        A parent takes over its child's footprint instead of copying it, which keeps a long chain of
        ``*`` linear. A term that is used a second time builds another.
        """
        footprint: PeopleAndNulls | None = vars(term).pop("_footprint", None)
        if footprint is None:
            footprint = cls()
            for leaf in term.leaves():
                for claim in leaf.claims:
                    footprint.assert_claim(claim)
                    for each in claim.slices:
                        footprint.people.add(region_of(each), each)
        return footprint

    def assert_claim(self, claim: Claim) -> None:
        key = claim.quantity, claim.slices
        both = self.claims.get(key, claim).and_also(claim)
        if both is None:
            raise InvalidComposition(
                f"the null of a combination is that all its leaves' nulls hold, but "
                f"'{self.claims[key].text}' contradicts '{claim.text}'; test them separately"
            )
        self.claims[key] = both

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
            self.assert_claim(claim)

    def __len__(self) -> int:
        return len(self.people.owners) + len(self.claims)
