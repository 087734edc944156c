"""Parse the inline tables that give a privacy cost, a set of bets or a distribution."""

from __future__ import annotations

from typing import Any

from evalgebra.algebra.study_file_schema import NUMBER, TEXT, WHOLE
from evalgebra.families.distributions import Distribution, FrozenDistribution, scipy_family
from evalgebra.privacy.costs import RDP, ZCDP, ApproxDP, Cost, PureDP
from evalgebra.spec.parser.toml_table import TomlTable
from evalgebra.spec.toml_syntax import suggestion
from evalgebra.stats.betting.strategies import Bets

_MEASURES: dict[tuple[str, ...], type[Cost]] = {
    ("epsilon",): PureDP,
    ("delta", "epsilon"): ApproxDP,
    ("epsilon", "order"): RDP,
    ("rho",): ZCDP,
}


def read_cost(entry: TomlTable) -> Cost:
    entry.check({key: NUMBER for keys in _MEASURES for key in keys})
    if (measure := _MEASURES.get(tuple(sorted(entry.values)))) is None:
        raise entry.error("needs epsilon; or epsilon and delta; or order and epsilon; or rho")
    with entry.locating_errors():
        return measure(**entry.values)


def read_bets(entry: TomlTable) -> Bets:
    """Read the arguments of `Bets.uniform`: the largest bet, and the number of bets."""
    entry.check({"c": NUMBER, "points": WHOLE})
    with entry.locating_errors():
        return Bets.uniform(entry["c"], **entry.given("points"))


def distribution_family(entry: TomlTable) -> Any:
    """Return the named univariate family of ``scipy.stats``, whose parameters must be numbers."""
    from scipy import stats  # slow to import

    name = entry["distribution"]
    if (family := scipy_family(name)) is None:
        advice = suggestion(str(name), filter(scipy_family, dir(stats)))
        raise entry.error(f"scipy.stats has no distribution {name!r}; {advice}", "distribution")
    shapes = (family.shapes or "").replace(",", " ").split()
    optional = ["loc"] if Distribution(name, ()).discrete else ["loc", "scale"]
    entry.check({"distribution": TEXT} | dict.fromkeys(shapes + optional, NUMBER))
    for key in shapes:
        _ = entry[key]  # raises if it is missing
    return family


def read_distribution(entry: TomlTable) -> FrozenDistribution:
    family = distribution_family(entry)
    parameters = {key: value for key, value in entry.values.items() if key != "distribution"}
    with entry.locating_errors():
        frozen: FrozenDistribution = family(**parameters)
        Distribution.of(frozen, "the distribution")
    return frozen
