"""The public `Dataset` class: the name of a table, and the slices and columns cut from it."""

from __future__ import annotations

import datetime as dt
import decimal
import functools
import itertools
from collections.abc import Iterable
from typing import Literal, TypeAlias, overload

import attrs

from evalgebra import _checks
from evalgebra.data.columns import Binary, Bounded, Categorical, Numeric
from evalgebra.data.formula_tree import Derived, Variable, is_person_level
from evalgebra.data.formulas import (
    Formula,
    Logical,
    PersonMean,
    check_keys,
    condition_of,
    variable_of,
)
from evalgebra.data.keys import (
    Key,
    as_key,
    distinct_keys,
    from_numpy_time,
    key_text,
    parse_text_key,
)
from evalgebra.data.slice_filters import Cohort, FairPart, Part, Step, Where, between, is_row_filter
from evalgebra.data.slice_overlap import canonical_form, implied_ranges, stable_as_log_grows
from evalgebra.privacy.population_regions import AxisRange, Region

Shared: TypeAlias = Literal["first", "drop", "earliest"]
"""What a partition does with a person who is seen in several of its parts."""

MAX_STEPS = 32
MAX_CATEGORIES = 256
MAX_KEYS = 100_000
MAX_KEYS_IF_SHARED = 1_000


@attrs.frozen(repr=False, cache_hash=True)
class Dataset:
    """The name of one fixed table, or of a slice or batch of it. It holds no data.

    An `Evaluator` binds it to a table. The methods return new datasets and columns. Every key,
    bound and category that they take is public, so it must not come from the data.

    Parameters
    ----------
    name : str
        The name under which the ledger knows the table. It must always mean the same table: a
        release that the ledger holds is replayed even if the data has changed.
    unit : str, optional
        The column that identifies a person. All of a person's rows are then protected together, and
        count as one observation. By default each row is protected on its own.

    Examples
    --------
    >>> Dataset("survey").where(site="A").between("age", 18, 65)
    Dataset('survey').between('age', 18, 65).where(site='A')
    """

    name: str
    unit: str | None = None
    # Ledgers and pickles store the batch's key under this name. Read it with `batch_of`.
    arrival: str | None = attrs.field(default=None, kw_only=True, alias="_arrival")
    steps: tuple[Step, ...] = attrs.field(default=(), kw_only=True, alias="_steps")

    def __attrs_post_init__(self) -> None:
        _checks.text(self.name, "a dataset's name")
        if self.unit is not None:
            _checks.text(self.unit, "unit")
        if len(self.steps) > MAX_STEPS:
            raise ValueError(f"a slice of {self.name!r} may have at most {MAX_STEPS} steps")

    def where(self, /, **keys: Key) -> Dataset:
        """Keep the rows that have a given value in each of some columns.

        Parameters
        ----------
        **keys : str, number, bool or date
            For each column, the value to match. If a column's name is not a Python identifier,
            write ``where(**{"study site": "A"})``.

        Returns
        -------
        Dataset
            The slice.

        Examples
        --------
        >>> Dataset("trial").where(arm="new")
        Dataset('trial').where(arm='new')
        """
        if not keys:
            raise ValueError("where() needs a column and a key, such as where(site='A')")
        return self._with_steps(
            *(Where(_column_name(c), as_key(k, f"the key of {c!r}")) for c, k in keys.items())
        )

    def between(self, column: str | Formula, low: Key, high: Key) -> Dataset:
        """Keep the rows with ``low <= value < high``.

        Parameters
        ----------
        column : str or Formula
            A column of numbers or dates, or a formula.
        low, high : number or date
            The ends of the range, which excludes ``high``. A date may be ISO 8601 text.

        Returns
        -------
        Dataset
            The slice.

        Raises
        ------
        ValueError
            If ``low`` is not below ``high``.
        """
        step = between(checked_variable(self, column), low, high)
        check_keys(step.column, [step.low])
        return self._with_steps(step)

    def filter(self, condition: Logical) -> Dataset:
        """Keep the rows for which a condition is true.

        Parameters
        ----------
        condition : Condition
            A condition built from `col`. A row for which it is missing is left out. A condition on
            people, such as ``(col("spend") > 0).any()``, keeps all the rows of those who meet it.

        Returns
        -------
        Dataset
            The slice.

        Raises
        ------
        TypeError
            If ``condition`` is not a condition.

        Examples
        --------
        >>> from evalgebra.data.formulas import col
        >>> Dataset("survey").filter(col("bmi") >= 30)
        Dataset('survey').filter(col('bmi') >= 30)
        """
        tree, kept_value = condition_of(condition, "filter()"), True
        while tree.operator == "~":
            tree, kept_value = tree.subformulas[0], not kept_value
        return self._with_steps(Where(checked_variable(self, tree), float(kept_value)))

    def partition(
        self,
        column: str | Formula,
        keys: Iterable[Key],
        *,
        shared: Shared = "first",
        time: str | Formula | None = None,
    ) -> tuple[Dataset, ...]:
        """Divide the people into slices that share nobody, such as the arms of a trial.

        Releases on different parts do not add up in the budget, and their e-values can be
        multiplied.

        Parameters
        ----------
        column : str or Formula
            What to divide by.
        keys : iterable of str, numbers or dates
            The public value of each part. A row that matches none is left out.
        shared : {"first", "drop", "earliest"}, default "first"
            With a unit, what to do with a person whose rows match several keys. "earliest" puts
            them, with all their rows, in the part of their earliest row by ``time``, and leaves
            them out if that gives several parts or none. "drop" leaves them out. "first" puts them
            in the first listed of their parts, which biases a comparison unless nobody is shared.
        time : str or Formula, optional
            The numbers or dates that order a person's rows. It goes with ``shared="earliest"``.

        Returns
        -------
        tuple of Dataset
            One slice for each key, in the order of the keys.

        Raises
        ------
        ValueError
            If a key is repeated, or only one of ``shared="earliest"`` and ``time`` is given.

        Examples
        --------
        >>> new, old = Dataset("trial").partition("arm", ["new", "old"])
        """
        variable = checked_variable(self, column)
        if shared not in ("first", "drop", "earliest"):
            raise ValueError(f"shared must be 'first', 'drop' or 'earliest', not {shared!r}")
        if (shared == "earliest") != (time is not None):
            raise ValueError("shared='earliest' and time= go together: time names what is earliest")
        row_time = None if time is None else checked_variable(self, time)
        if row_time is not None and is_person_level(row_time):
            raise TypeError(f"time must order a person's rows, but {row_time} is the same for all")
        can_be_shared = self.unit is not None and not is_person_level(variable)
        listed = distinct_keys(keys, "keys", MAX_KEYS_IF_SHARED if can_be_shared else MAX_KEYS)
        check_keys(variable, listed)
        if not can_be_shared:
            return tuple(self._with_steps(Where(variable, key, listed=True)) for key in listed)
        if shared == "first":
            return tuple(self._with_steps(Part(variable, listed, i)) for i in range(len(listed)))
        return tuple(
            self._with_steps(FairPart(variable, listed, i, row_time)) for i in range(len(listed))
        )

    def batch(self, key: Key) -> Dataset:
        """Name a batch of new people, which is bound to a table of its own.

        You declare that these people are in no other batch. This is not checked, and both privacy
        and validity depend on it.

        Parameters
        ----------
        key : str, number or date
            The batch's public name, such as its week.

        Returns
        -------
        Dataset
            The batch, which can be sliced like any dataset.

        Raises
        ------
        ValueError
            If this dataset is already a batch.
        """
        if batch_of(self) is not None:
            raise ValueError(
                f"call batch() on the dataset itself; {_checks.described(self)} is already a batch"
            )
        return attrs.evolve(self, _arrival=batch_key(key))

    @overload
    def binary(self, name: PersonMean) -> Bounded: ...  # type: ignore[overload-overlap]
    @overload
    def binary(self, name: str | Formula, true: Key | None = None) -> Binary: ...
    def binary(self, name: str | Formula, true: Key | None = None) -> Binary | Bounded:
        """Declare a yes-or-no column, whose mean is a proportion.

        Parameters
        ----------
        name : str or Formula
            A column of 0/1, yes/no or true/false, or a condition. Other numbers are clamped to
            [0, 1], and missing values are dropped.
        true : str, number or date, optional
            The value that counts as 1, in a column that is coded in some other way. Every other
            value that is not missing then counts as 0.

        Returns
        -------
        Binary or Bounded
            The column. A person's average, ``col(name).mean()``, is a fraction, so it gives a
            `Bounded` column from 0 to 1.

        Examples
        --------
        >>> Dataset("survey").binary("sex", true="F")
        Dataset('survey').binary('sex', true='F')
        """
        variable = checked_variable(self, name)
        if true is not None:
            check_keys(variable, [true := as_key(true, "true")])
        elif isinstance(variable, Derived) and variable.operator == "mean":
            return Bounded(self, variable, 0.0, 1.0)
        return Binary(self, variable, true)

    def bounded(self, name: str | Formula, low: float, high: float) -> Bounded:
        """Declare a column of numbers with public bounds.

        A value outside the bounds is replaced by the nearer one, so results are about the clamped
        values. With a unit, each row is clamped, and a person's rows are then averaged.

        Parameters
        ----------
        name : str or Formula
            The column. Missing values are dropped.
        low, high : float
            Finite bounds in the column's own units, which must not come from the data. The noise
            grows in proportion to ``high - low``.

        Returns
        -------
        Bounded
            The column.

        Raises
        ------
        ValueError
            If the bounds are not finite, or ``low`` is not below ``high``.
        """
        variable = checked_variable(self, name)
        return Bounded(self, variable, _checks.finite(low, "low"), _checks.finite(high, "high"))

    def categorical(self, name: str | Formula, categories: Iterable[Key]) -> Categorical:
        """Declare a column with a public list of categories.

        Parameters
        ----------
        name : str or Formula
            The column.
        categories : iterable of str, numbers or dates
            From 2 to 256 different values, in the order in which results list them. Any other value
            counts as missing.

        Returns
        -------
        Categorical
            The column.

        Raises
        ------
        ValueError
            If a category is repeated, or there are too few or too many.
        """
        listed = distinct_keys(categories, "categories", MAX_CATEGORIES, least=2)
        check_keys(variable := checked_variable(self, name), listed)
        return Categorical(self, variable, listed)

    def numeric(self, name: str | Formula) -> Numeric:
        """Declare a column of numbers with no bounds.

        Use it with methods that limit each person's influence in another way, such as
        `likelihood_ratio` or `from_p_value`. A mean needs `bounded`.

        Parameters
        ----------
        name : str or Formula
            The column. Missing values are dropped.

        Returns
        -------
        Numeric
            The column.
        """
        return Numeric(self, checked_variable(self, name))

    def _with_steps(self, *steps: Step) -> Dataset:
        # Row filters commute, so they are sorted: equivalent slices are then one release.
        # A step that looks at all of a person's rows does not commute with them.
        ordered: list[Step] = []
        for commute, run in itertools.groupby(self.steps + steps, is_row_filter):
            group = list(run)
            ordered += sorted(set(group), key=_step_order) if commute else group
        return attrs.evolve(self, _steps=tuple(ordered))

    def __repr__(self) -> str:
        unit = "" if self.unit is None else f", unit={self.unit!r}"
        return f"Dataset({self.name!r}{unit}){_batch_and_steps_text(self)}"


def _column_name(column: object) -> str:
    return _checks.text(column, "a column's name")


def checked_variable(dataset: Dataset, column: object) -> Variable:
    """A column's name or a formula, checked for use with this dataset."""
    variable = variable_of(column)
    if dataset.unit is None and is_person_level(variable):
        raise ValueError(
            f"{variable} is about a person's rows, but {dataset.name!r} does not say who they are; "
            f"write Dataset({dataset.name!r}, unit=...)"
        )
    return variable


def _step_order(step: Step) -> tuple[bool, str, str]:
    # This order is part of a release's identity, so it must not depend on how a step is displayed.
    fields = (type(step).__name__, *canonical_form(step))
    return isinstance(step.column, Derived), str(fields[1]), "|".join(map(str, fields))


def entry_cohort(
    dataset: Dataset,
    column: str,
    low: Key,
    high: Key,
    follow_up: float | dt.timedelta | None = None,
    reader: str = "",
) -> Dataset:
    """Restrict a slice to the people whose earliest time in the whole table is in [low, high).

    The slice keeps all their rows, or those less than ``follow_up`` after that time. For dates,
    ``follow_up`` is a ``timedelta`` or days. Disjoint windows of one column share no person.

    ``reader`` identifies the monitor that reads the window from a *log*, a table that grows. If new
    rows can move a person between slices, different monitors share no release, and their costs add.
    """
    window = between(name := _column_name(column), low, high)
    if isinstance(follow_up, dt.timedelta):
        if isinstance(window.low, float):
            raise TypeError(f"the window of {name!r} is in numbers, so follow_up must be a number")
        follow_up = follow_up / dt.timedelta(days=1)
    span = None if follow_up is None else _checks.positive(follow_up, "follow_up")
    if dataset.unit is None:
        return dataset._with_steps(window)
    if any(isinstance(step, Cohort) for step in dataset.steps):
        raise ValueError(
            f"give one window of entry at most; {_checks.described(dataset)} already has a window "
            "of entry"
        )
    reader = "" if stable_as_log_grows(dataset.steps, name) else reader
    cohort = Cohort(name, window.low, window.high, span, reader)
    return attrs.evolve(dataset, _steps=(cohort, *dataset.steps))


def _batch_and_steps_text(dataset: Dataset) -> str:
    batch = "" if (key := batch_of(dataset)) is None else f".batch({key!r})"
    return batch + "".join(map(repr, dataset.steps))


def batch_of(dataset: Dataset) -> str | None:
    return dataset.arrival


def batch_key(key: object) -> str:
    """A batch's key as text, so that ``7`` in Python and ``--key 7`` are the same batch."""
    key = from_numpy_time(key)
    return key_text(key if isinstance(key, dt.date) else as_key(key, "a batch's key"))


def canonical_batch_key(key: str) -> str:
    """One form for batch keys that may be two spellings of one key, such as ``7`` and ``07``."""
    parsed = parse_text_key(key)
    if isinstance(parsed, float):
        exact = decimal.Context(
            prec=len(key), Emax=decimal.MAX_EMAX, Emin=decimal.MIN_EMIN, traps=[]
        )
        return str(exact.create_decimal(parsed if key.isalpha() else key).normalize(exact))
    try:
        timestamp = dt.datetime.fromisoformat(key)
        return batch_key(
            timestamp.astimezone(dt.UTC).replace(tzinfo=None) if timestamp.tzinfo else timestamp
        )
    except (ValueError, OverflowError):
        return key


def slice_name(dataset: Dataset) -> str:
    """A slice as the ledger names it, such as ``survey.where(sex=0)``."""
    return dataset.name + _batch_and_steps_text(dataset)


def table_of(dataset: Dataset) -> Dataset:
    """The whole dataset or batch that a slice is cut from. Data is bound to this."""
    return attrs.evolve(dataset, _steps=()) if dataset.steps else dataset


@functools.lru_cache(maxsize=4096)
def region_of(dataset: Dataset) -> Region:
    """Ranges of values that contain everyone who can affect the slice. See `slice_overlap`."""
    ranges: dict[str, AxisRange] = {}
    for each in implied_ranges(dataset.steps, has_unit=dataset.unit is not None):
        existing = ranges.setdefault(each.axis, each)
        low, high = max(existing.low, each.low), min(existing.high, each.high)
        # Filters that contradict each other leave the first range in place. An empty region would
        # be disjoint from itself, so an e-value could be multiplied by itself as if independent.
        if low <= high:
            ranges[each.axis] = AxisRange(each.axis, low, high)
    batch = "" if (key := batch_of(dataset)) is None else canonical_batch_key(key)
    return Region(dataset.name, batch, tuple(sorted(ranges.values())))
