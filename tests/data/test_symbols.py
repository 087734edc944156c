"""Datasets, slices and columns as symbols: equality, repr, pickling and bad arguments."""

import datetime as dt
import math
import pickle

import numpy as np
import pytest

import evalgebra as ev
from tests.support import PEOPLE, D


def test_equivalent_slices_are_equal():
    assert D.where(a=1).between("b", 0, 2) == D.between("b", 0.0, 2.0).where(a=np.int8(1)).where(
        a=True
    )
    assert D.where(t=np.datetime64("2024-01-02")) == D.where(t=dt.date(2024, 1, 2))
    assert D.partition("a", [0, 1])[1] == D.where(a=1)
    assert D.where(a=0).batch(7) == D.batch("7").where(a=-0.0)


def test_a_partition_of_people_does_not_commute_with_a_filter():
    assert PEOPLE.where(a=1).partition("b", [0, 1])[1] != PEOPLE.partition("b", [0, 1])[1].where(
        a=1
    )


@pytest.mark.parametrize(
    "symbol",
    [
        D.where(**{"a b": "x"})
        .between("t", dt.date(2024, 1, 1), "2024-02-01T12:00")
        .bounded("y", 0, 2.5),
        PEOPLE.batch("jan").partition("k", ["a", "b"])[1].binary("y", true="on"),
        D.where(day=dt.date(2024, 1, 1)).categorical("c", [1, 2]),
    ],
)
def test_a_symbol_reads_like_its_source_and_pickles(symbol):
    assert eval(repr(symbol), {"Dataset": ev.Dataset, "datetime": dt}) == symbol
    assert pickle.loads(pickle.dumps(symbol)) == symbol


@pytest.mark.parametrize(
    ("build", "error", "cause"),
    [
        (lambda: ev.Dataset(" "), ValueError, "blank"),
        (lambda: ev.Dataset("d", unit=3), TypeError, "unit"),
        (lambda: D.bounded("y", 2, 1), ValueError, "reversed"),
        (lambda: D.bounded("y", 0, math.inf), ValueError, "finite"),
        (lambda: D.bounded("y", math.nan, 1), ValueError, "NaN"),
        (lambda: D.between("y", 2, 2), ValueError, "empty"),
        (lambda: D.between("y", "2024-02-01", "2024-01-01"), ValueError, "empty"),
        (lambda: D.between("y", 0, dt.date(2024, 1, 1)), TypeError, "two numbers or two dates"),
        (lambda: D.between("y", "a", "b"), ValueError, "date"),
        (lambda: D.where(), ValueError, "column"),
        (lambda: D.where(k=None), TypeError, "text, a number or a date"),
        (lambda: D.where(k=math.nan), ValueError, "NaN"),
        (lambda: D.where(k=2**53 + 1), ValueError, "as text"),
        (lambda: D.partition("k", [1, 1.0]), ValueError, "same value"),
        (lambda: D.partition("k", [1, "1"]), ValueError, "same value"),
        (lambda: D.partition("k", "ab"), TypeError, "list"),
        (lambda: D.partition("k", {1, 2}), TypeError, "list"),
        (lambda: D.partition("k", range(10**12)), ValueError, "100,000"),
        (lambda: D.categorical("k", ["only"]), ValueError, "from 2"),
        (lambda: D.batch(1).batch(2), ValueError, "already a batch"),
        (lambda: D.where(**{f"c{i}": 0 for i in range(33)}), ValueError, "32 steps"),
    ],
)
def test_bad_symbols_name_their_cause(build, error, cause):
    with pytest.raises(error, match=cause):
        build()
