"""Versions of the one-look methods, which let a method improve without its old code being kept.

One counter serves all the methods. The ledger records its value with each one-look result, and each
method says at which value its numbers last changed. ``docs/ledger.md`` lists the changes.
"""

from __future__ import annotations

import numpy as np

from evalgebra.algebra.nodes import Node, children, walk
from evalgebra.algebra.releases import Observed
from evalgebra.stats.concentration.mean_intervals import LARGE_SAMPLE

METHOD_VERSION = 2
"""To change a method's numbers, raise this, and return it from that method's `last_changed`."""


class Versioned(Node):
    """A node whose numbers come from a method that a later version may improve."""

    def last_changed(self, observed: Observed) -> int:
        """The last version that may have changed its numbers, for these released values.

        The audit accepts other numbers from an earlier version, so this should be no higher than
        it has to be.
        """
        return 1


def versioned_parts(question: Node) -> list[Versioned]:
    return [each for each in walk([question], children) if isinstance(each, Versioned)]


def search_last_changed(observed: Observed) -> int:
    """The search for a mean's limits changed for large samples. No slice exceeds this total."""
    total = sum(float(np.abs(seen.values).sum()) for seen in observed.values())
    return 2 if total > LARGE_SAMPLE else 1
