"""Table 1 in one call, from the same tallies that means, frequencies and quantiles release."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import attrs

from evalgebra import _checks
from evalgebra.algebra.expressions import Analysis, Expression, RawExpression
from evalgebra.algebra.nodes import rewrite
from evalgebra.algebra.releases import Release, Statistic, release, statistic_of
from evalgebra.algebra.results.summary_table import SummaryTable
from evalgebra.algebra.study_file_schema import (
    COST,
    RELEASE,
    TEXT,
    Form,
    InvalidEntry,
    ValueType,
    Written,
    errors_at,
    register_writer,
    written,
)
from evalgebra.data.columns import Binary, Bounded, Categorical, Numeric
from evalgebra.data.dataset import Dataset
from evalgebra.data.formula_tree import is_person_level
from evalgebra.data.formulas import formula_of
from evalgebra.data.grouping_columns import Classifier, Ranges
from evalgebra.errors import IllTyped
from evalgebra.estimands.frequencies import Counts
from evalgebra.estimands.grouped.cell_selection import Columns, GroupingColumns, parse_by
from evalgebra.estimands.grouped.tallies import CellCounts, CellSums
from evalgebra.estimands.mean import Sums
from evalgebra.estimands.quantile import Bins, CountTree, QuantileOf
from evalgebra.estimands.table_one import QUARTILES, Described, Trait
from evalgebra.families.cells import BY
from evalgebra.families.family import Family, OfQuantile, parameter_of
from evalgebra.families.quantile import quantile
from evalgebra.inference.budget_shares import allocate
from evalgebra.privacy.costs import Cost
from evalgebra.privacy.mechanisms import Mechanism

MOST_TRAITS = 100
MOST_GROUPS = 100

Describable: TypeAlias = Binary | Bounded | Categorical | Family[OfQuantile]


def describe(columns: Mapping[str, Describable], by: Columns | None = None) -> RawSummary:
    """A paper's Table 1: each group's number of people, and a summary of each trait (variable).

    Beside each figure the result shows how much of it may be privacy noise, and it withholds a
    figure that is mostly noise. The figures describe the sample, and are not confidence intervals.

    Parameters
    ----------
    columns : mapping of labels to columns or raw quantiles
        All of one dataset or slice. A bounded column gives its mean and standard deviation, a
        binary one a percentage, and a categorical one a percentage for each category.
        ``quantile(column, 0.5, edges)`` gives the median and quartiles; about ten edges suit a
        small sample.
    by : mapping of columns to their keys or Ranges, optional
        The groups, as in `Mean.by`. With several columns, each combination is a group.

    Returns
    -------
    RawSummary
        A raw expression, for ``.private(cost)``, `allocate` or `without_privacy`. It runs to a
        `SummaryTable`.

    Raises
    ------
    TypeError
        If a value is neither such a column nor a raw quantile.
    ValueError
        If the columns are of different slices, a grouping column is `Continuous`, or there are more
        than 100 traits or groups.

    Examples
    --------
    >>> import evalgebra as ev
    >>> trial = ev.Dataset("trial")
    >>> traits = {"Age": trial.bounded("age", 18, 90), "Male": trial.binary("male")}
    >>> table_1 = ev.describe(traits, by={"arm": ["old", "new"]})
    >>> table_1.private(ev.PureDP(1)).cost.epsilon(0)
    1.0
    >>> rows = {"arm": ["old", "old", "new", "new"], "age": [50, 60, 40, 44], "male": [1, 0, 1, 1]}
    >>> round(ev.without_privacy(table_1, {trial: rows})["Age", "mean", "arm=old"].value, 1)
    55.0
    """
    if not isinstance(columns, Mapping):
        raise TypeError(
            'give each column a label, as in describe({"Age": dataset.bounded("age", 18, 90)}); '
            f"columns must be a mapping, not {type(columns).__name__}"
        )
    if not 1 <= len(columns) <= MOST_TRAITS:
        raise ValueError(f"give describe() from 1 to {MOST_TRAITS} columns")
    groups = () if by is None else _checked_groups(by)
    by_label = {_checks.text(k, "each label"): _column_or_bins(k, v) for k, v in columns.items()}
    dataset, *others = dict.fromkeys(
        (each.column if isinstance(each, Bins | CountTree) else each).dataset
        for each in by_label.values()
    )
    if others:
        raise ValueError(
            "take every column from the same dataset or slice, and form groups with by=; the "
            f"table has one number of people, but {dataset!r} and {others[0]!r} differ"
        )
    traits = tuple(Trait(label, _tallies(each, groups)) for label, each in by_label.items())
    return RawSummary(Described(dataset, traits, groups))


class RawSummary(RawExpression[SummaryTable]):
    """A raw table of descriptive statistics, which `describe` builds."""

    __slots__ = ()

    def private(
        self,
        cost: Cost,
        mechanism: Mechanism = "auto",
        temper: bool = True,
        label: str | None = None,
    ) -> Expression[SummaryTable]:
        """Release each trait's tally, with the cost divided equally among the traits.

        Parameters
        ----------
        cost : Cost
            What each person bears for the whole table. Groups hold different people, so adding
            groups adds no cost.
        mechanism, temper, label
            As in `EValue.private`, for every release of the table.

        Returns
        -------
        Expression
            It runs to a `SummaryTable`.
        """
        (allocated,) = allocate({"table": self}, cost).values()
        return self._with_releases(
            release(each.statistic, each.cost, mechanism, temper, label)
            for each in allocated._question.releases
        )

    def _with_releases(self, releases: Iterable[Release]) -> Expression[SummaryTable]:
        by_statistic: dict[object, Release] = {each.statistic: each for each in releases}
        return Expression(rewrite(self._question, lambda value: by_statistic.get(value, value)))


def _checked_groups(by: Columns) -> GroupingColumns:
    if not isinstance(by, Mapping):
        raise TypeError(
            'list the groups, as in by={"arm": ["old", "new"]}; by must be a mapping, not '
            f"{type(by).__name__}"
        )
    groups = parse_by(by, {})
    for each in groups:
        if each.is_continuous:
            raise ValueError(f"give {each.name} Ranges; a Continuous column forms no groups")
    if (count := math.prod(map(len, groups))) > MOST_GROUPS:
        raise ValueError(f"use at most {MOST_GROUPS} groups; these are {count:,}")
    return groups


def _column_or_bins(label: str, value: object) -> Binary | Bounded | Categorical | Bins | CountTree:
    if isinstance(value, Binary | Bounded | Categorical):
        return value
    if isinstance(value, Family) and isinstance(estimand := parameter_of(value), QuantileOf):
        if estimand.q not in QUARTILES.values():
            raise ValueError(
                f"write q=0.5 for {label!r}; describe() gives the median and the quartiles only"
            )
        assert isinstance(estimand.bins, Bins | CountTree)
        return estimand.bins
    if isinstance(value, Numeric):
        raise IllTyped(
            f"write dataset.bounded(name, low, high) or quantile(column, 0.5, edges) for "
            f"{label!r}; a numeric column has no bounds"
        )
    if isinstance(value, Analysis) and value._question.releases:
        raise IllTyped(f"remove .private(...) from {label!r}, and make the whole table private")
    raise IllTyped(
        f"give {label!r} a binary, bounded or categorical column of a Dataset, or "
        f"quantile(column, 0.5); it is a value of type {type(value).__name__}"
    )


def _tallies(
    trait: Binary | Bounded | Categorical | Bins | CountTree, by: GroupingColumns
) -> tuple[Statistic, ...]:
    if isinstance(trait, Categorical):
        return (CellCounts(trait, by) if by else Counts(trait),)
    if isinstance(trait, Binary | Bounded):
        return (CellSums(trait, by) if by else Sums(trait),)
    slices = [trait.column.dataset]
    by_row = [each.name for each in by if not is_person_level(each.column)]
    if by_row and (len(by_row) < len(by) or is_person_level(trait.column.name)):
        raise ValueError(
            "for quartiles, group by one value for each person, as in (col('arm') == 'new').any(); "
            f"otherwise a person's formula would see only the rows in which {by_row[0]} is given"
        )
    for each in by:
        slices = [part for whole in slices for part in _parts(whole, each)]
    columns = (attrs.evolve(trait.column, dataset=each) for each in slices)
    return tuple(attrs.evolve(trait, column=column) for column in columns)  # type: ignore[arg-type]


def _parts(dataset: Dataset, by: Classifier) -> tuple[Dataset, ...]:
    """One slice for each level. As with cells, a person with rows in several levels is left out."""
    column = formula_of(by.column)
    if isinstance(by.levels, tuple):
        return dataset.partition(column, by.levels, shared="drop")
    assert isinstance(by.levels, Ranges)
    if dataset.unit is not None and not is_person_level(by.column):
        raise ValueError(
            f"group by one value for each person, such as {column!r}.min(); a person's rows could "
            f"lie in several ranges of {by.name}, and a quantile would then count them in each"
        )
    return tuple(dataset.between(column, *edges) for edges in itertools.pairwise(by.levels.edges))


# ``spec/`` parses these two types, since they need the rest of the study file.
LABELLED_COLUMNS = ValueType('a table of labels and columns, such as { Age = "age" }', (dict,))
RELEASES = ValueType("a list of tables, each with a cost", (list,))

_QUARTILES = ValueType("a table such as { Stay = { edges = [1, 3, 7] }, Age = {} }", (dict,))


def _from_study(
    columns: dict[str, Any],
    by: Any = None,
    quartiles: Mapping[str, Any] | None = None,
    releases: Sequence[Mapping[str, Any]] | None = None,
) -> object:
    for label, bins in (quartiles or {}).items():
        with errors_at("quartiles", label):
            if label not in columns:
                raise ValueError("use one of the labels in describe")
            if not (isinstance(bins, dict) and bins.keys() <= {"edges", "resolution"}):
                raise ValueError("give edges or resolution, or {} for the default bins")
            columns[label] = quantile(columns[label], 0.5, **bins)
    raw = describe(columns, by)
    if releases is None:
        return raw
    statistics = [statistic_of(source) for source in raw._question.sources]
    if len(releases) != len(statistics):
        raise InvalidEntry(f"list {len(statistics)} releases, or give one cost", "releases")
    with errors_at("releases"):
        defaults: dict[str, Any] = {"mechanism": "auto", "temper": True, "label": None}
        pairs = zip(statistics, releases, strict=True)
        return raw._with_releases(
            release(each, **(defaults | dict(given))) for each, given in pairs
        )


_DESCRIBE = Form(
    "descriptions",
    _from_study,
    describe=LABELLED_COLUMNS,
    by=BY,
    quartiles=_QUARTILES,
    releases=RELEASES,
)
_DESCRIBE.keys |= {"in": TEXT} | RELEASE
_DESCRIBE.required.add("cost")


def _written(table: Described) -> Written:
    """The study-file entry. It lists each release, since `allocate` may make costs unequal."""
    columns, quartiles = {}, {}
    for trait in table.traits:
        columns[trait.label] = attrs.evolve(trait.statistic.column, dataset=table.dataset)
        if isinstance(trait.statistic, Bins | CountTree):
            quartiles[trait.label] = _given(written(trait.statistic), ["edges", "resolution"])
    releases = [
        _given(written(each), RELEASE) | {"cost": COST.write(each.cost)} for each in table.releases
    ]
    return _DESCRIBE(
        columns, by=table.by or None, quartiles=quartiles or None, releases=releases or None
    )


def _given(entry: Written, keys: Iterable[str]) -> dict[str, object]:
    return {key: entry.values[key] for key in keys if entry.values.get(key) is not None}


register_writer(Described, _written)
