"""An archive, a compressed stream, a folder or a JSON file is read as its one table, or refused."""

import bz2
import gzip
import io
import json
import lzma
import warnings
import zipfile

import pandas as pd
import pytest

from evalgebra.errors import DataError
from evalgebra.tables.diagnostics.inspection import header
from evalgebra.tables.sources import File
from tests.tables.file_helpers import ROWS, problem_in, values, write

NEW, OLD = b"x\n1\n2\n3\n", b"x\n1\n2\n"


def zipped(*members):
    content = io.BytesIO()
    with warnings.catch_warnings(action="ignore"), zipfile.ZipFile(content, "w") as archive:
        for name, member in members:
            archive.writestr(name, member)
    return content.getvalue()


@pytest.mark.parametrize(
    ("other", "member", "expected"),
    [
        ("backup/a.csv", "a.csv", [1, 2, 3]),
        ("backup/a.csv", "backup/a.csv", [1, 2]),
        ("backup/a.csv", "**.csv", [1, 2, 3, 1, 2]),
        (".ipynb_checkpoints/a-checkpoint.csv", "*.csv", [1, 2, 3]),
        (".ipynb_checkpoints/a-checkpoint.csv", None, [1, 2, 3]),
        (".old/a.csv", ".old/*", [1, 2]),
    ],
)
def test_a_member_is_read_without_its_copies(other, member, expected, tmp_path):
    path = write(tmp_path / "a.zip", zipped(("a.csv", NEW), (other, OLD)))
    assert values(File(path, member=member)) == expected


@pytest.mark.parametrize(
    ("content", "member", "cause"),
    [
        (zipped(("a.csv", NEW), ("backup/a.csv", OLD)), "*.csv", "subfolders"),
        (zipped(("new/a.csv", NEW), ("old/a.csv", OLD)), "a.csv", "member='new/a.csv'"),
        (zipped(("a.csv", NEW), ("a.csv", OLD)), None, "twice"),
        (zipped(("a.csv", NEW)) + zipped(("b.csv", OLD)), None, "several zip archives"),
    ],
)
def test_an_ambiguous_archive_is_refused(content, member, cause, tmp_path):
    assert cause in problem_in(File(write(tmp_path / "a.zip", content), member=member))


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress, lzma.compress])
def test_every_stream_of_a_compressed_file_is_read_or_else_the_file_is_refused(compress, tmp_path):
    first, second = compress(OLD), compress(b"3\n4\n")
    for padding in (b"", bytes(4), bytes(20_000)):
        path = write(tmp_path / "a", first + padding + second + padding)
        assert values(path) == [1, 2, 3, 4]
    for ending in (b"3\n4\n", b"?" + second[1:], second[:1], second[:8], second[:-1]):
        assert "damaged" in problem_in(write(path, first + ending))


@pytest.mark.parametrize("copy", ["a.csv.gz", "a.csv~", "a.csv.bak", "a - Copy.csv", "a (1).csv"])
def test_a_folder_that_holds_a_file_and_its_copy_is_refused(copy, tmp_path):
    write(tmp_path / "a.csv", NEW)
    write(tmp_path / copy, gzip.compress(NEW) if copy.endswith("gz") else NEW)
    for source in (tmp_path, tmp_path / "a*"):
        assert "would count twice" in problem_in(source)


def test_numbered_downloads_that_differ_are_all_read(tmp_path):
    write(tmp_path / "a.csv", OLD)
    write(tmp_path / "a (1).csv", "x\n3\n4\n")
    assert sorted(values(tmp_path)) == [1, 2, 3, 4]


TABLE = pd.DataFrame({"x": [1, 2, 3], "y": list("abc")})
RECORDS = TABLE.to_dict("records")


@pytest.mark.parametrize(
    "content",
    [
        *(TABLE.to_json(orient=each) for each in ("columns", "split", "index", "table", "values")),
        json.dumps(TABLE.to_dict("list") | {"version": 1}),
        json.dumps({"count": 3, "results": RECORDS}),
        json.dumps({"success": True, "result": {"records": RECORDS}}),
    ],
)
def test_json_of_another_shape_is_refused_for_its_shape(content, tmp_path):
    path = write(tmp_path / "a.json", content)
    assert "orient='records'" in problem_in(path)
    assert "spelling" not in problem_in(path)


def test_the_columns_of_json_of_another_shape_are_not_listed(tmp_path):
    with pytest.raises(DataError, match="one JSON object"):
        header(write(tmp_path / "a.json", TABLE.to_json()))


@pytest.mark.parametrize("unused", [[{"a": 1}], {"a": [[]]}, None, float("nan"), 10**400, "\ud800"])
@pytest.mark.parametrize("rows", [1, 3])
def test_an_unused_json_value_never_matters(unused, rows, tmp_path):
    lines = [json.dumps({"other": unused, "x": 5})] * rows
    assert values(write(tmp_path / "a.json", "\n".join(lines))) == [5] * rows


@pytest.mark.parametrize(
    "parts",
    [
        ['{"id": 1}\n{"id": 2}', '{"id": 3, "x": 5}', '{"id": 4, "tags": ["a"]}', "[]"],
        ['{"id": 1, "x": null}', '{"id": "b", "x": 5}'],
        ["id,x,note\n1,,\n", "id,x,note\nb,5,late\n", "id,x,note\n"],
    ],
)
def test_a_column_may_be_empty_in_some_parts_of_a_folder(parts, tmp_path):
    for number, part in enumerate(parts):
        write(tmp_path / f"{number}", part)
    assert values(tmp_path) == [5]
    assert "column 'z'" in problem_in(tmp_path, ROWS.numeric("z"))


@pytest.mark.parametrize("delimiter", ["\t", "|", ";"])
def test_unused_columns_of_json_do_not_make_a_delimited_file_json(delimiter, tmp_path):
    content = 'a,x,b\n{"a": 1},5,{"b": 2}\n'.replace(",", delimiter)
    assert values(write(tmp_path / "a", content)) == [5]


def test_json_below_a_comment_is_not_taken_for_delimited_text(tmp_path):
    content = "// Synthetic\n" + json.dumps(RECORDS, indent=1)
    assert "record 1 is no JSON object" in problem_in(write(tmp_path / "a", content))
