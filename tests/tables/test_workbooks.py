"""Workbooks are read correctly or refused, although each spreadsheet cell has its own type."""

import datetime as dt
import re
import zipfile

import pytest
import xlsxwriter

from evalgebra.data.dataset import Dataset
from evalgebra.data.requested_sums import Moments, Rows
from evalgebra.tables.diagnostics.inspection import header, suggestions
from evalgebra.tables.sources import File
from evalgebra.tables.tally import tally
from tests.tables.file_helpers import problem_in, remedied, remedies, values
from tests.tables.refusals import refusal

ROWS = Dataset("synthetic")
MEAN = [Moments(ROWS.binary("x"))]


@pytest.fixture
def save(tmp_path):
    """Write sheets from cell B2 on. A tuple is a formula and its stored result."""

    def save(**sheets):
        path = tmp_path / "book.xlsx"
        with xlsxwriter.Workbook(path, {"default_date_format": "yyyy-mm-dd"}) as book:
            for name, rows in sheets.items():
                sheet = book.add_worksheet(name)
                sheet.add_write_handler(
                    tuple,
                    lambda s, row, column, cell: s.write_formula(
                        row, column, cell[0], None, cell[1]
                    ),
                )
                for number, row in enumerate(rows, start=1):
                    for column, cell in enumerate(row, start=1):
                        sheet.write(number, column, cell)
        return path

    return save


def read(source, data=ROWS):
    request = Rows((data.numeric("x"),))
    return tally(source, [request])[request].tolist()


def test_a_cell_is_read_the_same_whatever_its_neighbours_are(save):
    cells = [0.1234567890123, 1e-12, "0,5", True, "NA", None, ("=1+1", 2), ("=NA()", "#N/A")]
    path = save(data=[["A title"], [], ["X ", "y"], *([cell, "a"] for cell in cells)])
    assert read(path) == [[0.1234567890123, 1e-12, 0.5, 1, 2]]
    assert header(path) == ("X", "y")


def test_identifiers_and_dates_of_mixed_types_are_matched(save):
    rows = [
        ["id", "day", "x"],
        [7, dt.datetime(2024, 3, 1, 23, 59), 1],
        ["7", "1 March 2024", 2],
        ["07", dt.date(2024, 3, 1), 3],
        [8, dt.date(2024, 3, 2), 4],
    ]
    x, people = read(
        save(data=rows), Dataset("synthetic", unit="id").where(day=dt.date(2024, 3, 1))
    )
    assert x == [1, 2, 3]
    assert people[0] == people[1] != people[2]


def test_the_sheet_is_the_one_that_has_the_columns(save):
    assert read(save(notes=[["read me"]], data=[["x"], [1]])) == [[1]]
    path = save(old=[["x"], [1]], new=[["x"], [2], [3]])
    assert "sheet=" in refusal(path, MEAN)
    assert suggestions(path) == ('sheet = "new"',)
    assert read(File(path, sheet="New")) == [[2, 3]]
    assert "no sheet 'newer'" in refusal(File(path, sheet="newer"), MEAN)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (["a", "secret"], "column 'x', row 4, holds something other than a number"),
        (["a", dt.date(2024, 3, 1)], "column 'x', row 4, holds something other than a number"),
        (["a", ("=1/0", "#DIV/0!")], "column 'x', row 4, holds a formula that failed"),
        (["a", ("=1+1", "")], "column 'x', row 4, holds a formula that failed"),
        (["Total", 1], "row 4 looks like a total"),
    ],
)
def test_a_bad_cell_is_never_read_as_missing(save, row, message):
    assert message in refusal(save(data=[["y", "x"], ["a", 1], row]), MEAN)


def test_declared_missing_value_codes_are_dropped(save):
    path = save(data=[["x", "y"], [-99], [("=1/0", "#DIV/0!")], [1, ("=Z0", "#REF!")]])
    assert read(File(path, missing=["-99", "#DIV/0!"])) == [[1]]


def test_a_sheet_is_not_chosen_by_the_columns_that_one_run_happens_to_use(save):
    path = save(a=[["site", "x"], ["A", 1]], b=[["site", "y"], ["B", 1]])
    assert "sheet=" in refusal(path, [Moments(ROWS.where(site="A").binary("x"))])


def test_a_formula_that_holds_only_a_placeholder_is_refused(save):
    assert "never calculated" in refusal(save(a=[["x"], [("=1+1", 0)]]), MEAN)


def test_a_repeated_header_is_skipped(save):
    assert read(save(a=[["id", "x"], [1, 5], ["id", "x"], [2, 6]])) == [[5, 6]]


def edit_xml(path, change):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, part in parts.items():
            archive.writestr(name, change(part) if "worksheets/" in name else part)
    return path


XML_VARIANTS = {
    "plain": lambda xml: xml,
    "prefix": lambda xml: re.sub(rb"<(/?)(\w+)", rb"<\1x:\2", xml).replace(b"xmlns=", b"xmlns:x="),
    "order": lambda xml: re.sub(rb'<c (r="\w+") t="e"', rb"<c\n t='e' \1", xml),
    "no places": lambda xml: re.sub(rb'<c r="\w+"', b"<c", xml),
    "a newer error": lambda xml: xml.replace(b"#DIV/0!", b"#SPILL!"),
}


@pytest.mark.parametrize("variant", XML_VARIANTS)
def test_a_formula_error_is_found_however_the_xml_is_written(save, variant):
    path = edit_xml(save(a=[["y", "x"], [1, 1], [2, ("=1/0", "#DIV/0!")]]), XML_VARIANTS[variant])
    assert "column 'x', row 4, holds a formula that failed" in refusal(path, MEAN)
    assert values(remedied(path)) == [1]
    assert values(path, ROWS.numeric("y")) == [1, 2]


def test_the_error_that_spss_writes_is_a_missing_value(save):
    assert values(save(a=[["y", "x"], [1, 1], [2, ("=A1 B2", "#NULL!")]])) == [1]


@pytest.mark.parametrize("banner", [[], [["Export", None, "Confidential"], []]])
def test_a_banner_does_not_hide_that_two_sheets_share_a_column(save, banner):
    path = save(a=[*banner, ["id", "site", "x"], [1, "A", 1]], b=[*banner, ["id", "site", "y"]])
    for name in "xy":
        assert "sheet=" in refusal(path, [Moments(ROWS.where(site="A").binary(name))])


@pytest.mark.parametrize("more", [[], ["unit"], ["unit", "source", "note"]])
def test_a_codebook_sheet_is_not_taken_for_the_data(save, more):
    book = [["name", "label", *more], ["x", "Dose", *more]]
    path = save(data=[["id", "site", "x"], [1, "A", 5]], book=book)
    assert values(path, ROWS.where(site="A").numeric("x")) == [5]
    assert "sheet=" in refusal(path, [Moments(ROWS.where(x=5).binary("dose"))])


def test_a_note_merged_across_columns_is_not_read_as_data(tmp_path):
    with xlsxwriter.Workbook(path := tmp_path / "a.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row("B1", ["ward", "x", "y", "z"])
        sheet.write_row("B2", ["A", 5])
        sheet.merge_range("D2:E2", "7")
        sheet.merge_range("B4:C4", "Source: synthetic")
    assert values(path, ROWS.where(ward="A").numeric("x")) == [5]
    assert "is merged" in problem_in(path, ROWS.numeric("z"))


def test_merged_cells_are_read_only_as_declared(tmp_path):
    with xlsxwriter.Workbook(path := tmp_path / "a.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.merge_range("B1:C1", "A title")
        sheet.write_row("B3", ["ward", "x"])
        sheet.merge_range("B4:B5", "A")
        sheet.write_column("C4", [1, 2, 3])
    ward = ROWS.where(ward="A").numeric("x")
    assert [values(File(path, **r), ward) for r in remedies(problem_in(path, ward))] == [
        [1, 2],
        [1],
    ]
    assert values(path) == [1, 2, 3]


def test_durations_and_serial_dates_are_read_only_as_declared(tmp_path):
    with xlsxwriter.Workbook(path := tmp_path / "a.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row("A1", ["x", "t"])
        sheet.write_column("A2", [0.125, 70.5], book.add_format({"num_format": "[h]:mm"}))
        sheet.write_column("B2", [45337, 45338])
    assert values(remedied(path)) == [0.125, 70.5]
    assert values(File(path, durations="hours")) == [3, 1692]
    day = ROWS.where(t=dt.date(2024, 2, 15)).numeric("x")
    assert values(remedied(path, day), day) == [0.125]


def test_unit_summary_and_note_rows_are_skipped_as_declared(save):
    path = save(a=[["id", "x"], [None, "kg"], [1, 5], [2, 7], ["Average", 6], [], ["Note"]])
    assert values(remedied(path)) == [5, 7]
    assert values(File(path, extra_header_rows=1, footer_rows=2)) == [5, 7]
    assert values(File(save(a=[[1, 5], [2, 7]]), names=["id", "x"])) == [5, 7]


def test_a_distant_cell_is_refused_before_the_sheet_is_loaded(tmp_path):
    with xlsxwriter.Workbook(path := tmp_path / "a.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write("A1", "x")
        sheet.write("XFD1000000", 1)
    assert "spans more than" in refusal(path, MEAN)


def test_text_whose_points_may_group_thousands_raises_a_warning(save):
    path = save(a=[["id", "x"], [1, 2.5], [2, "3.000"], [3, "1.200,25"]])
    assert values(remedied(path)) == [2.5, 3000, 1200.25]


@pytest.mark.parametrize("corner", ["A1048576", "BZZ1", "XFD1048576"])
@pytest.mark.parametrize("content", [" ", "note"])
def test_a_distant_cell_is_ignored_or_refused(tmp_path, corner, content):
    with xlsxwriter.Workbook(path := tmp_path / "a.xlsx") as book:
        sheet = book.add_worksheet()
        for row, cells in enumerate([["x", *(f"q{i}" for i in range(89))], [1] * 90, [1] * 90]):
            sheet.write_row(row, 0, cells)
        sheet.write(corner, content)
    if content == "note" and corner.endswith("1048576"):
        assert "1,048,576 rows" in refusal(path, MEAN)
    else:
        assert values(path) == [1, 1]


def test_a_distant_cell_in_another_sheet_is_avoided_by_naming_the_sheet(tmp_path):
    with xlsxwriter.Workbook(path := tmp_path / "a.xlsx") as book:
        book.add_worksheet("data").write_column("A1", ["x", 3])
        book.add_worksheet("notes").write("ZZ1000000", "note")
    assert "'notes'" in problem_in(path)
    assert values(File(path, sheet="data")) == [3]


@pytest.mark.parametrize("gap", [1, 1_000_000])
def test_a_distant_cell_in_an_ods_file_is_refused(tmp_path, gap):
    cell = '<table:table-cell office:value-type="float" office:value="3"/>'
    rows = (
        '<table:table-row><table:table-cell office:value-type="string" office:string-value="x"/>'
        f"</table:table-row><table:table-row>{cell * 90}</table:table-row>"
        f'<table:table-row table:number-rows-repeated="{gap}"><table:table-cell/></table:table-row>'
        f"<table:table-row>{cell}</table:table-row>"
    )
    with zipfile.ZipFile(path := tmp_path / "a.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        table = f'<table:table table:name="a">{rows}</table:table>'
        archive.writestr("content.xml", f'<a xmlns:table="t" xmlns:office="o">{table}</a>')
    assert values(path) == [3, 3] if gap == 1 else "spans more than" in problem_in(path)


def test_a_numeric_identifier_of_more_than_15_digits_is_refused(save):
    people = Dataset("synthetic", unit="id").numeric("x")
    assert "lost digits" in problem_in(save(a=[["id", "x"], [4e15 + 10, 1]]), people)
    exact = [["id", "x"], [1e15 - 10, 1], ["4000000000000010", 2]]
    assert values(save(a=exact), people) == [1, 2]


def test_a_column_that_is_not_used_does_not_matter(tmp_path):
    with xlsxwriter.Workbook(path := tmp_path / "a.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_column("A1", ["x", 1, 2, 3])
        sheet.write_column("B1", ["debt", 1e300, -1e300, -1e15])
        sheet.write_column("C1", ["day", 1e300, -1e9, 45_000], book.add_format({"num_format": 14}))
    assert values(path) == [1, 2, 3]
    assert values(path, ROWS.numeric("debt")) == [1e300, -1e300, -1e15]
