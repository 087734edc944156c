"""Replay the releases of a function that an earlier version named by all that it held."""

from __future__ import annotations

import attrs

from evalgebra.algebra.families.units import callers_in
from evalgebra.algebra.functions import Function
from evalgebra.algebra.nodes import N, rewrite
from evalgebra.ledger.file import Ledger


def as_recorded(root: N, ledger: Ledger) -> N:
    """The same query, with each function under its former name if the ledger has that already."""
    callers = {each.function: each for each in callers_in(root)}
    if not callers:
        return root
    with ledger.transaction(write=False) as transaction:
        found = transaction.select("kind = 'release' AND instr(body, '\"Function\"')")
        recorded = {
            Function(row["function"]["name"], row["function"]["fingerprint"])
            for record in found
            for row in record.body["query"]
            if "function" in row
        }
    names = {function.name for function in recorded}
    renamed = {
        function: former
        for function, statistic in callers.items()
        if function not in recorded
        and function.name in names
        and (former := function.formerly(statistic.arguments)) in recorded
    }

    def change(value: object) -> object:
        if isinstance(value, Function) and value in renamed:
            return attrs.evolve(value, fingerprint=renamed[value].fingerprint)
        return value

    return rewrite(root, change) if renamed else root
