"""Exported files are read as they are, or with the option that errors name and `init` suggests."""

import ast
import datetime as dt
import pickle
import re
import tomllib
from pathlib import Path

import attrs
import pytest

import evalgebra
from evalgebra.cli.option_hints import with_options_as_toml
from evalgebra.data.requested_sums import Moments
from evalgebra.errors import DataError
from evalgebra.tables.diagnostics.inspection import header, suggestions
from evalgebra.tables.diagnostics.messages import message_of
from evalgebra.tables.diagnostics.warnings import collect_diagnostics
from evalgebra.tables.io.file_engine import FileEngine
from evalgebra.tables.parsing.column_parsers import Identifier
from evalgebra.tables.sources import File, declared_options
from tests.tables.file_helpers import ROWS, X, problem_in, remedied, remedies, values, write
from tests.tables.refusals import refusal

QUALTRICS = 'id,x\nID,"How old\nare you?"\n"{""ImportId"":""a""}","{""ImportId"":""b""}"\nR_a,30\n'

EXPORTS = {
    "Qualtrics": (QUALTRICS + "R_b,40\n", {"extra_header_rows": 2}),
    "two of Qualtrics": (QUALTRICS + QUALTRICS.replace("30", "40"), {"extra_header_rows": 2}),
    "SurveyMonkey": ("id,x\n,Open-Ended Response\n1,30\n2,40\n", {"extra_header_rows": 1}),
    "units": ("id,x,w\n,years,kg\n1,30,7\n2,40,8\n", {"extra_header_rows": 1}),
    "sqlcmd": ("id,x\n--,---\n1,30\n2,40\n\n(2 rows affected)\n", {"extra_header_rows": 1}),
    "psql": ("id|x\n1|30\n2|40\n(2 rows)\n", {}),
    "NumPy": ("# x,w\n3.0e+01,1\n4.0e+01,2\n", {}),
    "footer": ("id,x\n1,30\n2,40\n\nSource: synthetic\nPrinted today\n\n", {"footer_rows": 2}),
    "short rows": ("id,x,note\n1,30\n2,40,late\n3\n", {"short_rows": True}),
    "R": ('"x" "sex"\n"1" 30 "F"\n"2" 40 "M"\n', {"row_names": True}),
    "R, last column empty": ('"x"\t"note"\n"1"\t30\t\n"2"\t40\t\n', {"row_names": True}),
    "R, no quotes": ("x\tsex\n1\t30\tF\n2\t40\tM\n", {"row_names": True}),
    "Spark": ('n,x\n"a \\"b, c\\\\",30\n"5\\", d",40\n', {"backslash_escapes": True}),
    "MySQL": ("n,m,x\na\\,b,\\N,30\nc,d,40\ne,f,\\N\n", {"backslash_escapes": True}),
    "summaries": ("id,x\n1,30\n2,40\nAverage,35\nSD,7.07\n", {"summaries": "drop"}),
    "total": ("id,x\n1,30\n2,40\nTotal,70\n", {"totals": "drop"}),
    "percentages": ("id,x\n1,30%\n2,40.0 %\n", {"percent": "points"}),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_following_the_messages_or_the_suggestions_reads_an_export(name, tmp_path):
    content, options = EXPORTS[name]
    path = write(tmp_path / "a.csv", content)
    file = remedied(path)
    assert (declared_options(file), values(file)) == (options, [30, 40])
    assert tomllib.loads("\n".join(suggestions(path))) == options


def test_each_alternative_remedy_gives_the_values_that_it_describes(tmp_path):
    values_by_content = {
        "id,x\n1,30\nMean,35\n": [[30], [30, 35]],
        "id,x\n1,45%\n": [[45], [0.45]],
        "id,x\n1,36:00\n": [[1.5]],
        "id,x,y\n1,30,a\nb,40\n": [[30, 40], [30]],
        '"x","y"\n"1",30,\n': [[30], [1]],
        "x\ty\n1.250\t22,5\n": [[1250], [1.25]],
        'id,x\n1,"1,2"\n': [[1.2]],
        "id,x\n1,€1.200\n": [[1.2], [1200]],
    }
    for content, expected in values_by_content.items():
        path = write(tmp_path / "a.csv", content)
        files = [File(path, **each) for each in remedies(problem_in(path))]
        assert [values(file) for file in files] == expected
        assert not any(map(problem_in, files))


def test_an_extra_header_row_raises_a_warning_where_it_would_count_as_a_no(tmp_path):
    path, answer = write(tmp_path / "a.csv", QUALTRICS), ROWS.binary("x", true="30")
    assert values(path, answer) == [0, 0, 1]
    drop, keep = remedies(problem_in(path, answer))
    assert values(File(path, **drop), answer) == [1]
    assert problem_in(File(path, **keep), answer) is None


@pytest.mark.parametrize(
    "content",
    [
        "id,x\nMax,1\nSD,2\n",
        "id,x\na,unknown\nb,1\n",
        "id,x\na,\nb,1\n",
        "id\tx\n1\t1.250\n2\t3.5\n",
    ],
)
def test_an_ordinary_row_raises_no_warning(content, tmp_path):
    assert problem_in(write(tmp_path / "a.csv", content), ROWS.binary("x", true="1")) is None


def test_a_file_with_no_header_takes_declared_names(tmp_path):
    path = write(tmp_path / "a.csv", "\nsecret;30\nBirch;40\n")
    assert "File(names=[...])" in refusal(path, [Moments(ROWS.binary("x"))])
    assert suggestions(path) == ('names = ["column1", "column2"]',)
    assert values(File(path, names=["name", "x"])) == [30, 40]
    assert values(File(path, names=["name", "x"], header_row=2)) == [40]
    # Otherwise the first person's row would choose the delimiter for all.
    file = File(write(path, "a;b,1\nc;d,2\n"), names=["name", "x"])
    assert "delimiter=" in problem_in(file)
    assert values(attrs.evolve(file, delimiter=",")) == [1, 2]


@pytest.mark.parametrize(
    "content",
    [
        "Ada,asthma\nGrace,gout\n",
        "Ada,unknown\nGrace,85\n",
        "Ada,pending\nGrace,85\n",
        "Ada,Don't know\nGrace,yes\nAlan,no\n",
        "x\nAda,n.d.,gout\nGrace,85,flu\nAlan,41,flu\nEdsger,72,flu\n",
        "Ada,1990\nGrace,1985\n",
        "Ada,<5\nGrace,85\n",
        "Ada,3 Feb 2024\nGrace,4 Feb 2024\n",
        "Ada,asthma\n",
        '{"Ada": 36, "Grace": 85}',
    ],
)
def test_a_row_that_could_be_a_record_is_never_shown_as_names(content, tmp_path):
    path = write(tmp_path / "a.csv", content)
    assert header(path) == ()
    assert "Ada" not in "".join(suggestions(path))


def test_runs_that_share_a_column_never_take_different_headers(tmp_path):
    path = write(tmp_path / "a.csv", "site,x\nnorth,1\n\nsite,y\nsouth,1\n")
    assert "row 1 and row 4 could each be" in problem_in(path, ROWS.where(site="south").binary("y"))
    path = write(path, "site,x,\nnorth,1,\n,,\nsite,y,z\nsouth,1,\n")
    assert "row 1 and row 4 could each be" in problem_in(path, ROWS.where(site="north").binary("x"))


@pytest.mark.parametrize(
    ("text", "number"),
    [
        ("$1,200.50 ", 1200.5),
        ("$1,200", 1200),
        ("($45.00)", -45),
        ("-£3", -3),
        ("1.200,50 €", 1200.5),
        ("R$ 12,50", 12.5),
        ("CHF 1'200", 1200),
        ("(1,200.00)", -1200),
        ("45.00-", -45),
        ("1,25,000", 125_000),
        ("₹12,34,567.5", 1_234_567.5),
    ],
)
def test_an_unambiguous_formatted_number_is_read(text, number, tmp_path):
    assert values(write(tmp_path / "a.csv", f'id,x\n1,"{text}"\n')) == [number]


@pytest.mark.parametrize("text", ["(1)", "1$2", "$", "1,2,3", "1,25,00", "5-6", "<", "$1-$5"])
def test_a_malformed_number_is_refused(text, tmp_path):
    assert "row 2" in problem_in(write(tmp_path / "a.csv", f'id,x\n1,"{text}"\n'))


def test_a_detection_limit_is_read_only_where_clamping_determines_its_value(tmp_path):
    path = write(tmp_path / "a.csv", "id,x\n1,<0.5\n2,3\n3,≥ 200\n")
    assert values(path, ROWS.bounded("x", 0.5, 200)) == [0.5, 3, 200]
    assert values(path, ROWS.bounded("x", 1, 100)) == [1, 3, 100]
    assert "row 2, holds a limit" in problem_in(path, ROWS.bounded("x", 0, 200))
    assert "row 4, holds a limit" in problem_in(path, ROWS.bounded("x", 0.5, 300))
    assert "holds a limit" in problem_in(path, X)


@pytest.mark.parametrize(
    ("text", "time", "options"),
    [
        ("15FEB2024", "2024-02-15", {}),
        ("15feb2024:13:05:09", "2024-02-15T13:05:09", {}),
        ("20240215", "2024-02-15", {}),
        ("15022024", "2024-02-15", {}),
        ("20240215T1305", "2024-02-15T13:05", {}),
        ("2024/02/15 9:04:05 PM EST", "2024-02-16T02:04:05", {}),
        ("2024/02/15 3:04:05 a.m. GMT+5:30", "2024-02-14T21:34:05", {}),
        ("Thursday, 15th February 2024", "2024-02-15", {}),
        ("01022024", "2024-02-01", {"date_order": "dmy"}),
        ("15FEB24", "2024-02-15", {"earliest_year": 1950}),
        ("2024-02", "2024-02-01", {"day_of_month": 1}),
        ("Feb 2024", "2024-02-01", {"day_of_month": 1}),
        ("45337.75", "2024-02-15T18:00", {"serial_dates": 1900}),
    ],
)
def test_each_date_and_time_format_is_read(text, time, options, tmp_path):
    start = dt.datetime.fromisoformat(time)
    column = ROWS.between("t", start, start + dt.timedelta(microseconds=1)).numeric("x")
    file = remedied(write(tmp_path / "a.csv", f'x,t\n1,"{text}"\n'), column)
    assert (declared_options(file), values(file, column)) == (options, [1])


@pytest.mark.parametrize("text", ["15/02/2024 24:00", "30FEB2024", "20241315", "2024-13"])
def test_an_invalid_date_or_time_is_refused(text, tmp_path):
    column = ROWS.between("t", "2024-01-01", "2025-01-01").numeric("x")
    assert "other than a date" in problem_in(write(tmp_path / "a.csv", f"x,t\n1,{text}\n"), column)


def test_a_common_column_name_identifies_the_header_of_an_all_text_table(tmp_path):
    assert header(write(tmp_path / "a.csv", "Name,illness\nAda,gout\n")) == ("Name", "illness")


@pytest.mark.parametrize("spelling", ["File(sheet=X)", "File(no=1)", "File(footer_rows=1)"])
def test_a_name_that_spells_a_remedy_is_not_taken_for_one(spelling, tmp_path):
    path = write(tmp_path / "File(sheet=X).csv", f"id,{spelling}\n1,2\n2,1.23457E+11\n3,4,5\n")
    plain = write(tmp_path / "a.csv", "id,x\n1,2\n2,1.23457E+11\n3,4,5\n")
    assert suggestions(path) == suggestions(plain) != ()


@pytest.mark.parametrize(
    ("content", "spelling"),
    [
        ("id,x\n1,2\n3\n", "set short_rows = true;"),
        ("id,x\n1,45%\n", 'with percent = "points", or'),
        ("id,x\n1,2\n2,a\n", "recode.x = { missing = [...] }"),
        ("id,y\n1,2\n", "with delimiter = ..., encoding = ..., header_row = ..., or"),
    ],
)
def test_the_command_line_spells_options_as_a_study_file_does(content, spelling, tmp_path):
    with pytest.raises(DataError) as caught:
        values(write(tmp_path / "File(a=True).csv", content))
    message = with_options_as_toml(message_of(pickle.loads(pickle.dumps(caught.value))))
    assert spelling in message
    assert "File(a=True).csv" in message


def test_no_message_hard_codes_the_syntax_of_an_option():
    for path in Path(evalgebra.__file__).parent.glob("tables/**/*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        for node in set(nodes) - docstrings:
            if isinstance(node, ast.Constant) and isinstance(node.value, str):
                assert not re.search(r"\bFile\(\w+=", node.value), path.name


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("id,x\n1,1.234\n2,0.5\n", ()),
        ("id;x\n1;1,234\n2;0,5\n", ()),
        ("id;x\n1;1.234\n2;0.5\n", ('decimal = "."',)),
        ('id,x\n1,"1,234"\n2,0.5\n', ('decimal = "."',)),
        ("id\tx\n1\t1.234\n2\t0,5\n", ('decimal = ","',)),
        ("female,x\n0,30\n1,40\n", ()),
        ("year,car,x\n1985,a,\n1986,b,30\n1987,c,40\n", ()),
    ],
)
def test_an_option_is_suggested_only_where_it_changes_a_value(content, expected, tmp_path):
    assert suggestions(write(tmp_path / "a.csv", content)) == expected


def test_a_column_named_like_an_answer_does_not_make_the_header_a_record(tmp_path):
    path = write(tmp_path / "a.csv", "male,income\n0,30\n1,40\n")
    assert header(path) == ("male", "income")
    assert "looks like data" not in problem_in(path)


def test_summary_rows_are_warned_of_once_whatever_the_files_are_called(tmp_path):
    folder = tmp_path / "like a summary of other rows, which would be counted as a person"
    folder.mkdir()
    (folder / "a.csv").write_text("id,x\n-----,-----\n")
    for name in ("b.csv", "c.csv"):
        (folder / name).write_text("id,x\n1,30\nAverage,30\n")
    with collect_diagnostics() as found:
        for reader in FileEngine(File(folder)).open_files():
            list(reader.parsed_chunks([Identifier("id")]))
    assert "more of the header" in found[0].message
    assert ["b.csv: row 3 looks like a summary" in each.message for each in found] == [False, True]
