"""Lazy engines scan only what they need, match keys exactly and keep data out of their errors."""

import datetime as dt

import numpy as np
import polars as pl
import pytest
from polars.io.plugins import register_io_source

from evalgebra.data.dataset import Dataset
from evalgebra.data.requested_sums import (
    MAX_ROWS,
    ONE,
    FractionalCounts,
    Histogram,
    LinearBinning,
    Moments,
    Rows,
)
from evalgebra.tables.engines.polars_engine import PolarsEngine
from evalgebra.tables.plan.read_plan import plan_for
from evalgebra.tables.tally import tally
from tests.tables.refusals import refusal

ROWS, PEOPLE = Dataset("synthetic"), Dataset("synthetic", unit="id")


def count(source, dataset):
    request = Moments(dataset.binary("x"))
    return tally(source, [request])[request][0]


def test_one_scan_serves_all_requests_and_only_sums_come_back(monkeypatch):
    n = pl.int_range(3000, eager=True)
    table = pl.DataFrame({"id": n // 2, "k": n % 3, "x": n / 3000})
    scans, collected = [], []

    def scan(columns, *_):
        scans.append(columns)
        yield table.select(columns or table.columns)

    collect = PolarsEngine.collect
    monkeypatch.setattr(
        PolarsEngine, "collect", lambda *a: collected.append(collect(*a)) or collected[-1]
    )
    requests = [Histogram(part.binary("x"), (0.5,)) for part in PEOPLE.partition("k", range(3))]
    requests += [Moments(PEOPLE.binary("x")), FractionalCounts(PEOPLE.categorical("k", [0, 1]))]
    answers = tally(register_io_source(scan, schema=table.schema), requests)
    assert answers[requests[3]][0] == 1500
    assert len(scans) == len(collected) == 1
    assert len(collected[0]) < 20


def test_the_scans_for_sums_and_for_rows_each_read_only_their_own_columns():
    table, scans = pl.DataFrame({"x": [0, 1], "y": [3, 4], "z": [5, 6]}), []

    def scan(columns, *_):
        scans.append(columns)
        yield table.select(columns or table.columns)

    sums, rows = Moments(ROWS.binary("x")), Rows((ROWS.numeric("y"),))
    answers = tally(register_io_source(scan, schema=table.schema), [sums, rows])
    assert answers[sums].tolist() == [2, ONE, ONE]
    assert answers[rows].tolist() == [[3, 4]]
    assert scans == [["x"], ["y"]]


def test_only_the_rows_of_a_functions_own_slice_are_fetched(monkeypatch):
    collect, lengths = PolarsEngine.collect, []

    def measured(engine, frame):
        lengths.append(len(rows := collect(engine, frame)))
        return rows

    monkeypatch.setattr(PolarsEngine, "collect", measured)
    table = pl.LazyFrame({"site": [1] * 3 + [0] * 500, "x": [1] * 503})
    sums, rows = Moments(ROWS.where(site=0).binary("x")), Rows((ROWS.where(site=1).numeric("x"),))
    answers = tally(table, [sums, rows])
    assert (answers[sums][0], answers[rows].tolist()) == (500, [[1, 1, 1]])
    assert lengths[-1] == 3


def test_a_failure_in_the_users_own_query_is_not_quoted():
    frame = pl.LazyFrame({"x": ["secret"]}).cast(pl.Float64)
    assert "run it on its own" in refusal(frame, [Moments(ROWS.binary("x"))])


def test_a_key_stays_case_sensitive_under_a_duckdb_collation(duckdb_connection):
    relation = duckdb_connection.sql("SELECT 1 AS x, unnest(['a', 'A']) COLLATE NOCASE AS k")
    assert count(relation, ROWS.where(k="a")) == 1


def test_a_key_stays_case_sensitive_under_a_spark_collation(spark_session):
    frame = spark_session.sql("SELECT 1 AS x, k COLLATE UTF8_LCASE AS k FROM VALUES 'a', 'A' t(k)")
    assert count(frame, ROWS.where(k="a")) == 1


@pytest.mark.parametrize("day", [dt.date(1969, 12, 31), dt.date(2024, 2, 29)], ids=str)
def test_the_last_nanosecond_stays_in_its_day(duckdb_connection, day):
    relation = duckdb_connection.sql(f"SELECT 1 AS x, TIMESTAMP_NS '{day} 23:59:59.999999999' AS t")
    assert count(relation, ROWS.where(t=day)) == count(relation.pl().lazy(), ROWS.where(t=day)) == 1


def test_binning_is_exact_at_the_row_limit():
    request, q = LinearBinning(ROWS.binary("x"), 2**16), ONE - 1
    knot, rest = divmod(q * request.bins, ONE)
    (job,) = plan_for([request]).aggregations
    totals = np.zeros((job.sum_count, job.group_count))
    totals[:2, knot] = MAX_ROWS, MAX_ROWS * q
    answer = dict(job.answers(totals))[request]
    assert list(map(int, answer[-3:])) == [0, MAX_ROWS * (ONE - rest), MAX_ROWS * rest]
