"""Identify the functions in a monitor's test."""

from __future__ import annotations

from evalgebra.algebra.nodes import N
from evalgebra.ledger.file import Ledger
from evalgebra.ledger.function_identity import identify


def as_recorded(root: N, ledger: Ledger) -> N:
    return identify([root], ledger, create_key=True)[0]
