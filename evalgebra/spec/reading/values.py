"""The small inline tables: costs, bets and distributions; and the keys that make a release."""

from __future__ import annotations

from typing import Any

from evalgebra.algebra.distributions import Distribution, Frozen, scipy_family
from evalgebra.privacy.costs import RDP, ZCDP, ApproxDP, Cost, PureDP
from evalgebra.spec.reading.entry import NUMBER, TEXT, TRUTH, WHOLE, Entry, ValueType, suggestion
from evalgebra.stats.bets import Bets

COST = ValueType("a table such as { epsilon = 1 } or { order = 2, epsilon = 0.5 }", (dict,))
BETS = ValueType("a table such as { c = 0.2 }", (dict,))
DISTRIBUTION = ValueType('a table such as { distribution = "norm", loc = 0, scale = 1 }', (dict,))
RELEASE = {"cost": COST, "mechanism": TEXT, "temper": TRUTH, "label": TEXT}

_MEASURES: dict[tuple[str, ...], type[Cost]] = {
    ("epsilon",): PureDP,
    ("delta", "epsilon"): ApproxDP,
    ("epsilon", "order"): RDP,
    ("rho",): ZCDP,
}


def read_cost(entry: Entry) -> Cost:
    """The keys tell the measure."""
    entry.check({key: NUMBER for keys in _MEASURES for key in keys})
    if (measure := _MEASURES.get(tuple(sorted(entry.values)))) is None:
        raise entry.mistake("needs epsilon; or epsilon and delta; or order and epsilon; or rho")
    with entry.blamed():
        return measure(**entry.values)


def read_bets(owner: Entry) -> Bets | None:
    if "bets" not in owner:
        return None
    entry = owner.table("bets").check({"c": NUMBER, "points": WHOLE})
    with entry.blamed():
        return Bets.uniform(entry["c"], **entry.given("points"))


def read_distribution(entry: Entry) -> Frozen:
    """Only a univariate family of ``scipy.stats`` can be named, and only numbers are passed."""
    from scipy import stats  # slow to import

    name = entry["distribution"]
    if (family := scipy_family(name)) is None:
        advice = suggestion(str(name), filter(scipy_family, dir(stats)))
        raise entry.mistake(f"scipy.stats has no distribution {name!r}; {advice}", "distribution")
    shapes = (family.shapes or "").replace(",", " ").split()
    optional = ["loc"] if Distribution(name, ()).discrete else ["loc", "scale"]
    entry.check({"distribution": TEXT} | dict.fromkeys(shapes + optional, NUMBER))
    with entry.blamed():
        frozen: Frozen = family(**{key: entry[key] for key in shapes}, **entry.given(*optional))
        Distribution.of(frozen, "the distribution")
    return frozen


def released(entry: Entry, value: Any, already_private: bool = False) -> Any:
    """``value.private(...)`` if the entry has a cost, and else the value as it is."""
    options = entry.given("mechanism", "temper", "label")
    if "cost" not in entry:
        for key in options:
            raise entry.mistake("has no effect without a cost; put it beside the cost", key)
        return value
    if already_private:
        raise entry.mistake("what this is made of already has a cost; keep one of the two", "cost")
    cost = read_cost(entry.table("cost"))
    with entry.blamed():
        return value.private(cost, **options)
