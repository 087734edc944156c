"""Every engine reads the same times in the same way, and one date minus another is days."""

import datetime as dt
import math

import numpy as np
import polars as pl
import pyarrow as pa
import pytest

from evalgebra import col
from evalgebra.algebra import codec
from evalgebra.data.dataset import Dataset
from evalgebra.data.formula_parser import parse_formula
from evalgebra.data.requested_sums import Rows
from evalgebra.errors import DataError
from evalgebra.tables.sources import File
from evalgebra.tables.tally import tally

ROWS, PEOPLE = Dataset("synthetic"), Dataset("synthetic", unit="id")
START, END = col("start"), col("end")


def computed(source, *formulas, data=ROWS):
    """The sorted values of each formula, without the missing ones."""
    requests = [Rows((data.numeric(formula),)) for formula in formulas]
    answers = tally(source, requests)
    return [sorted(answers[request][0].tolist()) for request in requests]


def test_one_date_minus_another_is_days(bind):
    table = pa.table(
        {
            "start": [dt.date(2024, 2, 28), dt.date(1900, 1, 1), dt.date(2024, 1, 1), None],
            "end": [dt.datetime(2024, 3, 1, 6), dt.datetime(1899, 12, 31), None, None],
            "seen": ["2024-02-29T02:00+02:00", "NA", "2024-01-11", "2024-01-01"],
            "a": [5.0, 0.3, math.inf, None],
            "b": ["2", "0.1", "1", "1"],
        }
    )
    assert computed(
        bind(table),
        END - START,
        END.fill_missing(col("seen")) - START,
        END.fill_missing("2024-01-03") - START,
        dt.date(2024, 3, 1) - col("seen"),
        (END > START) * 1,
        col("a") - col("b"),
    ) == [[-1, 2.25], [-1, 2.25, 10], [-1, 2, 2.25], [1, 50, 60], [0, 1], [0.3 - 0.1, 3, math.inf]]


def test_max_minus_min_date_gives_the_days_between_a_persons_first_and_last_rows(bind):
    days = [dt.date(2024, 1, day) for day in (9, 2, 30, 7)]
    table = pa.table({"id": [1, 1, 1, 2], "end": days})
    (found,) = computed(bind(table), END.max() - END.min(), data=PEOPLE)
    assert set(found) == {0, 28}


@pytest.mark.parametrize("start", [[3, 4], ["2024-01-01", "4"]], ids=["column", "cell"])
def test_a_date_is_never_mixed_with_a_number(bind, start):
    source = bind(pa.table({"start": start, "end": [dt.date(2024, 1, 5)] * 2}))
    with pytest.raises(DataError, match="some of their values are dates and some are numbers"):
        computed(source, END < START if start == [3, 4] else END - START)


def test_a_difference_in_a_file_names_the_option_that_it_needs(tmp_path):
    (path := tmp_path / "t.csv").write_text("start,end,a,b\n01/02/2024,01/03/2024,5%,1\n")
    with pytest.raises(DataError, match="date_order"):
        computed(path, END - START)
    with pytest.raises(DataError, match="percent"):
        computed(path, col("a") - col("b"))
    assert computed(File(path, date_order="dmy"), END - START) == [[29]]


def test_a_date_constant_round_trips_through_text_and_storage():
    formula = END.fill_missing(dt.datetime(2024, 1, 3, 12)) - START - ("2024-01-01" - START)
    column = ROWS.numeric(formula)
    assert ROWS.numeric(parse_formula(str(formula))) == column
    assert ROWS.numeric(eval(repr(formula))) == column
    assert codec.decode(codec.encode(column)) == column


@pytest.mark.parametrize(
    "mistake",
    [
        lambda: END.fill_missing("2024-01-03") - 1,
        lambda: (END * 2) - "2024-01-03",
        lambda: END.fill_missing("2024-01-03").sum(),
        lambda: ROWS.bounded(END.fill_missing("2024-01-03"), 0, 1),
    ],
)
def test_a_date_constant_cannot_be_used_as_a_number(mistake):
    with pytest.raises(TypeError, match="subtract"):
        mistake()


@pytest.mark.parametrize(
    "stored", ["DATE", "TIMESTAMP", "TIMESTAMPTZ", "TIMESTAMP_S", "TIMESTAMP_MS", "TIMESTAMP_NS"]
)
def test_infinite_and_far_times_are_later_or_earlier_than_all(
    stored, duckdb_module, duckdb_connection, tmp_path
):
    far = "2262-01-01" if stored == "TIMESTAMP_NS" else "9999-12-31"
    literals = f"('-infinity'), ('1969-07-20 12:00'), ('{far}'), ('infinity'), ('infinity'), (NULL)"
    relation = duckdb_connection.sql(f'SELECT x::{stored} AS "end" FROM (VALUES {literals}) t(x)')
    try:
        relation.write_parquet(path := str(tmp_path / "t.parquet"))
    except duckdb_module.ConversionException:
        pytest.skip("this version of DuckDB does not write an infinite time of this type")
    formulas = (
        (END >= "2024-06-01") * 1,
        (dt.date(1969, 7, 20) == END) * 1,
        END.is_missing() * 1,
        END - END.fill_missing(END),
        (END - "2000-01-01").clip(-1e7, 1e7),
    )
    expected = computed(relation, *formulas)
    assert expected[:4] == [[0, 0, 1, 1, 1], [0, 0, 0, 0, 1], [0, 0, 0, 0, 0, 1], [0] * 5]
    assert np.floor(np.array(expected[4]) / 1e7).tolist() == [-1, -1, 0, 1, 1]
    frame = pl.read_parquet(path)
    for source in (path, frame, frame.lazy(), relation.to_arrow_table()):
        assert computed(source, *formulas) == expected


def test_spark_reads_the_largest_date(spark_session):
    days = "date_from_unix_date(CAST(2147483647 * (id - 1) AS INT)) AS end"
    frame = spark_session.range(3).selectExpr(days)
    assert computed(frame, (END - "1970-01-01").clip(-9, 9)) == [[-9, 0, 9]]
