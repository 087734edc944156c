"""A CSV file gives the clean file's tally however it was saved, or an error that names a remedy."""

import codecs
import datetime as dt
import gzip
import weakref

import polars as pl
import pytest

from evalgebra.data.dataset import Dataset
from evalgebra.data.requested_sums import FractionalCounts, Moments, Rows
from evalgebra.tables.diagnostics.inspection import header, suggestions
from evalgebra.tables.io import text_decoding
from evalgebra.tables.io.file_engine import FileEngine
from evalgebra.tables.parsing.column_parsers import Identifier
from evalgebra.tables.sources import File
from evalgebra.tables.tally import tally
from tests.tables import oracle
from tests.tables.refusals import refusal

ROWS, PEOPLE = Dataset("synthetic"), Dataset("synthetic", unit="id")
REQUESTS = [
    Moments(PEOPLE.bounded("cost", 0, 2000)),
    Moments(PEOPLE.between("day", "2024-02-14", "2024-04-01").binary("sick")),
    FractionalCounts(PEOPLE.categorical("site", ["Zürich", "Köln"])),
]
TABLE = [
    {"id": "07", "site": "Zürich", "cost": 1.5, "sick": 1, "day": dt.date(2024, 2, 13)},
    {"id": "7", "site": "Köln", "cost": 1200.25, "sick": 0, "day": dt.date(2024, 3, 20)},
    {"id": "7", "site": "Köln", "cost": None, "sick": 1, "day": dt.date(2024, 3, 21)},
]
CLEAN = """\
id,site,cost,sick,day
07,Zürich,1.5,1,2024-02-13
7,Köln,1200.25,0,2024-03-20
7,Köln,,1,2024-03-21
"""
HEAD, *LINES = CLEAN.splitlines(keepends=True)
EUROPEAN = CLEAN.replace(",", ";").replace("1200.25", "1.200,25").replace("1.5", "1,5")

VARIANTS = {
    "clean": CLEAN,
    "no final newline": CLEAN.strip(),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons and decimal commas": EUROPEAN,
    "gzip": gzip.compress(CLEAN.encode()),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "cp1252": CLEAN.encode("cp1252"),
    "one row in cp1252": (HEAD + LINES[0] + LINES[1]).encode() + LINES[2].encode("cp1252"),
    "mixed line ends": HEAD + LINES[0].strip() + "\r" + LINES[1].strip() + "\r\n" + LINES[2],
    "title and blank rows": 'Costs, "2024\n\n' + CLEAN.replace("\n", "\n,,,,\n \n"),
    "header case and spaces": " ID , Site,COST ,Sick,Day\n" + "".join(LINES),
    "repeated header": HEAD + LINES[0] + HEAD + LINES[1] + LINES[2],
    "trailing delimiters": HEAD + "".join(line.replace("\n", ",\n") for line in LINES),
    "quotes": CLEAN.replace("Köln", ' "Köln" ').replace("1200.25", '"1,200.25"'),
    "notes over lines": HEAD.replace("\n", ',"long\nnote"\n')
    + "".join(line.replace("\n", ',"a, ""b""\n\n1,2"\n') for line in LINES),
    "words": CLEAN.replace(",1,", ",Yes,").replace(",0,", ",FALSE,").replace(",,", ",#N/A,"),
    "dates": CLEAN.replace("2024-02-13", "13/2/2024")
    .replace("2024-03-20", "3/20/2024 1:05 PM")
    .replace("2024-03-21", '"March 21, 2024"'),
}

NEEDING_AN_OPTION = {
    "decimal": (EUROPEAN.replace("1,5", "1.500").replace("1.200,", "1200."), "."),
    "date_order": (CLEAN.replace("2024-03-20", "02/03/2024"), "dmy"),
    "earliest_year": (CLEAN.replace("2024-03-20", "20-Mar-24"), 1950),
    "missing": (CLEAN.replace(",,", ",secret,"), ["Secret"]),
    "quotes": (CLEAN.replace("07", '0"7').replace("\n7", '\n7"'), False),
    "delimiter": (CLEAN.replace(",", "^"), "^"),
    "header_row": ("\n" * 150 + CLEAN, 151),
    "totals": (CLEAN + "Total,,1201.75,2,\n", "drop"),
    "encoding": (CLEAN.encode("cp850"), "cp850"),
}


@pytest.fixture
def save(tmp_path):
    def save(content, name="table.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


def read(source):
    request = Rows((ROWS.numeric("x"),))
    return tally(source, [request])[request][0].tolist()


@pytest.mark.parametrize("name", VARIANTS)
def test_a_variant_gives_the_clean_tally(save, name):
    path = save(VARIANTS[name])
    oracle.check(tally(path, REQUESTS), TABLE, REQUESTS)
    assert [name.lower() for name in header(path)][:5] == list(TABLE[0])


@pytest.mark.parametrize("option", NEEDING_AN_OPTION)
def test_an_error_names_the_option_that_resolves_it(save, option):
    content, value = NEEDING_AN_OPTION[option]
    path = save(content)
    assert f"{option}=" in refusal(path, REQUESTS)
    oracle.check(tally(File(path, **{option: value}), REQUESTS), TABLE, REQUESTS)


@pytest.mark.parametrize(
    ("content", "options", "numbers"),
    [
        ("x\n1,5\n2.5\n1 000\n−3\n１２\n", {}, [1.5, 2.5, 1000, -3, 12]),
        ("x;y\n1,234;a\n0.125;b\n1.234.567;c\n", {}, [1.234, 0.125, 1234567]),
        ("x\ty\n1.234\ta\n", {}, [1.234]),
        ("x\ty\n1.234\ta\n1,234\tb\n", {"decimal": ","}, [1234, 1.234]),
        ("x\ty\n1.234\ta\n1,234\tb\n", {"decimal": "."}, [1.234, 1234]),
        ("x\n-99\n-99.0\n5\n", {"missing": ["-99"]}, [5]),
        ("y,x\nTotal,1\nTotally,2\n", {"totals": "keep"}, [1, 2]),
        ("x,y\n", {}, []),
    ],
)
def test_numbers_are_read_in_each_notation(save, content, options, numbers):
    assert read(File(save(content), **options)) == numbers


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("title\nx,y\n1,a\n\nsecret,b\n", "column 'x', row 5, holds something other than a number"),
        ("x\ty\n1,234\tsecret\n", "row 2, holds a number whose mark"),
        ('x,y\n1,"secret\n2,b\n', "row 2 has a quote"),
        ('x,y\n1,a\n2,secret"\n3,b\n4,c"\n', "row 3 has a quote"),
        ("x,y\n1,a\nsecret\n", "row 3 has fewer fields"),
        ("x,y\n1,a\n1,a,secret\n", "row 3 has more fields"),
        ("x,x\n1,secret\n", "columns 1 and 2 are both named 'x'"),
        ("x\nx,secret\n1,2\n", "row 1 and row 2 could each be the header"),
        ('x,"title\nx,y\n1,a\n2,secret"\n', "row 1 and row 2 could each be the header"),
        ("1,secret\n", "no column 'x'"),
        ("", "no header"),
        (b"x,y\n1,a\n2,secret\x81\n", "row 3 is in another encoding"),
        (codecs.BOM_UTF16_LE + b"x\0\n\0\0\xd8secret", "damaged"),
        (gzip.compress(b"x\nsecret\n", mtime=0)[:-6], "damaged"),
        (b"PAR1\x15secret", "Parquet file is damaged"),
        (b"PK\x03\x04secret", "damaged"),
        (b"\xd0\xcf\x11\xe0secret", "not a workbook"),
    ],
)
def test_a_bad_file_is_refused_without_quoting_it(save, content, message):
    assert message in refusal(save(content), [Moments(ROWS.binary("x"))], hidden="secret")


def test_a_header_that_splits_in_two_ways_needs_a_declared_delimiter(save):
    """A run that uses only x takes semicolons, so one that also uses y must not take commas."""
    path = save("x,y,secret;x;a;b\n1,2,3;4;5;6\n")
    both = Rows((ROWS.numeric("x"), ROWS.numeric("y")))
    assert read(path) == [4]
    assert "row 1 splits in two ways; say which with File(delimiter=...)" in refusal(path, [both])
    assert tally(File(path, delimiter=","), [both])[both].tolist() == [[1], [2]]
    assert read(File(path, delimiter=";")) == [4]


def test_a_similar_name_is_not_quoted_since_its_row_may_be_data(save):
    message = refusal(save("1,diabetic\n"), [Moments(ROWS.binary("diabetes"))], hidden="diabetic")
    assert "column 2 of row 1 has a similar name" in message


def test_rows_and_quotes_carry_over_from_block_to_block(save, monkeypatch):
    monkeypatch.setattr(text_decoding, "BLOCK_BYTES", 16)
    content = "x,y\n" + "".join(f'{n},"a\nb\nc"\n' for n in range(40))
    assert read(save(content)) == list(range(40))
    assert "row 42," in refusal(save(content + "secret,a\n"), [Moments(ROWS.binary("x"))])


def test_keys_outside_cp1252_need_a_declared_encoding(save):
    sites = ["Москва", "Казань", "Новосибирск", "Екатеринбург"]
    path = save("\n".join(["site", *sites * 5]).encode("cp1251"))
    requests = [FractionalCounts(ROWS.categorical("site", sites))]
    assert "encoding=" in refusal(path, requests)
    assert suggestions(path) == ('encoding = "cp1251"',)
    table = [{"site": site} for site in sites * 5]
    oracle.check(tally(File(path, encoding="cp1251"), requests), table, requests)


def test_suggestions_come_from_other_rows_and_change_no_tally(save):
    path = save("x\tday\n1,234\t01/02/2024\n0,5\t13/02/2024\n")
    assert suggestions(path) == ('decimal = ","', 'date_order = "dmy"')
    assert "decimal=" in refusal(path, [Moments(ROWS.binary("x"))])
    assert suggestions(File(path, decimal=",", date_order="dmy")) == ()
    assert suggestions(save(CLEAN)) == suggestions({"x": [1]}) == ()


def test_a_reader_is_freed_without_waiting_for_the_garbage_collector(save):
    """Otherwise the workbooks of a folder would pile up in memory."""
    reader = next(FileEngine(File(save(CLEAN))).open_files())
    list(reader.parsed_chunks([Identifier("id")]))
    reference = weakref.ref(reader)
    del reader
    assert reference() is None


def test_a_glob_is_one_table_whose_people_span_files(save, tmp_path):
    save(HEAD + LINES[0] + LINES[1], "part1.csv")
    save("day;sick;cost;site;id\n2024-03-21;1;;Köln;7\n", "part2.csv")
    (tmp_path / "part3.csv").symlink_to(tmp_path / "part1.csv")
    oracle.check(tally(str(tmp_path / "part*.csv"), REQUESTS), TABLE, REQUESTS)


def test_parquet_files_may_differ_in_type_except_for_the_unit(tmp_path):
    pl.DataFrame({"x": [1], "id": [7]}).write_parquet(tmp_path / "a[1].parquet")
    pl.DataFrame({"id": ["07"], "x": [0.5]}).write_parquet(tmp_path / "b.parquet")
    assert read(tmp_path / "a[1].parquet") == [1]
    assert read(tmp_path / "*.parquet") == [1, 0.5]
    assert "numbers in some files and text in others" in refusal(
        tmp_path / "*.parquet", [Moments(PEOPLE.binary("x"))]
    )
    assert "does not apply" in refusal(File(tmp_path / "b.parquet", footer_rows=1), REQUESTS)


def test_a_path_must_name_files(tmp_path):
    assert "there is no file" in refusal(tmp_path / "absent*.csv", REQUESTS)
    assert "no file in the folder" in refusal(tmp_path, REQUESTS)


def test_a_record_that_holds_a_requested_column_name_is_not_taken_for_the_header(tmp_path):
    (path := tmp_path / "a.csv").write_text("id,diagnosis,\n1,asthma,\n2,diabetes,secret\n3,flu,\n")
    message = refusal(path, [Moments(ROWS.binary("diabetes", true="yes"))])
    assert "row 1 looks like the header, but has no column 'diabetes'" in message
    assert header(path)[:2] == ("id", "diagnosis")


@pytest.mark.parametrize("key", ["yes", "1", "TRUE"])
def test_a_truth_value_matches_however_a_program_wrote_it(key, tmp_path):
    (path := tmp_path / "a.csv").write_text("y\n1.0\n1\nTrue\n0.0\n01\n")
    request = Rows((ROWS.binary("y", true=key),))
    assert tally(path, [request])[request].tolist() == [[1, 1, 1, 0, 0]]


def test_a_code_for_missing_is_read_in_the_files_notation(tmp_path):
    (path := tmp_path / "a.csv").write_text('x\n"99,000"\n99.00\n"9,999"\n9.9e1\n5\n')
    request = Rows((ROWS.numeric("x"),))
    source = File(path, missing=["99", "9999"], decimal=".")
    assert tally(source, [request])[request].tolist() == [[99_000, 5]]
