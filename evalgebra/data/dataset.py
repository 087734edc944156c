"""A dataset and its slices."""

from __future__ import annotations

import datetime as dt
import decimal
import functools
import hashlib
import itertools
from collections.abc import Iterable

import attrs

from evalgebra import _checks
from evalgebra.data.columns import Binary, Bounded, Categorical, Numeric
from evalgebra.data.keys import Key, as_key, distinct_keys, plain_time, typed_reading
from evalgebra.data.steps import Part, Step, Where, between
from evalgebra.privacy.regions import Mark, Region

MAX_STEPS = 32
MAX_KEYS = 100_000
MAX_KEYS_OF_PEOPLE = 1_000


@attrs.frozen(repr=False, cache_hash=True)
class Dataset:
    """The name of one fixed table, or a slice or batch of it. It holds no data.

    Each row is protected on its own, unless ``unit`` names a column that identifies a person.

    >>> Dataset("survey").where(site="A").between("age", 18, 65)
    Dataset('survey').between('age', 18, 65).where(site='A')
    """

    name: str
    unit: str | None = None
    arrival: str | None = attrs.field(default=None, kw_only=True, alias="_arrival")
    steps: tuple[Step, ...] = attrs.field(default=(), kw_only=True, alias="_steps")

    def __attrs_post_init__(self) -> None:
        _checks.text(self.name, "a dataset's name")
        if self.unit is not None:
            _checks.text(self.unit, "unit")
        if len(self.steps) > MAX_STEPS:
            raise ValueError(f"a slice of {self.name!r} may have at most {MAX_STEPS} steps")

    def where(self, /, **keys: Key) -> Dataset:
        """The rows whose cell in each named column matches the key."""
        if not keys:
            raise ValueError("where() needs a column and a key, such as where(site='A')")
        return self._cut(
            *(Where(_name(c), as_key(k, f"the key of {c!r}")) for c, k in keys.items())
        )

    def between(self, column: str, low: Key, high: Key) -> Dataset:
        """The rows with ``low <= cell < high``, on numbers or on dates."""
        return self._cut(between(_name(column), low, high))

    def partition(self, column: str, keys: Iterable[Key]) -> tuple[Dataset, ...]:
        """One slice for each public key; no two share a person.

        With a unit, a person goes to the first listed part that holds any of their rows.
        """
        column = _name(column)
        if self.unit is None:
            return tuple(self._cut(Where(column, k)) for k in distinct_keys(keys, "keys", MAX_KEYS))
        listed = distinct_keys(keys, "keys", MAX_KEYS_OF_PEOPLE)
        return tuple(self._cut(Part(column, listed, index)) for index in range(len(listed)))

    def batch(self, key: Key) -> Dataset:
        """An arrival with its own table. You declare that its people are in no other batch."""
        if self.arrival is not None:
            raise ValueError(f"{self!r} is already a batch; call batch() on the dataset itself")
        return attrs.evolve(self, _arrival=batch_key(key))

    def binary(self, name: str, true: Key | None = None) -> Binary:
        """A column of 0/1, yes/no or true/false; or else whether a cell matches ``true``."""
        return Binary(self, _name(name), None if true is None else as_key(true, "true"))

    def bounded(self, name: str, low: float, high: float) -> Bounded:
        """A column of numbers, clamped to public bounds that must not come from the data."""
        return Bounded(self, _name(name), _checks.finite(low, "low"), _checks.finite(high, "high"))

    def categorical(self, name: str, categories: Iterable[Key]) -> Categorical:
        """A column of public categories. A cell that is none of them counts as missing."""
        listed = distinct_keys(categories, "categories", Categorical.MOST, least=2)
        return Categorical(self, _name(name), listed)

    def numeric(self, name: str) -> Numeric:
        """A column of unclamped numbers, for leaves that bound their own output."""
        return Numeric(self, _name(name))

    def _cut(self, *steps: Step) -> Dataset:
        # Row filters commute, so they are sorted: equivalent slices are then one release.
        # A partition of people does not commute with them.
        ordered: list[Step] = []
        for is_part, run in itertools.groupby(self.steps + steps, lambda s: isinstance(s, Part)):
            group = list(run)
            ordered += group if is_part else sorted(set(group), key=_step_order)
        return attrs.evolve(self, _steps=tuple(ordered))

    def __repr__(self) -> str:
        unit = "" if self.unit is None else f", unit={self.unit!r}"
        return f"Dataset({self.name!r}{unit}){_suffix(self)}"


def _name(column: object) -> str:
    return _checks.text(column, "a column's name")


def _step_order(step: Step) -> tuple[str, str]:
    # This order is part of a release's identity, so it cannot rest on how a step is displayed.
    return step.column, "|".join(
        str(field) for field in (type(step).__name__, *attrs.astuple(step))
    )


def _suffix(dataset: Dataset) -> str:
    batch = "" if dataset.arrival is None else f".batch({dataset.arrival!r})"
    return batch + "".join(map(repr, dataset.steps))


def batch_key(key: object) -> str:
    """A batch's key as text, so that ``7`` in Python and ``--key 7`` are the same batch."""
    if isinstance(key := plain_time(key), dt.date):
        return key.isoformat().removesuffix("T00:00:00")
    canonical = as_key(key, "a batch's key")
    return canonical if isinstance(canonical, str) else _checks.show(canonical)


def batch_class(key: str) -> str:
    """What keys have in common that may be two spellings of one, such as ``7`` and ``07``."""
    reading = typed_reading(key)
    if isinstance(reading, float):
        exact = decimal.Context(
            prec=len(key), Emax=decimal.MAX_EMAX, Emin=decimal.MIN_EMIN, traps=[]
        )
        return str(exact.create_decimal(reading if key.isalpha() else key).normalize(exact))
    try:
        moment = dt.datetime.fromisoformat(key)
        return batch_key(
            moment.astimezone(dt.UTC).replace(tzinfo=None) if moment.tzinfo else moment
        )
    except (ValueError, OverflowError):
        return key


def short(dataset: Dataset) -> str:
    """A slice as prose refers to it, such as ``survey.where(sex=0)``."""
    return dataset.name + _suffix(dataset)


def table_of(dataset: Dataset) -> Dataset:
    """The dataset or batch, to which data is bound, that a slice is cut from."""
    return attrs.evolve(dataset, _steps=()) if dataset.steps else dataset


@functools.lru_cache(maxsize=4096)
def region_of(dataset: Dataset) -> Region:
    """A region that holds everyone who can affect the slice.

    Without a unit a person is a row, so each filter is a mark. With one, a person's rows can pass
    several filters, and only a partition gives them one position.
    """
    marks: dict[str, Mark] = {}
    for depth, step in enumerate(dataset.steps):
        if isinstance(step, Part):
            earlier = [attrs.astuple(s) for s in dataset.steps[:depth]]
            digest = hashlib.sha256(ascii((earlier, step.column, step.keys)).encode()).hexdigest()
            mark = Mark(f"part:{digest}", step.index, step.index)
        elif dataset.unit is None:
            mark = step.mark
        else:
            continue
        known = marks.setdefault(mark.axis, mark)
        low, high = max(known.low, mark.low), min(known.high, mark.high)
        # Filters that contradict each other leave the first mark in place. An empty region would
        # be disjoint from itself, and ``e * e`` would square its noise.
        if low <= high:
            marks[mark.axis] = Mark(mark.axis, low, high)
    return Region(
        dataset.name,
        "" if dataset.arrival is None else batch_class(dataset.arrival),
        tuple(sorted(marks.values())),
    )
