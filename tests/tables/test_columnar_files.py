"""A Parquet or Arrow file is read correctly or refused, whatever its unused columns hold."""

import importlib.util
from decimal import Decimal

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from evalgebra.data.dataset import Dataset
from evalgebra.tables.diagnostics.inspection import header
from tests.tables.file_helpers import problem_in, values

RARE_TYPES = {
    "interval": pa.array([pa.MonthDayNano([1, 2, 3])] * 2),
    "union": pa.UnionArray.from_sparse(pa.array([0, 0], pa.int8()), [pa.array([1, 2])]),
    "run-end encoded": pa.RunEndEncodedArray.from_arrays([2], [1]),
    "list view": pa.array([[1], [2]], pa.list_view(pa.int8())),
    "wide decimal": pa.array([Decimal(1)] * 2, pa.decimal256(60, 2)),
    "offset": pa.array([[1], [2]], pa.list_(pa.timestamp("s", "+05:30"))),
    "unknown zone": pa.array([1, 2], pa.timestamp("s", "Nowhere/Special")),
}


def saved(table, path):
    if path.suffix == ".parquet":
        pq.write_table(table, path)
    else:
        new = pa.ipc.new_stream if path.suffix == ".arrows" else pa.ipc.new_file
        with new(path, table.schema) as writer:
            writer.write(table)
    return path


@pytest.fixture(params=["parquet", "feather", "arrows"])
def path(request, tmp_path):
    return tmp_path / f"a.{request.param}"


def can_be_saved(array, path):
    """Parquet has no form for some Arrow types, and older versions of pyarrow know fewer."""
    try:
        saved(pa.table({"x": array}), path)
    except pa.ArrowNotImplementedError:
        return path.suffix != ".parquet"  # so that any other format fails the test
    return True


def test_a_column_that_is_not_used_does_not_matter(path, capfd):
    for name, array in RARE_TYPES.items():
        if can_be_saved(array, path):
            saved(pa.table({name: array, "x": [1, 2]}), path)
            assert (values(path), header(path)) == ([1, 2], (name, "x"))
    assert values(saved(pa.table([[1], [2], [3]], names=["a", "a", "x"]), path)) == [3]
    assert not capfd.readouterr().err


def test_a_column_that_is_used_is_read_or_refused_by_its_type(path):
    assert values(saved(pa.table({"x": RARE_TYPES["wide decimal"]}), path)) == [1, 1]
    if can_be_saved(views := RARE_TYPES["list view"], path):
        assert "has the type list_view" in problem_in(saved(pa.table({"x": views}), path))
    assert "both named" in problem_in(saved(pa.table([[1], [2]], names=["x", "x"]), path))


@pytest.mark.parametrize("literal", ["1::VARIANT", "'POINT(1 2)'::GEOMETRY"])
def test_a_newer_parquet_type_does_not_matter(literal, duckdb_module, tmp_path):
    try:
        duckdb_module.sql(f"SELECT {literal} AS y, 5 AS x").write_parquet(str(tmp_path / "a"))
    except duckdb_module.Error:
        pytest.skip("this version of DuckDB does not write the type")
    assert values(tmp_path / "a") == [5]


def test_an_unused_column_of_a_type_that_only_polars_has_does_not_matter(tmp_path):
    pl.DataFrame({"x": [1], "y": pl.Series([1], dtype=pl.Int128)}).write_ipc(tmp_path / "a")
    assert values(tmp_path / "a") == [1]


@pytest.mark.parametrize("footer_count", [0, 3, 9])
def test_all_rows_are_read_when_the_footer_miscounts_them(footer_count, tmp_path):
    path = saved(pa.table({"x": [3.0] * 7}), tmp_path / "a.parquet")
    count = bytes([0x16, 2 * footer_count, 0x19, 0x1C])
    path.write_bytes(path.read_bytes().replace(b"\x16\x0e\x19\x1c", count, 1))
    assert pq.read_metadata(path).num_rows == footer_count
    assert values(path) == [3] * 7


def test_without_pyarrow_only_an_empty_file_is_read_as_empty(tmp_path, monkeypatch):
    table = pa.table({"x": [3.0] * 7, "y": ["a"] * 7})
    path, empty = saved(table, tmp_path / "a.parquet"), saved(table[:0], tmp_path / "b.parquet")
    path.write_bytes(path.read_bytes().replace(b"\x16\x0e\x19\x1c", b"\x16\x00\x19\x1c", 1))
    pl.read_parquet(empty).write_parquet(by_polars := tmp_path / "c.parquet")
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    assert "miscounts its rows" in problem_in(path)
    assert values(empty) == values(by_polars) == []


@pytest.mark.parametrize("name", ["a.parquet", "a.arrows"])
def test_files_that_were_joined_end_to_end_are_refused(name, tmp_path):
    path = saved(pa.table({"x": [1, 2]}), tmp_path / name)
    path.write_bytes(path.read_bytes() * 2)
    assert "end to end" in problem_in(path)


@pytest.mark.parametrize("ids", [[1, 2], [1.0, 2.0], ["a", "b"]])
@pytest.mark.parametrize("empty", [pa.null(), pa.float64(), pa.string()])
def test_a_column_may_be_empty_in_one_file_of_a_folder(path, ids, empty):
    saved(pa.table({"id": ids, "x": [1, 2], "site": ["A", "B"]}), path)
    saved(pa.table(dict.fromkeys(["id", "x", "site"], pa.nulls(1, empty))), path.with_stem("b"))
    assert values(path.parent, Dataset("synthetic", unit="id").where(site="B").numeric("x")) == [2]
