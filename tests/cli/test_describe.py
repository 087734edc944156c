"""Table 1 from a study file, through the commands."""

import csv
import json
import re
from pathlib import Path

import pytest

import evalgebra as ev
from evalgebra.cli.main import main
from tests.families.test_describe import ARMS, PEOPLE, synthetic, traits

PAGE = Path(__file__).parents[2] / "docs" / "how-to" / "table-1.md"
(STUDY,) = re.findall(r"```toml\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    synthetic(3000).to_csv("trial.csv", index=False)
    Path("study.toml").write_text(STUDY, encoding="utf-8")
    return Path("study.toml")


def test_the_documented_study_is_planned_run_and_replayed(study, capsys):
    assert main(["plan", "study.toml"]) == 0
    assert main(["run", "study.toml", "--csv", "out.csv"]) == 0
    assert "Days in hospital, median [Q1, Q3]" in capsys.readouterr().out
    assert main(["run", "study.toml", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)["results"]["Table 1"]
    assert found["replayed"]
    with Path("out.csv").open(encoding="utf-8") as file:
        first = next(csv.DictReader(file))
    assert float(first["estimate"]) == found["figures"][0]["value"]
    assert float(first["noise"]) == found["figures"][0]["noise"]
    assert ev.audit("study.ledger").ok


def test_a_table_with_uneven_shares_comes_back_equal_from_a_study_file(study):
    columns = traits() | {"Fine": ev.quantile(PEOPLE.bounded("age", 20, 90), 0.5, resolution=64)}
    questions = {
        "Table 1": ev.describe(columns, ARMS),
        "Age": ev.estimate(ev.mean(columns["Age"]).by(ARMS)),
    }
    paper = ev.allocate(questions, ev.PureDP(1))
    paper["Again"] = ev.describe(columns).private(ev.ZCDP(1), "laplace", label="again")
    study.write_text(ev.Study(ev.PureDP(1), paper).to_toml(), encoding="utf-8")
    assert ev.Study.load(study).expressions == paper


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('Age = "age"', 'Age = "aeg"', "describe.Age: there is no column 'aeg'"),
        ('Age = "age"', "Age = 3", "describe.Age: must be text"),
        ('quartiles = { "Days in hospital"', "quartiles = { Stay", "quartiles.Stay: use one of"),
        ("edges =", "edge =", "give edges or resolution"),
        ("cost = { epsilon = 1 }", "releases = [{ cost = { epsilon = 1 } }]", "list 4 releases"),
        ("cost = { epsilon = 1 }", "", "cost"),
    ],
)
def test_a_mistake_is_reported_at_its_key(study, old, new, message):
    study.write_text(STUDY.replace(old, new), encoding="utf-8")
    with pytest.raises(ev.SpecError, match=message):
        ev.Study.load(study)
