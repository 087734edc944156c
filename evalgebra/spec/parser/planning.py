"""Parse the [planning] section: the assumptions for forecasts of power, width and sample size."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from evalgebra import _checks
from evalgebra.algebra.expressions import Analysis
from evalgebra.algebra.questions import Test, ToP
from evalgebra.algebra.study_forms import LIST, NUMBER, TEXT, TRUTH, WHOLE, ValueType
from evalgebra.data.classifiers import Classifier
from evalgebra.data.columns import Column
from evalgebra.data.dataset import slice_name
from evalgebra.data.requests import Grouped
from evalgebra.families.distributions import Distribution
from evalgebra.planning.simulation import gives_widths
from evalgebra.spec.parser.costs_and_distributions import read_distribution
from evalgebra.spec.parser.slices_and_columns import Declarations
from evalgebra.spec.parser.toml_table import TomlTable
from evalgebra.spec.study_settings import ByLevel, Planning, StatedTruth, columns_read, requests_of

_BY_COLUMN = ValueType("a table, written as truth.SLICE.COLUMN = ...", (dict,))
_TRUTH = ValueType("a rate, a list of probabilities or a distribution", (int, float, list, dict))
_BY_LEVEL = {"by": TEXT, "each": LIST}
_SHARED = {
    "truth": _BY_COLUMN,
    "shares": ValueType("a table such as { sex = [0.4, 0.6] }", (dict,)),
    "size": ValueType("a whole number, or one for each slice", (int, dict)),
    "least_cost": TRUTH,
}
_OF_A_TEST = _SHARED | {"power": NUMBER, "level": NUMBER}
_OF_AN_INTERVAL = _SHARED | {"width": NUMBER}


def read_planning(
    study: TomlTable, data: Declarations, run: Mapping[str, Analysis]
) -> dict[str, Planning]:
    planning = {}
    for entry in study.entries("planning"):
        planned = study.table("planning").find(entry.name, run, "result", entry.name)
        planning[entry.name] = _planning(entry, planned, data)
    return planning


def _planning(entry: TomlTable, planned: Analysis, data: Declarations) -> Planning:
    is_interval = gives_widths(planned._question)
    if not (is_interval or isinstance(planned._question, Test | ToP)):
        raise entry.error(
            "only an estimate, a test, a p-value or an interval can be planned; remove this"
        )
    entry.check(_OF_AN_INTERVAL if is_interval else _OF_A_TEST)
    target = "width" if is_interval else "power"
    if not entry.given("size", target):
        raise entry.error(f"needs a size to forecast at, or a {target} to find the size for")
    if entry.values.get("least_cost") and len(entry.given("size", target)) < 2:
        raise entry.error(f"needs both a size and a {target}", "least_cost")
    grouped = [request for request in requests_of(planned) if isinstance(request, Grouped)]
    by = {classifier.name: classifier for request in grouped for classifier in request.by}
    truth: dict[Column | str, StatedTruth | ByLevel] = {}
    truth.update(_truths(entry.table("truth").check_values(_BY_COLUMN), data, by))
    shares = entry.table("shares").check_values(LIST)
    for name, listed in shares.values.items():
        with shares.locating_errors(name):
            truth[name] = _checks.shares(listed, "the shares", len(_classifier(shares, name, by)))
    for column in columns_read(planned):
        if column not in truth:
            raise entry.error(
                f"says nothing about {column.name!r} in {slice_name(column.dataset)}; "
                "add truth.SLICE.COLUMN = ... with their names in this study",
                "truth",
            )
    size = entry.values.get("size")
    if isinstance(size, dict):
        sizes = entry.table("size").check_values(WHOLE)
        size = {data.slice(sizes, name, name): count for name, count in size.items()}
    return Planning(truth, size, **entry.given("power", "width", "level", "least_cost"))


def _classifier(
    entry: TomlTable, key: str, by: Mapping[str, Classifier], name: str = ""
) -> Classifier:
    if not by:
        raise entry.error("is only for cells, which a quantity has with by; remove it", key)
    return entry.find(key, by, "column of the cells called", name or key)


def _truths(
    slices: TomlTable, data: Declarations, by: Mapping[str, Classifier]
) -> Iterator[tuple[Column, StatedTruth | ByLevel]]:
    for label in slices.values:
        dataset, columns = data.slice(slices, label, label), slices.table(label)
        for name, value in columns.check_values(_TRUTH).values.items():
            column = data.column_in(dataset, columns, name, name)
            if isinstance(value, dict) and "by" in value:
                yield column, _by_level(columns.table(name).check(_BY_LEVEL), by)
            else:
                yield column, _truth(columns, name)


def _by_level(entry: TomlTable, by: Mapping[str, Classifier]) -> ByLevel:
    classifier = _classifier(entry, "by", by, entry["by"])
    if len(entry["each"]) != len(classifier):
        raise entry.error(f"needs a truth for each of {len(classifier):,} levels", "each")
    listed = TomlTable(
        dict(zip(classifier.labels, entry["each"], strict=True)), (*entry.path, "each")
    )
    truths = (_truth(listed, label) for label in listed.check_values(_TRUTH).values)
    levels = classifier.levels if isinstance(classifier.levels, tuple) else classifier.labels
    return ByLevel(classifier.name, dict(zip(levels, truths, strict=True)))


def _truth(columns: TomlTable, name: str) -> StatedTruth:
    value = columns[name]
    with columns.locating_errors(name):
        if isinstance(value, dict):
            return Distribution.of(read_distribution(columns.table(name)), "the truth")
        if isinstance(value, list):
            return _checks.shares(value, "the probabilities", len(value))
        return _checks.finite(value, "the rate")
