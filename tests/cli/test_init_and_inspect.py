"""The two commands that look at the data without noise: init and inspect."""

import tomllib
from pathlib import Path

import pytest

from evalgebra.cli.command_output import Exit


@pytest.mark.parametrize(
    ("edit", "truth"),
    [('{ binary = "smoker" }', 0.25), ('{ bounded = "age", low = 0, high = 110 }', 59.5)],
)
def test_init_one_edit_and_run_give_an_interval(cli, study, edit, truth):
    Path("studies").mkdir()
    assert cli("init", "survey.csv", "--output", "studies/first.toml").code == Exit.OK
    starter = Path("studies/first.toml")
    starter.write_text(starter.read_text().replace("outcome = {}", f"outcome = {edit}"))
    interval = cli("run", str(starter), "--json").json["results"]["average"]
    assert truth / 3 < interval["low"] < interval["high"] < truth * 2


def test_an_unedited_starter_says_what_to_edit_and_starts_no_ledger(cli, study, files):
    cli("init", "survey.csv")
    before = files()
    reply = cli("run", "survey.toml")
    assert (reply.code, files()) == (Exit.STUDY, before)
    assert reply.err.startswith("error: columns.outcome: edit this entry")


def test_a_starter_depends_on_the_header_alone(cli):
    starters = set()
    for row in ("Ada,36", "Grace,85"):
        Path("my data.csv").write_text(f'name,"age\x1b {{years}}\nformat = 2"\n{row}\n')
        cli("init", "my data.csv")
        starters.add(Path("my_data.toml").read_text())
        Path("my_data.toml").unlink()
    (starter,) = starters
    assert '#   "name"' in starter
    assert tomllib.loads(starter)["datasets"] == {"my_data": {"data": "my data.csv"}}


def test_a_file_without_a_header_reveals_no_record(cli):
    Path("bare.csv").write_text("Ada,36\nGrace,85\n")
    assert cli("init", "bare.csv", "--json").json["columns"] == []
    assert "Ada" not in Path("bare.toml").read_text()


def test_init_never_overwrites(cli, study, files):
    before = files()
    for name in ("study.toml", "survey.csv"):
        assert cli("init", "survey.csv", "--output", name).code == Exit.OUTPUT
    assert cli("init", "absent.csv").code == Exit.DATA
    assert files() == before


def test_inspect_counts_what_is_dropped_clamped_and_empty(cli, study, files):
    Path("survey.csv").write_text("smoker,age\nyes,10\nNA,70\nno,99\nno,30\n")
    study.add('[slices.old]\nbetween.age = [100, 200]\n[quantities.age]\nmean = "age"')
    study.add('cost.rho = 1\n[quantities.old]\nmean = "age"\nin = "old"\ncost.rho = 1')
    study.add('[intervals.age]\nof = "age"\n[intervals.old]\nof = "old"')
    before = files()
    text = cli("inspect", "study.toml").out
    assert text.startswith("NOT PRIVATE")
    assert "3 of 4 rows used\n    1 dropped as missing" in text
    assert "1 clamped up to the lower bound\n    2 clamped down" in text
    assert "EMPTY: no row is in this slice" in text
    found = cli("inspect", "study.toml", "--json").json
    assert [each["used"] for each in found["tables"]["survey"]["columns"]] == [3, 4, 0]
    assert (found["private"], files()) == (False, before)


def test_a_guessed_read_option_is_suggested_and_never_applied(cli, study):
    Path("survey.csv").write_text("smoker;age\n1;1.234\n0;20,5\n")
    assert 'from a guess: decimal = ","' in cli("inspect", "study.toml").out
    study.change('binary = "smoker"', 'binary = "age"')
    assert 'the file suggests decimal = ","' in cli("inspect", "study.toml").err
    cli("init", "survey.csv")
    assert '\n# decimal = ","\n' in Path("survey.toml").read_text()


@pytest.mark.parametrize("quantity", ['mean = "age"', 'frequencies = "habit"'])
def test_inspect_counts_what_cells_leave_out(cli, study, quantity):
    Path("survey.csv").write_text("smoker,age,sex\nyes,20,F\nno,70,f\nno,99,\nno,30,M\nno,99,M\n")
    study.add('[columns.habit]\ncategorical = "smoker"\ncategories = ["yes", "no"]')
    study.add(f'[quantities.cells]\n{quantity}\ncost.rho = 1\nby.sex = ["F", "M"]')
    study.add('by.age.ranges = [18, 40, 80]\n[estimates.cells]\nof = "cells"')
    text = cli("inspect", "study.toml").out
    assert "by sex, age: 2 of those 5 rows used\n    2 left out by sex" in text
    assert "2 left out by age" in text


@pytest.mark.parametrize(
    "quantity", ['ratio = ["smokers", "ages"]', 'mean = "smoker"\nweights = "age"']
)
def test_inspect_counts_only_rows_that_have_both_columns(cli, study, quantity):
    Path("survey.csv").write_text("smoker,age\nyes,10\nNA,70\nno,NA\nno,30\nNA,99\n")
    study.add('[quantities.smokers]\nmean = "smoker"\n[quantities.ages]\nmean = "age"')
    study.add(f'[quantities.both]\n{quantity}\ncost.rho = 1\n[estimates.both]\nof = "both"')
    reply = cli("inspect", "study.toml")
    assert "smoker in survey: 3 of 5 rows used" in reply.out
    assert "smoker in survey, read with age: 2 of 5 rows used" in reply.out
    assert "2 dropped because a column that is read with it has no value" in reply.out
    # Both ages above the upper bound are in rows that are dropped.
    assert "clamped down" not in reply.out
