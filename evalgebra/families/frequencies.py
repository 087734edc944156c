"""Goodness of fit for a categorical column, such as a check for sample-ratio mismatch."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias, overload

import attrs

from evalgebra import _checks
from evalgebra.algebra.expressions import Analysis, EValue, PrivateEValue, private_leaf, raw_leaf
from evalgebra.algebra.nulls import H, Hypothesis, Unnamed
from evalgebra.algebra.question_nodes import Question
from evalgebra.algebra.study_file_schema import COLUMN, Form, errors_at, register_writer, written
from evalgebra.data.columns import Categorical
from evalgebra.data.grouping_columns import Classifier
from evalgebra.data.keys import Key, as_key
from evalgebra.estimands.base import Noiseless
from evalgebra.estimands.frequencies import AnyFit, Counts, Fit, counted_column
from evalgebra.estimands.grouped.cell_selection import Columns, Levels, parse_by
from evalgebra.estimands.grouped.marginal_tables import CellShares, Margin
from evalgebra.estimands.grouped.tallies import CellCounts, cell_tally_of
from evalgebra.families.cells import BY, Keys, Level, PrivateCellMethods, RawCellMethods, margin_of
from evalgebra.families.family import TEST_OF, PrivateTabular, Tabular
from evalgebra.families.mean import Cells, PrivateCells

_Probabilities: TypeAlias = Iterable[float] | Mapping[Any, float]


def frequencies(column: Categorical) -> Frequencies:
    """The probabilities of a column's categories, for a table or a test of goodness of fit.

    Its tests and intervals are valid at every sample size, for independent units.

    Parameters
    ----------
    column : Column
        From ``dataset.categorical(name, categories)``. A value that is not listed is left out.

    Returns
    -------
    Frequencies

    Raises
    ------
    TypeError
        If the column is not categorical.

    Examples
    --------
    >>> import evalgebra as ev
    >>> visits = ev.Dataset("visits")
    >>> fair = ev.frequencies(visits.categorical("arm", ["A", "B"])).equals([0.5, 0.5])
    >>> ev.without_privacy(fair, {visits: {"arm": ["A"] * 600 + ["B"] * 400}}).rejects(0.05)
    True
    """
    _checks.instance(column, Categorical, "the column", "dataset.categorical(name, categories)")
    return Frequencies(AnyFit(Counts(column)))


class Frequencies(Tabular):
    """The raw probabilities of a column's categories, which `frequencies` builds.

    `private` releases the count of each category, and gives `PrivateFrequencies`.
    """

    def _as_private(self, question: Question[Any]) -> PrivateFrequencies:
        return PrivateFrequencies(question)

    def by(self, columns: Columns | None = None, /, **levels: Levels) -> FrequencyCells:
        """The frequencies in each cell of a cross-classification, as one release.

        Parameters
        ----------
        columns, **levels
            The classifying columns and their public levels, as in `Mean.by`.

        Returns
        -------
        FrequencyCells
        """
        (source,) = self._question.sources
        return FrequencyCells(
            Margin.whole(CellCounts(counted_column(source), parse_by(columns, levels)))
        )

    @overload
    def equals(self, probabilities: _Probabilities) -> EValue[Unnamed]: ...
    @overload
    def equals(self, probabilities: _Probabilities, *, hypothesis: type[H]) -> EValue[H]: ...
    def equals(
        self, probabilities: _Probabilities, *, hypothesis: type[Hypothesis] | None = None
    ) -> EValue[Any]:
        """The raw e-value against the null that the categories have these probabilities.

        The test looks at each category's probability, and at each cumulative one in the listed
        order. So it is strongest when a few categories deviate, or an ordered scale has shifted.

        Parameters
        ----------
        probabilities : iterable of float, or mapping
            One for each category, in the listed order or keyed by category. They add up to 1.
        hypothesis : subclass of Hypothesis, optional
            As in `Family.at_most`.

        Returns
        -------
        EValue

        Raises
        ------
        ValueError
            If the probabilities do not match the categories, or do not add up to 1.
        """
        return raw_leaf(Noiseless(_goodness_of_fit(self, probabilities)), hypothesis)


class PrivateFrequencies(PrivateTabular):
    """The released counts of a column's categories. Every question about them is free.

    `estimate` gives a `Table` of the probabilities, and `equals` tests their fit.
    """

    @overload
    def equals(self, probabilities: _Probabilities) -> PrivateEValue[Unnamed]: ...
    @overload
    def equals(self, probabilities: _Probabilities, *, hypothesis: type[H]) -> PrivateEValue[H]: ...
    def equals(
        self, probabilities: _Probabilities, *, hypothesis: type[Hypothesis] | None = None
    ) -> PrivateEValue[Any]:
        """The e-value against the null that the categories have these probabilities.

        Parameters
        ----------
        probabilities, hypothesis
            As in `Frequencies.equals`.

        Returns
        -------
        PrivateEValue
            It costs nothing beyond the release of the counts.
        """
        return private_leaf(_goodness_of_fit(self, probabilities), hypothesis)


class FrequencyCells(RawCellMethods):
    """A raw contingency table, which `Frequencies.by` builds.

    `private` releases all its counts at once, for the cost of one, and gives
    `PrivateFrequencyCells`.
    """

    def _as_private(self, question: Question[Any]) -> PrivateFrequencyCells:
        return PrivateFrequencyCells(question)

    def share(self, category: Key) -> Cells:
        """The proportion of one category in each cell.

        Parameters
        ----------
        category : key
            One of the column's listed categories.

        Returns
        -------
        Cells
            They behave as the cells of a binary column's mean do.
        """
        return Cells(_proportion_of(self, category))


class PrivateFrequencyCells(PrivateCellMethods):
    """A released contingency table. Every question about it is free.

    `estimate` gives a `Table` of each category's proportion in each cell, and `same_across` tests
    for an association.
    """

    def cell(self, mapping: Keys | None = None, /, **keys: Level) -> PrivateFrequencies:
        """The frequencies among people with these keys, pooled over any other column.

        Parameters
        ----------
        mapping, **keys
            As in `Cells.cell`.

        Returns
        -------
        PrivateFrequencies
        """
        fixed = self._fixed_levels(mapping, keys, "cell")
        return PrivateFrequencies(CellShares(margin_of(self).source, fixed))

    def share(self, category: Key) -> PrivateCells:
        """The proportion of one category in each cell.

        Parameters
        ----------
        category : key
            One of the column's listed categories.

        Returns
        -------
        PrivateCells
            They behave as the cells of a binary column's mean do, so `logistic` takes them.
        """
        return PrivateCells(_proportion_of(self, category))


def _proportion_of(table: Analysis, category: Key) -> Margin:
    cells = margin_of(table)
    column = cell_tally_of(cells.source).column
    assert isinstance(column, Categorical)
    position = Classifier(column.name, column.categories).position(category)
    return attrs.evolve(cells, category=position)


def _goodness_of_fit(family: Analysis, probabilities: _Probabilities) -> Fit:
    question = family._question
    assert isinstance(question, AnyFit)
    source = question.source
    categories = counted_column(source).categories
    # A pandas Series is not a Mapping, but it too must be matched by key and not by position.
    if items := getattr(probabilities, "items", None):
        pairs = list(items())
        by_key = {as_key(key): value for key, value in pairs}
        if len(by_key) < len(pairs) or by_key.keys() != set(categories):
            raise ValueError(
                f"probabilities must name each category of {counted_column(source)!r} once"
            )
        probabilities = [by_key[category] for category in categories]
    return question.against(_checks.proportions(probabilities, "probabilities", len(categories)))


# The rest of this file reads and writes frequencies in a study file.
def _from_study(column: Categorical, by: Any = None) -> object:
    family = frequencies(column)
    with errors_at("by"):
        return family if by is None else family.by(by)


FREQUENCIES = Form("quantities", _from_study, frequencies=COLUMN, by=BY)
register_writer(Counts, lambda counts: FREQUENCIES(counts.column))
register_writer(AnyFit, lambda family: written(family.source))
register_writer(Fit, lambda fit: TEST_OF(fit.source, equals=fit.probabilities))
register_writer(CellCounts, lambda counts: FREQUENCIES(counts.column, by=counts.by))
