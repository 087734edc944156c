"""Every format gives the same values, and no file is taken for a format that it is not."""

import bz2
import datetime as dt
import gzip
import importlib.util
import io
import json
import lzma
import os
import pickle
import sys
import tracemalloc
import zipfile

import duckdb
import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest

from evalgebra.data.dataset import Dataset
from evalgebra.data.requested_sums import Moments
from evalgebra.errors import DataError
from evalgebra.tables.diagnostics.inspection import header
from evalgebra.tables.io import decompression, text_decoding
from evalgebra.tables.parsing.recoding import Recoded
from evalgebra.tables.sources import File
from evalgebra.tables.tally import tally
from tests.tables.file_helpers import ROWS, problem_in, remedied, remedies, values, write
from tests.tables.refusals import refusal

DAYS = [dt.date(2024, 2, day) for day in (1, 2, 3, 4)]
TABLE = pl.DataFrame({"name": ["secret", "b", "c", "d"], "x": [30.0, None, 40.5, 7], "t": DAYS})
EARLY = ROWS.between("t", "2024-02-01", "2024-02-04").numeric("x")
MEAN = [Moments(ROWS.binary("x"))]
CSV = TABLE.write_csv().encode()

WRITERS = {
    "CSV": TABLE.write_csv,
    "Parquet": TABLE.write_parquet,
    "Feather": lambda path: TABLE.write_ipc(path, compression="zstd"),
    "Arrow stream": TABLE.write_ipc_stream,
    "JSON Lines": TABLE.write_ndjson,
    "JSON": TABLE.write_json,
    "Excel": TABLE.write_excel,
    "SPSS": lambda path: pyreadstat.write_sav(TABLE, path),
    "SPSS, compressed": lambda path: pyreadstat.write_sav(TABLE, path, compress=True),
    "SPSS portable": lambda path: pyreadstat.write_por(TABLE, path),
    "Stata": lambda path: pyreadstat.write_dta(TABLE, path),
    "Stata 8": lambda path: pyreadstat.write_dta(TABLE, path, version=8),
    "SAS transport": lambda path: pyreadstat.write_xport(TABLE, path),
}


def zipped(members):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


COMPRESSORS = {
    "gzip": gzip.compress,
    "bz2": bz2.compress,
    "xz": lambda content: lzma.compress(content, preset=0),
    "zstd": lambda content: pa.compress(content, "zstd", asbytes=True),
    "zip": lambda content: zipped({"data/a": content, "__MACOSX/data/._a": b"\0"}),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_a_format_is_detected_from_its_bytes_and_its_header_lists_only_names(kind, tmp_path):
    WRITERS[kind](str(path := tmp_path / "table[1].csv"))
    content = path.read_bytes()
    for saved in (content, COMPRESSORS["gzip"](content), COMPRESSORS["zip"](content)):
        assert values(write(path, saved), EARLY) == [30, 40.5]
        assert [name.lower() for name in header(path)] == ["name", "x", "t"]
    assert values(File(path, missing=["40.5"])) == [30, 7]
    assert "no column" in refusal(path, [Moments(ROWS.binary("absent"))]).replace(
        "record has a ", ""
    )


@pytest.mark.parametrize("kind", sorted(WRITERS.keys() - {"CSV"}))
def test_a_file_that_is_cut_short_is_refused(kind, tmp_path):
    WRITERS[kind](str(path := tmp_path / "table.csv"))
    content = path.read_bytes()
    refusal(write(path, content[: len(content) * 3 // 5]), MEAN)


@pytest.mark.parametrize("compression", COMPRESSORS)
def test_a_compressed_file_is_read_whole_or_refused(compression, tmp_path):
    content = COMPRESSORS[compression](CSV)
    assert values(write(tmp_path / "a", content)) == [30, 40.5, 7]
    assert "damaged" in refusal(write(tmp_path / "a", content[:-9]), MEAN)


@pytest.mark.parametrize("compression", COMPRESSORS)
def test_a_file_that_unpacks_too_far_is_refused_in_bounded_memory(
    compression, tmp_path, monkeypatch
):
    monkeypatch.setattr(decompression, "ALWAYS_ALLOWED_BYTES", 2**20)
    path = write(tmp_path / "a", COMPRESSORS[compression](b"x\n" + b"\n" * 2**25))
    tracemalloc.start()
    message, peak = refusal(path, MEAN), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert "unpacks to more than" in message
    assert peak < 2**24


@pytest.mark.parametrize("start", ["x\n", 'x\n"', '{"x": "'])
def test_an_endless_row_is_refused(start, tmp_path, monkeypatch):
    monkeypatch.setattr(text_decoding, "BLOCK_BYTES", 2**16)
    monkeypatch.setattr(text_decoding, "LONGEST_ROW", 2**16)
    filler = "a\n" if start.endswith('\n"') else "aa"
    message = refusal(write(tmp_path / "a", start + filler * 2**18), MEAN)
    assert "65,536" in message or "not closed" in message


def test_the_members_of_an_archive_are_never_guessed(tmp_path):
    path = write(tmp_path / "a.zip", zipped({"a.csv": CSV, "b.csv": "x\n1\n", "README": "x\n"}))
    assert values(remedied(path)) == [30, 40.5, 7]
    assert sorted(values(File(path, member="*.csv"))) == [1, 7, 30, 40.5]


@pytest.mark.parametrize(
    ("content", "named"),
    [
        ("<table>\n<tr><td>x</td></tr>\n,x,\n", "HTML"),
        ('<?xml version="1.0"?><a>,x,secret</a>'.encode("utf-16"), "XML"),
        ("INSERT INTO t (a,x,b) VALUES ('secret',1,2);", "SQL"),
        (b"SQLite format 3\0,x,secret", "SQLite"),
        (gzip.compress(b"X\n\0\0\0\3,x,secret"), "R data"),
        (pickle.dumps(",x,secret"), "pickle"),
        (gzip.compress(gzip.compress(CSV)), "inside an archive"),
        (zipped({"[Content_Types].xml": "", "word/document.xml": ""}), "no workbook"),
        (b"MAGIC\1\2,x,secret", "no text"),
        (b"MAGIC\0x\0secret", "no text"),
        (b"MAGIC\n\n\1\2,x,secret", "no text"),
        ('[["x"], ["secret"]]', "no JSON object"),
    ],
)
def test_a_file_that_is_not_a_table_is_refused_and_its_format_named(content, named, tmp_path):
    path = write(tmp_path / "a.csv", content)
    assert named in refusal(path, MEAN)
    try:
        assert header(path) == ()
    except DataError as error:
        assert "secret" not in str(error)  # noqa: PT017


@pytest.mark.parametrize("name", ["PAR1", "BZh9", "{a}", "[id]", "<5", "$FL2", "ORC", "x^2"])
def test_a_column_name_that_resembles_a_file_signature_is_read_as_a_name(name, tmp_path):
    assert values(write(tmp_path / "a", f"{name},x\n1,2\n")) == [2]


def test_each_json_record_is_read_by_itself(tmp_path, monkeypatch):
    monkeypatch.setattr(text_decoding, "BLOCK_BYTES", 8)
    records = [{"x": 1, "y": [{}]}, {"X ": "2"}, {}, {"x": None}, {"x": True}, {"x": 2**70}]
    for content in (json.dumps(records, indent=1), "\n".join(map(json.dumps, records))):
        assert values(write(tmp_path / "a", content.encode("utf-16"))) == [1, 2, 1, 2.0**70]
    assert values(write(tmp_path / "a", "[]")) == []


def test_a_json_key_that_few_records_have_may_be_a_person_and_is_not_shown(tmp_path):
    people = ["Ada", "Grace", "Ada", "Alan", "Edsger"]
    records = "\n".join(json.dumps({"day": day, name: 1}) for day, name in enumerate(people))
    assert header(write(tmp_path / "a", records)) == ("day",)


@pytest.fixture
def survey(tmp_path):
    pyreadstat.write_sav(
        pl.DataFrame({"x": [2, 1, 9, None, 3, 2], "sex": ["F", "M", "X", "F", "F", "M"]}),
        path := tmp_path / "a.sav",
        variable_value_labels={"x": {1: "No", 2: "Yes", 9: "Refused"}, "sex": {"F": "Female"}},
        missing_ranges={"x": [{"lo": 8, "hi": 9}], "sex": ["X"]},
    )
    return path


def test_declared_missing_values_are_missing_and_never_blank(survey, tmp_path):
    assert values(survey) == [2, 1, 3, 2]
    assert values(Recoded(survey, {"x": {"blank": 0}})) == [2, 1, 0, 3, 2]
    table = pl.DataFrame({"x": pl.Series([1, "a", None], dtype=pl.Object)})
    pyreadstat.write_dta(table, path := tmp_path / "a.dta", missing_user_values={"x": ["a"]})
    assert values(Recoded(path, {"x": {"blank": 0}})) == [1, 0]


def test_a_key_is_a_code_or_a_label(survey):
    for key in (2, "Yes"):
        assert values(survey, ROWS.binary("x", true=key)) == [1, 0, 0, 1]
    assert values(survey, ROWS.binary("x", true="3")) == [0, 0, 1, 0]
    assert values(survey, ROWS.binary("sex", true="Female")) == [1, 0, 1, 1, 0]
    assert values(Recoded(survey, {"x": {"missing": [1]}}), ROWS.binary("x", true="Yes")) == [
        1,
        0,
        1,
    ]


@pytest.mark.parametrize(("column", "code", "label"), [("x", "2", "Yes"), ("sex", "F", "Female")])
def test_no_value_matches_both_its_code_and_its_label_as_text(survey, column, code, label):
    by_code, by_label = (ROWS.binary(column, true=key) for key in (code, label))
    (remedy,) = remedies(problem_in(survey, by_code))
    assert values(File(survey, **remedy), by_code) == values(survey, by_label)
    assert values(File(survey, **remedy), by_label) != values(survey, by_label)


def test_the_error_names_the_optional_dependency_to_install(survey, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    assert ".[stat]" in refusal(survey, MEAN)


@pytest.mark.parametrize("arrow", [True, False])
def test_int96_times_outside_the_nanosecond_range_are_read_or_ask_for_pyarrow(
    arrow, tmp_path, monkeypatch
):
    times = [dt.datetime(9999, 12, 31), dt.datetime(2024, 6, 1), dt.datetime(1, 1, 1)]
    table, path = pa.table({"t": times, "x": [1, 2, 3]}), tmp_path / "a.parquet"
    pq.write_table(table, path, use_deprecated_int96_timestamps=True, store_schema=False)
    if not arrow:
        monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    early, late = ROWS.between("t", "0001-01-01", "1000-01-01"), ROWS.where(t=times[0])
    if not arrow and pl.__version__.startswith("1."):
        assert "pyarrow" in problem_in(path, late.numeric("x"))
    else:
        assert [values(path, part.numeric("x")) for part in (early, late)] == [[3], [1]]


def test_a_file_with_a_type_that_polars_lacks_is_still_read(tmp_path):
    path, zoned = tmp_path / "a.parquet", pa.timestamp("us", "+05:30")
    times = pa.array([dt.datetime(2024, 2, 3, 23), dt.datetime(2024, 2, 4)]).cast(zoned)
    pq.write_table(pa.table({"t": times, "x": [1, 2]}), path)
    assert (values(path), values(path, EARLY), header(path)) == ([1, 2], [1], ("t", "x"))
    duckdb.sql(f"copy (select 5 x, interval 1 day stay) to '{path}'")
    assert values(path) == [5]


@pytest.mark.parametrize("save", [pl.DataFrame.write_parquet, pl.DataFrame.write_csv])
def test_a_folder_of_parts_has_the_columns_of_its_subfolders(save, tmp_path):
    sites = {"New%20York": 1, "Oslo": 2, "__HIVE_DEFAULT_PARTITION__": 3}
    for site, x in sites.items():
        save(pl.DataFrame({"x": [x]}), write(tmp_path / f"year=2024/site={site}/part-0", ""))
    for clutter in ("_SUCCESS", ".part-0.crc", "~$a.xlsx", "_temporary/0/part-0"):
        write(tmp_path / clutter, "x\n9\n")
    write(tmp_path / "part-1", "")
    for source in (tmp_path, tmp_path / "**" / "*"):
        assert values(source, ROWS.where(site="New York", year=2024).numeric("x")) == [1]
        assert values(source, ROWS.binary("site", true="Oslo")) == [0, 1]
    assert header(tmp_path) == ("x", "year", "site")
    advised = problem_in(tmp_path / "*-0").rpartition(" ")[2]
    assert sorted(values(advised)) == [1, 2, 3]


def test_a_folder_that_may_hold_people_twice_is_refused(tmp_path):
    TABLE.write_parquet(tmp_path / "a.parquet")
    os.link(tmp_path / "a.parquet", tmp_path / "b.parquet")
    assert values(tmp_path) == [30, 40.5, 7]
    TABLE.write_csv(tmp_path / "a.csv")
    assert "differ in format" in refusal(tmp_path, MEAN)
    (tmp_path / "_delta_log").mkdir()
    assert "Delta table" in refusal(tmp_path, MEAN)


@pytest.mark.parametrize("dtype", [np.int64, np.uint64, np.float64])
def test_identifiers_of_mixed_widths_are_the_same_people(dtype, tmp_path):
    for name, ids in {"a": np.array([7, 8], np.int32), "b": np.array([7, 2**40], dtype)}.items():
        pl.DataFrame({"id": ids, "x": [1, 1]}).write_parquet(tmp_path / name)
    request = Moments(Dataset("synthetic", unit="id").binary("x"))
    assert tally(tmp_path, [request])[request][0] == 3
