"""Times, labels, encodings and short numeric types are read correctly from SPSS, Stata and SAS."""

import datetime as dt

import pandas as pd
import polars as pl
import pyreadstat
import pytest

from evalgebra import col
from evalgebra.data.dataset import Dataset
from evalgebra.tables.parsing.recoding import Recoded
from evalgebra.tables.sources import File
from tests.tables.file_helpers import ROWS, problem_in, remedied, values

WRITERS = {
    "dta": pyreadstat.write_dta,
    "sav": pyreadstat.write_sav,
    "por": pyreadstat.write_por,
    "xpt": pyreadstat.write_xport,
}
DAYS = (dt.date(2024, 2, 1) - dt.date(1960, 1, 1)).days
SPSS_SECONDS = (dt.date(2024, 2, 1) - dt.date(1582, 10, 14)).days * 86_400
SINCE_NEW_YEAR = ROWS.numeric(col("x") - "2024-01-01")


@pytest.fixture
def save(tmp_path):
    def save(kind, display=None, options=None, **columns):
        formats = {"variable_format": dict.fromkeys(columns, display)} if display else {}
        path = tmp_path / f"a.{kind}"
        WRITERS[kind](pl.DataFrame(columns, strict=False), path, **formats, **options or {})
        return path

    return save


@pytest.mark.parametrize(
    ("kind", "displays", "stored", "days"),
    [
        ("dta", "%td %tdDD/NN/CCYY %dM_d,_CY %-td %tm", DAYS, 31),
        ("dta", "%tc %tcCCYY-NN-DD_HH:MM:SS %tCMon_dd", (DAYS + 0.25) * 864e5, 31.25),
        ("xpt", "DATE9. MONYY7. YYMMDDN8. E8601DA10. WORDDATE18. YYQ6.", DAYS, 31),
        ("xpt", "DATETIME20. E8601DT19. DTDATE9. DATEAMPM22.", (DAYS + 0.25) * 86_400, 31.25),
        ("sav", "DATE11 ADATE10 MOYR8 QYR8 WKYR10", SPSS_SECONDS, 31),
        ("sav", "DATETIME20 YMDHMS19", SPSS_SECONDS + 21_600, 31.25),
    ],
)
def test_a_display_format_makes_a_number_a_date(save, kind, displays, stored, days):
    for display in displays.split():
        count = 769.0 if display == "%tm" else float(stored)
        path = save(kind, display, x=[count, None])
        assert values(remedied(path, SINCE_NEW_YEAR), SINCE_NEW_YEAR) == [days], display


def test_a_bare_count_is_a_date_only_as_declared(save):
    path = save("dta", x=[DAYS])
    assert "serial_dates" in problem_in(path, SINCE_NEW_YEAR)
    assert values(File(path, serial_dates=1960), SINCE_NEW_YEAR) == [31]
    quarters = File(save("dta", "%tq", x=[256.0]), serial_dates=1960)
    assert "quarters" in problem_in(quarters, SINCE_NEW_YEAR)
    assert values(quarters) == [256]


def test_dates_that_are_stored_in_seconds_differ_by_days(save):
    path = save("sav", "MOYR8", x=[SPSS_SECONDS + 29 * 86_400.0], y=[float(SPSS_SECONDS)])
    assert values(path, ROWS.numeric(col("x") - col("y"))) == [29]


def test_a_date_in_a_rare_format_can_still_be_read_as_its_count(save):
    assert values(save("dta", "%tdDD/NN/CCYY", x=[float(DAYS)])) == [DAYS]
    assert "other than a number" in problem_in(save("dta", "%td", x=[float(DAYS)]))


@pytest.mark.parametrize(
    ("kind", "display", "hour"),
    [
        ("sav", "TIME8", 3_600),
        ("sav", "DTIME11", 3_600),
        ("xpt", "TIME8.", 3_600),
        ("xpt", "HHMM5.", 3_600),
        ("dta", "%tcHH:MM:SS", 3_600_000),
    ],
)
def test_a_duration_may_be_negative_or_longer_than_a_day(save, kind, display, hour):
    path = save(kind, display, x=[0.5 * hour, 28.0 * hour, -1.25 * hour])
    assert values(File(path, durations="hours")) == [0.5, 28, -1.25]


def test_a_duration_without_a_unit_names_the_option(save):
    assert "File(durations=" in problem_in(save("sav", "TIME8", x=[1_800.0]))


@pytest.mark.parametrize("kind", ["dta", "sav"])
def test_an_option_means_the_same_by_label_and_by_code(save, kind):
    labels = {"variable_value_labels": {"x": {1: "No", 2: "Yes", 9: "Refused"}}}
    path = save(kind, options=labels, x=[1, 2, 9, None])
    by_label, by_code = ROWS.binary("x", true="Yes"), ROWS.binary("x", true=2)
    for options, codes in [
        *(({"missing": [word]}, [1, 2]) for word in ("refused", 9)),
        *(({"missing": [word]}, [1, 9]) for word in ("Yes", 2)),
        *(({"blank": word}, [1, 2, 9, 2]) for word in ("Yes", 2)),
        ({"blank": "No", "missing": ["Refused"]}, [1, 2, 1]),
    ]:
        source = Recoded(path, {"x": options})
        assert values(source) == codes
        assert values(source, by_label) == values(source, by_code) == [c == 2 for c in codes]
    assert values(File(path, missing=["Refused"])) == [1, 2]
    lower = Recoded(path, {"x": {"case": "lower", "blank": "Yes"}})
    assert values(lower, ROWS.binary("x", true="refused")) == [0, 0, 1, 0]


@pytest.mark.parametrize("version", [5, 8])
def test_a_transport_file_of_two_datasets_is_refused(save, version):
    path = save("xpt", options={"file_format_version": version}, x=[1.0, 2.0])
    assert values(path) == [1, 2]
    path.write_bytes(path.read_bytes() + path.read_bytes()[240:])
    assert "more than one dataset" in problem_in(path)


@pytest.mark.parametrize("kind", ["xpt", "sav", "dta"])
@pytest.mark.parametrize(
    ("encoding", "word"),
    [("latin-1", "Zoé"), ("iso8859_15", "€10"), ("mac_roman", "Zoé"), ("euc_kr", "한s")],
)
def test_an_encoding_is_given_by_its_python_name(save, kind, encoding, word):
    path = save(kind, x=["QQQ", "abc"])
    path.write_bytes(path.read_bytes().replace(b"QQQ", word.encode(encoding)))
    assert values(File(path, encoding=encoding), ROWS.binary("x", true=word)) == [1, 0]


def test_a_column_that_is_not_used_does_not_matter(save):
    path = save("xpt", options={"column_labels": ["QQQ"] * 2}, x=[1.0], y=["QQQ"])
    path.write_bytes(path.read_bytes().replace(b"QQQ", b"\xb5\x81g"))
    assert values(path) == [1]
    options = {"variable_format": {"y": "DATE11"}}
    assert values(save("sav", options=options, x=[1.0], y=[1e300])) == [1]


@pytest.mark.parametrize(("first", "is_exact"), [(2**24 - 2, True), (2**24, False)])
def test_an_identifier_that_a_stata_float_may_have_rounded_is_refused(tmp_path, first, is_exact):
    table = pd.DataFrame({"id": [first, first + 1], "x": [1, 2]}).astype({"id": "float32"})
    table.to_stata(path := tmp_path / "a.dta")
    message = problem_in(path, Dataset("synthetic", unit="id").numeric("x"))
    assert message is None if is_exact else "lost digits" in message


def test_an_identifier_that_a_short_sas_number_may_have_rounded_is_refused(save):
    path = save("xpt", options={"file_format_version": 5}, id=[2.0**24 + 1])
    content = bytearray(path.read_bytes())
    content[content.index(b"NAMESTR") // 80 * 80 + 85] = 4  # LENGTH id 4
    content[-76:-72] = b"    "
    path.write_bytes(content)
    assert values(path, ROWS.numeric("id")) == [2**24]
    assert "lost digits" in problem_in(path, Dataset("synthetic", unit="id").numeric("id"))
