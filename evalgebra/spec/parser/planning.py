"""Parse the [planning] section: the assumptions for forecasts of power, width and sample size.

A *truth* is what a forecast assumes about a column: a rate, probabilities or a distribution. For a
grouping column that is listed in ``by``, ``shares`` gives the proportion of people at each level.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from evalgebra import _checks
from evalgebra.algebra.expressions import Analysis
from evalgebra.algebra.releases import statistic_of
from evalgebra.algebra.study_file_schema import (
    BOOLEAN,
    DISTRIBUTION,
    LIST,
    NUMBER,
    TEXT,
    WHOLE,
    ValueType,
)
from evalgebra.data.columns import Column
from evalgebra.data.dataset import slice_name
from evalgebra.data.grouping_columns import Classifier
from evalgebra.data.requested_sums import LifeTableCounts, PerCellRequest
from evalgebra.families.distributions import Distribution
from evalgebra.planning.population import outcome_columns
from evalgebra.planning.simulated_cells import CENSORING, level_keys, planned_requests
from evalgebra.planning.simulation import gives_intervals, has_power
from evalgebra.spec.parser.costs_and_distributions import distribution_family, read_distribution
from evalgebra.spec.parser.slices_and_columns import SlicesAndColumns
from evalgebra.spec.parser.toml_table import TomlTable
from evalgebra.spec.study_settings import (
    INVERSE_LINKS,
    ByLevel,
    CellTruth,
    ConstantTruth,
    LinearPredictor,
    Planning,
    VaryingDistribution,
)

_BY_COLUMN = ValueType("a table, written as truth.SLICE.COLUMN = ...", (dict,))
_TRUTH = ValueType("a rate, a list of probabilities or a distribution", (int, float, list, dict))
_BY_LEVEL = {"by": TEXT, "each": LIST}
_PREDICTOR = {
    "link": TEXT,
    "intercept": NUMBER,
    "coefficients": ValueType('a table such as { age = 0.02, "arm=new" = -0.4 }', (dict,)),
}
_COMMON_KEYS = {
    "truth": _BY_COLUMN,
    "shares": ValueType("a table such as { sex = [0.4, 0.6] }", (dict,)),
    "covariates": ValueType("a table with a distribution for each continuous column", (dict,)),
    CENSORING: DISTRIBUTION,
    "size": ValueType("a whole number, or one for each slice", (int, dict)),
    "least_cost": BOOLEAN,
}
_TEST_KEYS = {"power": NUMBER, "level": NUMBER}
_INTERVAL_KEYS = {"width": NUMBER}


def read_planning(
    study: TomlTable, data: SlicesAndColumns, results: Mapping[str, Analysis]
) -> dict[str, Planning]:
    planning = {}
    for entry in study.entries("planning"):
        planned = study.table("planning").find(entry.name, results, "result", entry.name)
        planning[entry.name] = _planning(entry, planned, data)
    return planning


def _planning(entry: TomlTable, planned: Analysis, data: SlicesAndColumns) -> Planning:
    is_interval, is_test = gives_intervals(planned._question), has_power(planned._question)
    if not (is_interval or is_test):
        raise entry.error(
            "only an estimate, a test, a p-value or an interval can be planned; remove this"
        )
    entry.check(
        _COMMON_KEYS | (_INTERVAL_KEYS if is_interval else {}) | (_TEST_KEYS if is_test else {})
    )
    if "width" in entry and "power" in entry:
        raise entry.error("takes a power or a width, and not both; remove one")
    target = "width" if is_interval and "power" not in entry else "power"
    if not entry.given("size", target):
        raise entry.error(f"needs a size, for a forecast, or a {target}, to find the size")
    if entry.values.get("least_cost") and len(entry.given("size", target)) < 2:
        raise entry.error(f"needs both a size and a {target}", "least_cost")
    truth, size = _truths(entry, planned, data), entry.values.get("size")
    if isinstance(size, dict):
        sizes = entry.table("size").check_values(WHOLE)
        size = {data.slice(sizes, name, name): count for name, count in size.items()}
    return Planning(truth, size, **entry.given("power", "width", "level", "least_cost"))


def _truths(
    entry: TomlTable, planned: Analysis, data: SlicesAndColumns
) -> dict[Column | str, CellTruth]:
    statistics = map(statistic_of, planned._question.sources)
    requests = [request for each in statistics for request in planned_requests(each).values()]
    grouped = [request for request in requests if isinstance(request, PerCellRequest)]
    by = {grouping.name: grouping for request in grouped for grouping in request.by}
    continuous = [str(each.column.name) for request in grouped for each in request.covariates]
    truth: dict[Column | str, CellTruth] = {}
    slices = entry.table("truth").check_values(_BY_COLUMN)
    for slice_key in slices.values:
        dataset, columns = data.slice(slices, slice_key, slice_key), slices.table(slice_key)
        for name in columns.check_values(_TRUTH).values:
            column = data.column_in(dataset, columns, name, name)
            truth[column] = _cell_truth(columns, name, by, continuous)
    covariates = entry.table("covariates").check_values(DISTRIBUTION)
    for name in covariates.values:
        covariates.find(name, dict.fromkeys(continuous), "continuous column or weight", name)
        truth[name] = _cell_truth(covariates, name, by, ())
    if CENSORING in entry:
        if not any(isinstance(each.request, LifeTableCounts) for each in grouped):
            raise entry.error("is only for a survival analysis; remove it", CENSORING)
        truth[CENSORING] = _cell_truth(entry, CENSORING, by, continuous)
    shares = entry.table("shares").check_values(LIST)
    for name, listed in shares.values.items():
        with shares.locating_errors(name):
            levels = len(_grouping_column(shares, name, by))
            truth[name] = _checks.proportions(listed, "the shares", levels)
    for column in outcome_columns(requests):
        if column not in truth:
            raise entry.error(
                f"says nothing about {column.name!r} in {slice_name(column.dataset)}; "
                "add truth.SLICE.COLUMN = ..., with the names that this study gives them",
                "truth",
            )
    return truth


def _grouping_column(
    entry: TomlTable, key: str, by: Mapping[str, Classifier], name: str = ""
) -> Classifier:
    if not by:
        raise entry.error("applies only to a quantity that is grouped with by; remove it", key)
    return entry.find(key, by, "grouping column called", name or key)


def _cell_truth(
    table: TomlTable, name: str, by: Mapping[str, Classifier], continuous: Sequence[str]
) -> CellTruth:
    if not isinstance(table[name], dict):
        return _constant_truth(table, name)
    entry = table.table(name)
    if "by" in entry:
        return _by_level(entry.check(_BY_LEVEL), by)
    if entry.given(*_PREDICTOR):
        return _predictor(entry, by, continuous)
    varying = [key for key, value in entry.values.items() if isinstance(value, dict)]
    if not varying:
        return _constant_truth(table, name)
    # Check only the names. The 0 stands in for parameters that depend on the covariates.
    distribution_family(TomlTable({**entry.values, **dict.fromkeys(varying, 0)}, entry.path))
    parameters = {key: value for key, value in entry.values.items() if key != "distribution"}
    parameters |= {key: _predictor(entry.table(key), by, continuous) for key in varying}
    return VaryingDistribution(entry["distribution"], parameters)


def _predictor(
    entry: TomlTable, by: Mapping[str, Classifier], continuous: Sequence[str]
) -> LinearPredictor:
    entry.check(_PREDICTOR).find("link", INVERSE_LINKS, "link")
    known: dict[str, list[tuple[str, object]]] = {}
    for name in continuous:
        known |= {name: [(name, None)], f"{name}^2": [(name, None), (name, None)]}
    for name, each in by.items():
        levels = zip(each.labels, level_keys(each), strict=True)
        known |= {f"{name}={label}": [(name, key)] for label, key in levels}
    terms = entry.table("coefficients").check_values(NUMBER)
    factors = {}
    for term in terms.values:
        parts = [term] if term in known else term.split(":")
        factors[term] = [f for part in parts for f in terms.find(term, known, "term", part)]
    return LinearPredictor(entry["link"], entry["intercept"], terms.values, factors)


def _by_level(entry: TomlTable, by: Mapping[str, Classifier]) -> ByLevel:
    grouping = _grouping_column(entry, "by", by, entry["by"])
    if len(entry["each"]) != len(grouping):
        raise entry.error(f"needs a truth for each of {len(grouping):,} levels", "each")
    listed = TomlTable(
        dict(zip(grouping.labels, entry["each"], strict=True)), (*entry.path, "each")
    )
    truths = (_constant_truth(listed, label) for label in listed.check_values(_TRUTH).values)
    return ByLevel(grouping.name, dict(zip(level_keys(grouping), truths, strict=True)))


def _constant_truth(columns: TomlTable, name: str) -> ConstantTruth:
    value = columns[name]
    with columns.locating_errors(name):
        if isinstance(value, dict):
            return Distribution.of(read_distribution(columns.table(name)), "the truth")
        if isinstance(value, list):
            return _checks.proportions(value, "the probabilities", len(value))
        return _checks.finite(value, "the rate")
