"""The four worked studies. Their noise is seeded, and the margins are far wider than it."""

import importlib
import inspect
import re
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import evalgebra as ev

DOCS = Path(__file__).parents[1] / "docs"
ON_BUNDLED_DATA = ["trial_report", "wage_gap", "insurance_experiment"]


@pytest.fixture
def study(monkeypatch):
    monkeypatch.syspath_prepend(DOCS / "examples")
    return importlib.import_module


def rows(text):
    """The private, ordinary and summary cells of each row, by its name."""
    lines = (line.split("|")[1:-1] for line in text.splitlines() if re.match(r"\| \w", line))
    return {name.strip(): [cell.strip() for cell in cells] for name, *cells in lines}


def numbers(cell):
    return [float(each) for each in re.findall(r"-?\d+\.\d+", cell)]


@pytest.mark.parametrize("name", [*ON_BUNDLED_DATA, "diabetes_prevalence"])
def test_an_analysis_is_short_and_costs_epsilon_one(study, name):
    private = study(name).private
    assert len(inspect.getsourcelines(private)[0]) < 25
    assert ev.Evaluator({}, ev.PureDP(9)).plan(private()).cost.epsilon(0) == 1


@pytest.mark.parametrize("name", ON_BUNDLED_DATA)
def test_a_study_agrees_with_its_ordinary_analysis_and_its_page(study, name, capsys):
    study(name).main(["--draws", "2"])
    printed = rows(capsys.readouterr().out)
    page = rows((DOCS / "studies.md").read_text(encoding="utf-8"))
    assert len(printed) >= 4
    for row, (private, ordinary, summary) in printed.items():
        assert ordinary == page[row][1]
        if summary.endswith("wide"):
            (_, low, high), (usual, _, _) = numbers(private), numbers(ordinary)
            assert low < usual < high
            assert numbers(summary) == pytest.approx(numbers(page[row][2]), rel=0.2)


def test_the_adjusted_ratio_undoes_confounding_in_a_synthetic_survey(study, tmp_path, capsys):
    rng, size = np.random.default_rng(0), 100_000
    age, bmi = rng.integers(1, 14, size), rng.integers(18, 42, size)
    active = rng.random(size) < np.where(age < 10, 0.8, 0.3)
    risk = np.where(age < 10, 0.1, 0.3) * np.where(bmi >= 30, 2, 1) * np.where(active, 0.8, 1)
    columns = {
        "Age": age,
        "BMI": bmi,
        "Sex": rng.integers(2, size=size),
        "PhysActivity": 1 * active,
    }
    ill = 1 * (rng.random(size) < risk)
    pl.DataFrame(columns | {"Diabetes_binary": ill}).write_csv(tmp_path / "survey.csv")
    study("diabetes_prevalence").main([str(tmp_path / "survey.csv"), "--draws", "1"])
    printed = rows(capsys.readouterr().out)
    for column in (0, 1):
        value = {row: numbers(cells[column])[0] for row, cells in printed.items()}
        assert value["Risk ratio, adjusted"] == pytest.approx(0.8, abs=0.06)
        assert value["Risk ratio, crude"] < 0.6
        assert value["Aged 65 and over"] == pytest.approx(0.3 * 1.5 * 0.94, abs=0.02)
    assert 1 < numbers(printed["Risk ratio, adjusted"][2])[0] < 1.5
