"""One person's row of arbitrary text never changes how the other rows are read.

The row may spell the names of the columns between any delimiters. Each request counts every row
once, so its total is the number of people and may move by at most 1, unless the run is refused.
"""

import gzip
import io
import json
import tempfile
from pathlib import Path

import numpy as np
import pytest
import xlsxwriter
from hypothesis import example, given, settings
from hypothesis import strategies as st

from evalgebra.data.dataset import Dataset
from evalgebra.data.requested_sums import ONE, Moments
from evalgebra.errors import DataError
from evalgebra.tables.sources import File
from evalgebra.tables.tally import tally
from tests.tables.file_helpers import problem_in, values, write

ROWS = Dataset("synthetic")
NAMES = ["y", "note"]
PEOPLE = [["1", "a rash"], ["0", "no pain"], ["1", "a cough;fever"], ["1", "a cold"]]

# The column `site` is in the folders' names alone.
SITE, Y = ROWS.binary("site", true="A"), ROWS.binary("y", true="1")
SLICED = ROWS.where(site="A").binary("y", true="1")


def delimited(delimiter, header=True, title="", encoding="utf-8", compress=bytes):
    def save(rows):
        # A row that is text is written as it is, with no quotes to protect it.
        lines = [row if isinstance(row, str) else delimiter.join(row) for row in rows]
        top = [title + delimiter.join(NAMES)] if header else []
        return compress("".join(f"{line}\n" for line in top + lines).encode(encoding, "replace"))

    return save


def json_lines(rows):
    lines = (row if isinstance(row, str) else json.dumps(as_record(row)) for row in rows)
    return "\n".join(lines).encode()


def json_array(rows):
    return json.dumps([{row: row} if isinstance(row, str) else as_record(row) for row in rows])


def as_record(row):
    return dict(zip(NAMES, row, strict=False))


def workbook(rows):
    with xlsxwriter.Workbook(content := io.BytesIO(), {"in_memory": True}) as book:
        sheet = book.add_worksheet()
        for number, row in enumerate([NAMES, *rows]):
            for column, value in enumerate([row] if isinstance(row, str) else row):
                sheet.write_string(number, column, value)
    return content.getvalue()


FORMATS = {
    "CSV": (delimited(","), {}),
    "CSV with short rows": (delimited(","), {"short_rows": True}),
    "CSV with a title": (delimited(",", title="Synthetic\n"), {"short_rows": True}),
    "CSV with no header": (delimited(",", header=False), {"names": NAMES}),
    "CSV with no header in cp1252": (delimited(",", False, encoding="cp1252"), {"names": NAMES}),
    "CSV with no quotes": (delimited(","), {"quotes": False, "short_rows": True}),
    "CSV with escapes": (delimited(","), {"backslash_escapes": True, "short_rows": True}),
    "TSV in UTF-16": (delimited("\t", encoding="utf-16"), {"short_rows": True}),
    "pipes in gzip": (delimited("|", compress=gzip.compress), {"short_rows": True}),
    "JSON Lines": (json_lines, {}),
    "JSON": (json_array, {}),
    "xlsx": (workbook, {}),
}

WORDS = st.sampled_from(["y", "note", "site", "SITE", "# y", '"y"', '"site"', "1", "A", ""])
DELIMITERS = st.sampled_from([",", ";", "\t", "|", " "])
ODD = st.sampled_from(['"', "\\", "\0", "\ufeff", "ÿþ", "{", "[", "Total", "(2 rows)", "sep=;"])
ONE_LINE = st.text(st.characters(codec="utf-8", exclude_characters="\r\n"), max_size=4)
TEXT = st.builds(
    str.join, DELIMITERS, st.lists(WORDS | WORDS | ODD | ONE_LINE, min_size=1, max_size=5)
)
ADDED_ROWS = TEXT | st.tuples(st.just("1"), TEXT) | st.lists(WORDS | TEXT, min_size=2, max_size=4)


COUNTS_BEFORE = {}
"""The counts without the added row, for each format."""


def counts(source, column):
    """The number of people, and of those who count as 1, or None if the run is refused."""
    request = Moments(column)
    try:
        size, total, _ = tally(source, [request])[request]
    except DataError:
        return None
    return np.array([size, total / ONE])


@pytest.mark.parametrize("name", FORMATS)
@settings(derandomize=True, database=None, max_examples=15, deadline=None)
@given(added=ADDED_ROWS, place=st.integers(0, len(PEOPLE)))
@example(added=PEOPLE[0], place=2)
@example(added=["1", "pain;site;y;swelling"], place=4)
@example(added=["1", "pain|site|swelling"], place=0)
@example(added=["y", "site", "note"], place=4)
@example(added='"y" "note"', place=0)
@example(added="y", place=0)
@example(added="ÿþ1\0,\0a", place=0)
@example(added=json.dumps({"a" * 5000 + '",y,"': 1}), place=0)
def test_one_more_row_moves_a_count_by_at_most_one(name, added, place):
    save, options = FORMATS[name]
    with tempfile.TemporaryDirectory() as folder:
        path = write(Path(folder, "site=A", "0"), save(PEOPLE))
        write(Path(folder, "site=B", "0"), save(PEOPLE))
        runs = [(File(path, **options), Y)]
        runs += [(File(folder, **options), column) for column in (Y, SITE, SLICED)]
        if name not in COUNTS_BEFORE:
            COUNTS_BEFORE[name] = [counts(*run) for run in runs]
        write(path, save([*PEOPLE[:place], added, *PEOPLE[place:]]))
        assert COUNTS_BEFORE[name][0].tolist() == [4, 3]
        for run, before in zip(runs, COUNTS_BEFORE[name], strict=True):
            after = counts(*run)
            if before is not None and after is not None:
                assert np.abs(after - before).max() <= 1
        if added == PEOPLE[0]:  # an ordinary row is counted, and never refused
            assert counts(*runs[0]).tolist() == [5, 4]


@pytest.mark.parametrize("text", ["pain;site;y;swelling", "site", "y|site", "y\tnote\tsite"])
def test_free_text_that_spells_a_column_is_read_as_text(text, tmp_path):
    write(tmp_path / "site=A" / "0.csv", f"y,note\n0,none\n1,{text}\n1,none\n")
    assert values(tmp_path, SITE) == [1, 1, 1]
    assert values(tmp_path, SLICED) == [0, 1, 1]


def test_a_column_in_the_file_takes_precedence_over_its_folder_name(tmp_path):
    write(tmp_path / "site=A" / "0.csv", "Synthetic\ny,site\n1,A\n1,B\n")
    assert values(tmp_path, SLICED) == [1]


def test_runs_never_take_one_column_from_both_the_folder_and_the_file(tmp_path):
    write(tmp_path / "site=A" / "0.csv", "y,note\n1,none\n\nx,site\n1,B\n")
    assert "row 1 and row 4 could each be the header" in problem_in(tmp_path, SLICED)


def test_free_text_does_not_stand_in_for_a_column_that_the_header_lacks(tmp_path):
    path = write(tmp_path / "a.csv", "y,note\n0,none\n1,pain;site;swelling\n")
    assert "row 1 looks like the header" in problem_in(File(path, short_rows=True), SITE)


def test_a_byte_order_mark_is_recognised_in_a_file_with_no_header(tmp_path):
    for encoding in ("utf-16", "utf-32", "utf-8-sig"):
        path = write(tmp_path / "a.csv", "1,é\r\n0,b\r\n".encode(encoding))
        assert values(File(path, names=NAMES), Y) == [1, 0]
        assert values(File(path, names=NAMES, encoding=encoding), Y) == [1, 0]
