"""The report and the CSV file of a run and of a rehearsal."""

import csv
from pathlib import Path

import pytest

from evalgebra.cli.command_output import Exit

ESTIMATES = """
[columns.band]
categorical = "age"
categories = [20, 30]

[quantities.bands]
frequencies = "band"
cost = { epsilon = 1 }

[estimates."=cmd()"]
of = "bands"
simultaneous = true
"""
POLICY = """
format = 1
budget = { epsilon = 100 }
ledger = "survey.ledger"
datasets.survey.data = "survey.csv"
codebook.survey = { smoker = { binary = true }, age = { low = 20, high = 60 } }
"""


def rows(path):
    return list(csv.DictReader(Path(path).read_text(encoding="utf-8").splitlines()))


def test_every_estimate_is_written_exactly_and_spreadsheet_formulas_are_escaped(cli, study):
    study.add(ESTIMATES)
    cli("run", "study.toml", "--csv", "out.csv")
    found = cli("run", "study.toml", "--csv", "out.csv", "--json").json
    assert found["written"] == ["out.csv"]
    written = {(row["result"], row["term"][-6:]): row for row in rows("out.csv")}
    row, expected = written["'=cmd()", "age=30"], found["results"]["=cmd()"]["rows"][1]
    numbers = [float(row[column]) for column in ("estimate", "low", "high", "size")]
    assert numbers == [expected[key] for key in ("value", "low", "high", "size")]
    assert row["simultaneous"] == "true"
    interval = written["rate", "survey"]
    assert (interval["estimate"], float(interval["low"])) == ("", found["results"]["rate"]["low"])
    assert len(written) == 3


@pytest.mark.parametrize(
    ("data", "output"),
    [
        ("survey.csv", "survey.csv"),
        ("survey.csv", "other.csv"),
        ("survey.csv", "out.txt"),
        ("s*.csv", "summary.csv"),
        ("parts", "parts/out.csv"),
    ],
)
def test_a_csv_never_overwrites_data_or_becomes_part_of_a_dataset(cli, study, files, data, output):
    Path("parts").mkdir()
    for name in ("other.csv", "parts/one.csv"):
        Path(name).write_text("smoker,age\nyes,30\n")
    study.change('data = "survey.csv"', f'data = "{data}"')
    before = files()
    assert cli("run", "study.toml", "--csv", output).code == Exit.OUTPUT
    assert files() == before


def test_a_warning_reaches_neither_file(cli, study):
    study.change('binary = "smoker"', 'binary = "smoker", true = "Yess"')
    reply = cli("run", "study.toml", "--csv", "out.csv", "--report", "out.html")
    warning = reply.err.strip().splitlines()[0].removeprefix("warning: ")
    assert "Yess" in warning
    words = " ".join(warning.split()[-4:])
    assert not any(words in Path(name).read_text("utf-8") for name in ("out.csv", "out.html"))


def test_a_rehearsals_files_are_marked_synthetic(cli, study):
    Path("policy.toml").write_text(POLICY)
    options = "--policy", "policy.toml", "--csv", "out.csv", "--report", "out.html"
    assert cli("rehearse", "study.toml", *options).code == Exit.OK
    assert [row["result"] for row in rows("out.csv")] == ["SYNTHETIC: rate"]
    assert "<h1>SYNTHETIC: study</h1>" in Path("out.html").read_text(encoding="utf-8")
    assert not Path("survey.ledger").exists()
