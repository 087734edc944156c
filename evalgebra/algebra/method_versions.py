"""Versions of the fixed-sample methods, which let a method improve without keeping its old code.

One counter serves all the methods. The ledger records its value with each fixed-sample result, and
each method states the version in which its numbers last changed. ``docs/ledger.md`` lists the
changes.
"""

from __future__ import annotations

import numpy as np

from evalgebra.algebra.nodes import Node, children, walk
from evalgebra.algebra.releases import Observed
from evalgebra.stats.concentration.mean_intervals import EXTRA_SEARCH_ABOVE_SIZE

METHOD_VERSION = 3
"""To change a method's numbers, increase this and return it from `version_of_last_change`."""


class Versioned(Node):
    """A node whose numbers come from a method that a later version may improve."""

    def version_of_last_change(self, observed: Observed) -> int:
        """The last version that may have changed this node's numbers for these released values.

        The audit excuses a mismatch in a result recorded before this version, so keep the number
        as low as possible.
        """
        return 1


def versioned_nodes(question: Node) -> list[Versioned]:
    return [each for each in walk([question], children) if isinstance(each, Versioned)]


def version_of_mean_intervals(observed: Observed) -> int:
    """Return 2 for a large sample, where version 2 changed the search for a mean's limits."""
    total = sum(float(np.abs(each.values).sum()) for each in observed.values())
    # The total of all the released values bounds the size of every slice.
    return 2 if total > EXTRA_SEARCH_ABOVE_SIZE else 1
