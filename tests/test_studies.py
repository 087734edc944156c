"""The worked studies give the documented results. Tolerances are far wider than the noise."""

import importlib
import inspect
import re
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import evalgebra as ev

DOCS = Path(__file__).parents[1] / "docs"
ON_BUNDLED_DATA = [
    "trial_report",
    "colon_survival",
    "wage_equation",
    "pre_period",
    "insurance_experiment",
]


@pytest.fixture
def study(monkeypatch):
    monkeypatch.syspath_prepend(DOCS / "examples")
    return importlib.import_module


def rows(text):
    """The private, ordinary and summary entries of each table row, by the row's name."""
    lines = (line.split("|")[1:-1] for line in text.splitlines() if re.match(r"\| \w", line))
    return {name.strip(): [each.strip() for each in entries] for name, *entries in lines}


def numbers(text):
    return [float(each) for each in re.findall(r"-?\d+\.\d+", text)]


@pytest.mark.parametrize("name", [*ON_BUNDLED_DATA, "diabetes_odds"])
def test_an_analysis_is_short_and_costs_epsilon_one(study, name):
    private = study(name).private
    assert len(inspect.getsourcelines(private)[0]) < 25
    assert ev.Evaluator({}, ev.PureDP(9)).plan(private()).cost.epsilon(0) == 1


@pytest.mark.parametrize("name", ON_BUNDLED_DATA)
def test_a_study_agrees_with_its_ordinary_analysis_and_its_page(study, name, capsys):
    study(name).main(["--draws", "2"])
    printed = rows(capsys.readouterr().out)
    page = rows((DOCS / "studies.md").read_text(encoding="utf-8"))
    assert len(printed) >= 2
    for row, (private, ordinary, summary) in printed.items():
        assert ordinary == page[row][1]
        if summary.endswith("wide"):
            (_, low, high), (usual, _, _) = numbers(private), numbers(ordinary)
            assert low < usual < high
            assert numbers(summary) == pytest.approx(numbers(page[row][2]), rel=0.2)


def test_the_odds_ratios_recover_those_of_a_synthetic_survey(study, tmp_path, capsys):
    rng, size = np.random.default_rng(0), 300_000
    age, bmi = rng.integers(1, 14, size), rng.integers(18, 42, size)
    active = 1 * (rng.random(size) < np.where(age < 10, 0.8, 0.3))
    odds = 0.1 * 0.7**active * 1.2 ** (age - 7) * 1.08 ** (bmi - 28)
    columns = {"Age": age, "BMI": bmi, "PhysActivity": active}
    columns |= {name: rng.integers(2, size=size) for name in ("Sex", "HighBP")}
    ill = 1 * (rng.random(size) < odds / (1 + odds))
    pl.DataFrame(columns | {"Diabetes_binary": ill}).write_csv(tmp_path / "survey.csv")
    study("diabetes_odds").main([str(tmp_path / "survey.csv"), "--draws", "1"])
    printed = rows(capsys.readouterr().out)
    for column in (0, 1):
        found = [numbers(entries[column])[0] for row, entries in printed.items() if "Odds" in row]
        assert found == pytest.approx([0.7, 1, 1, 1.2, 1.08], rel=0.05)
