"""Replay the releases of a function that an earlier version named by all that it held."""

from __future__ import annotations

from evalgebra.algebra.families.units import callers_in
from evalgebra.algebra.functions import Function
from evalgebra.algebra.nodes import N, rewrite
from evalgebra.ledger.file import Ledger


def as_recorded(root: N, ledger: Ledger) -> N:
    """The same query, with each function under its former name if the ledger has that already.

    It refuses a function whose name may tell of what it does not read, unless the ledger has it.
    """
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
    names = {f: f.beside(recorded, statistic.arguments) for f, statistic in callers.items()}
    if all(old is new for old, new in names.items()):
        return root
    return rewrite(root, lambda value: names[value] if isinstance(value, Function) else value)
