"""In-memory arrays and lists are read value by value, and invalid sources are refused."""

import datetime as dt
import math
import subprocess
import sys
import zoneinfo
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from evalgebra.data.dataset import Dataset
from evalgebra.data.requested_sums import Histogram, LinearBinning, Moments, Rows
from evalgebra.tables.sources import File, check_source
from evalgebra.tables.tally import tally
from tests.tables import oracle
from tests.tables.refusals import refusal

ROWS, PEOPLE = Dataset("synthetic"), Dataset("synthetic", unit="id")


def read(columns, data=ROWS):
    request = Rows((data.numeric("x"),))
    return tally(columns, [request])[request].tolist()


def test_a_list_is_not_converted_to_one_type():
    table = {"k": [2, "2", 2.0, True, "2.0", "two"], "x": [0, 1, 2, 3, 4, 5]}
    assert read(table, ROWS.where(k="2")) == [[0, 1, 2, 4]]
    assert read(table, ROWS.where(k="2.0")) == [[0, 2, 4]]
    values = [Decimal("0.1"), np.float32(0.1), -(10**400), " 2 ", pd.NA, pd.NaT, Decimal("NaN")]
    assert read({"x": values}) == [[0.1, float(np.float32(0.1)), -math.inf, 2]]


def test_one_identifier_does_not_change_how_others_are_read():
    ids = [2**53, 2**53 + 1, 0.5, 7, 7.0, "7", "07", None, math.nan]
    assert read({"id": ids, "x": range(9)}, PEOPLE)[1] == [0, 1, 2, 3, 3, 3, 4]


@pytest.mark.parametrize(
    "column",
    [
        np.ma.array([1, 9, 3], mask=[False, True, False]),
        np.array(["1", "NA", "3"]),
        pd.Series([1, None, 3], dtype="Int8", index=[5, 5, 0]),
        pd.Categorical([1, None, 3]),
        pl.Series([1, None, 3]),
        pa.array([1, None, 3]),
        (1.0, math.nan, 3.0),
    ],
    ids=lambda column: type(column).__name__,
)
def test_every_kind_of_array_is_read_with_its_missing_values(column):
    assert read({"x": column}) == [[1, 3]]


def test_a_key_takes_precedence_over_a_missing_value_code():
    assert read({"k": ["NA", "na", "EU"], "x": [1, 2, 3]}, ROWS.where(k="NA")) == [[1]]


def test_times_are_floored_to_their_day():
    times = np.array(["1969-12-31T23:59:59.999999999", "1970-01-01", "NaT"], "datetime64[ns]")
    assert read({"t": times, "x": [1, 2, 3]}, ROWS.where(t=dt.date(1969, 12, 31))) == [[1]]


def test_the_hour_repeated_when_clocks_go_back_is_kept_distinct():
    first = dt.datetime(2024, 10, 27, 2, 30, tzinfo=zoneinfo.ZoneInfo("Europe/Berlin"))
    table = {"t": [first, first.replace(fold=1)], "x": [1, 2]}
    assert read(table, ROWS.between("t", "2024-10-27 01:00", "2024-10-28")) == [[2]]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (
            {"x": [1, ["secret"]], "id": [1, 2]},
            "column 'x', row 2, holds something other than text",
        ),
        ({"x": np.array([1j]), "id": [1]}, "column 'x', row 1,"),
        ({"x": np.array([5], "timedelta64[ns]"), "id": [1]}, "column 'x', row 1,"),
        ({"x": np.zeros((2, 2)), "id": [1, 2]}, "one dimension"),
        ({"x": [1, 2], "id": [1]}, "different lengths"),
        ({"x": np.broadcast_to(0.0, 2_000_000_001), "id": []}, "more than 2,000,000,000 rows"),
        (pd.DataFrame([[1, 2, 3]], columns=["x", "x", "id"]), "both named 'x'"),
    ],
)
def test_malformed_columns_are_refused(columns, message):
    assert message in refusal(columns, [Moments(PEOPLE.binary("x"))])


@pytest.mark.parametrize("bind", [dict, pl.LazyFrame])
def test_many_slices_of_a_long_table_match_the_oracle(bind):
    rng = np.random.default_rng(1)
    columns = {"x": rng.normal(size=20_000), "k": rng.integers(-2, 22, size=20_000)}
    table = pl.DataFrame(columns).to_dicts()
    slices = [*ROWS.partition("k", range(20)), *(ROWS.between("k", k, k + 2.5) for k in range(20))]
    requests = [Histogram(part.bounded("x", -1, 1), (0.0,)) for part in slices]
    requests.append(LinearBinning(ROWS.bounded("x", -1, 1), 16))
    answers = tally(bind(columns), requests)
    checked = requests[::5]
    oracle.check({request: answers[request] for request in checked}, table, checked)


@pytest.mark.parametrize(
    "source", [None, 3, b"a.csv", [{"x": 1}], np.zeros(3), {"x": 1}, {"x": "abc"}, {1: [1]}]
)
def test_an_object_that_is_not_a_source_is_refused(source):
    with pytest.raises(TypeError):
        check_source(source)


@pytest.mark.parametrize(
    "options",
    [
        {"delimiter": "tab"},
        {"decimal": ";"},
        {"encoding": "hex"},
        {"encoding": "utf-7"},
        {"date_order": "DMY"},
        {"header_row": 0},
        {"missing": "-99"},
        {"quotes": "no"},
        {"totals": True},
    ],
    ids=str,
)
def test_a_bad_option_is_refused_by_name(options):
    with pytest.raises((TypeError, ValueError), match=next(iter(options))):
        File("table.csv", **options)


def test_files_with_equal_paths_and_options_are_equal_and_hash_alike():
    assert {File(Path("a.csv"), missing=["-9"])} == {File("a.csv", missing=("-9",))}


def test_arrays_need_no_frame_library():
    program = """
import sys
from evalgebra.data.dataset import Dataset
from evalgebra.data.requested_sums import Moments
from evalgebra.tables.diagnostics import inspection
from evalgebra.tables import sources
from evalgebra.tables import tally
sources.check_source("absent.csv")
tally.tally({"x": [1, "0"]}, [Moments(Dataset("d").binary("x"))])
print(*{"polars", "narwhals", "pandas", "fastexcel"} & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True).split() == []
