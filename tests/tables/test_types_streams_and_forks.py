"""Unusual column types, single-use streams and forks give the right tally or an error."""

import subprocess
import sys

import polars as pl
import pyarrow as pa
import pytest

import evalgebra as ev
from evalgebra.data.requested_sums import ONE, Moments
from evalgebra.tables.diagnostics.warnings import collect_diagnostics
from evalgebra.tables.engines.polars_engine import PolarsEngine
from evalgebra.tables.tally import tally
from tests.tables.refusals import refusal

D = ev.Dataset("synthetic")
RATE, EXPECTED = Moments(D.binary("x")), [2, ONE, ONE]


@pytest.mark.parametrize("lazy", [False, True])
def test_128_bit_integers_are_read_exactly(lazy):
    frame = pl.DataFrame(
        {"x": [0, 1], "id": [2**100, 2**100 + 1]}, {"x": pl.Int128, "id": pl.Int128}
    )
    rate = Moments(ev.Dataset("synthetic", unit="id").binary("x"))
    assert tally(frame.lazy() if lazy else frame, [rate])[rate].tolist() == EXPECTED


def test_an_unusual_type_in_an_unused_column_does_not_matter(bind):
    unusual = {"list": [[1], []], "struct": [{"a": 1}, {"a": 2}], "bytes": [b"\xff", b""]}
    unusual["span"] = pa.array([1, 2], pa.duration("s"))
    assert tally(bind(pa.table({**unusual, "x": [0, 1]})), [RATE])[RATE].tolist() == EXPECTED


def test_a_nanosecond_time_with_a_zone_stays_in_its_day(duckdb_module, duckdb_connection):
    if duckdb_module.__version__.startswith("1."):
        pytest.skip("DuckDB 1 lacks the type")
    last = "'2024-01-05 23:59:59.999999999+00'::TIMESTAMPTZ_NS"
    relation = duckdb_connection.sql(f"SELECT unnest([0, 1]) AS x, {last} AS t")
    rate = Moments(D.where(t="2024-01-05").binary("x"))
    assert tally(relation, [rate])[rate].tolist() == EXPECTED


def test_a_stream_is_read_once_and_then_refused(duckdb_connection):
    relation = duckdb_connection.from_arrow(pa.table({"x": [0, 1]}).to_reader())
    with collect_diagnostics() as raised:
        assert tally(relation, [RATE])[RATE].tolist() == EXPECTED
    assert ["cannot be read twice" in diagnostic.message for diagnostic in raised] == [True]
    refusal(relation, [RATE])
    assert tally(pa.table({"x": [0, 1]}).to_reader().read_all(), [RATE])[RATE].tolist() == EXPECTED


def test_an_engine_that_delivers_a_batch_twice_is_refused(monkeypatch):
    """Batches are added up in a callback, so a repeated one would count its people twice."""
    frame, visit = pl.LazyFrame({"x": [0, 1]}), PolarsEngine.visit
    assert tally(frame, [RATE])[RATE].tolist() == EXPECTED

    def repeating(engine, parsers, visitor):
        return visit(engine, parsers, lambda batch: [visitor(batch), visitor(batch)])

    monkeypatch.setattr(PolarsEngine, "visit", repeating)
    assert "twice" in refusal(frame, [RATE])


FORKING_PROGRAM = """
import os, signal, sys, polars as pl, evalgebra as ev
d = ev.Dataset("d")
def in_child():
    if not os.fork():
        signal.alarm(60)
        try:
            print(0.5 in ev.without_privacy(ev.mean(d.binary("x")), {d: sys.argv[1]}), flush=True)
        except ev.DataError as error:
            print(error, flush=True)
        os._exit(0)
    os.wait()
in_child()
pl.read_csv(sys.argv[1])
in_child()
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells whether Polars has started")
def test_a_forked_worker_reads_a_file_or_says_why_not(tmp_path):
    (path := tmp_path / "t.csv").write_text("x\n0\n1\n")
    before, after = subprocess.check_output(
        [sys.executable, "-c", FORKING_PROGRAM, path], text=True
    ).splitlines()
    assert before == "True"
    assert "forked after Polars had started" in after
