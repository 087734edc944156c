"""Stored models, survival analyses and descriptions must open in every later version.

The ledger, the pickle and the study file were written once, by running this file. Never rewrite
them. ``test_every_kind.py`` audits the ledger, which computes each of its results again.
``models-version-3.ledger`` is a copy on which the paper was replayed under method version 3, so
that its audit fixes today's limits.
"""

import lzma
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

import evalgebra as ev
from evalgebra.algebra.results.result import numbers
from evalgebra.ledger.tolerances import agrees

LEDGER, PICKLE, STUDY = (
    Path(__file__).with_name(f"models.{extension}") for extension in ("ledger", "pickle.xz", "toml")
)
TOTAL = ev.PureDP(8)
TRIAL = ev.Dataset("trial")


def paper():
    arms, obese = {"arm": ["old", "new"]}, (ev.col("bmi") >= 30).alias("obese")
    ill, bmi = TRIAL.binary("ill"), TRIAL.bounded("bmi", 15, 45)
    cells = ev.mean(ill).by(arms | {obese: [0, 1], "age": ev.Continuous(20, 80)})
    fit = ev.logistic(cells, ["arm", "obese", "age", "age^2", "arm:obese"])
    weighted = ev.mean(bmi, weights=TRIAL.bounded("weight", 0, 4)).by(arms)
    years = TRIAL.numeric((ev.col("days") / 365.25).alias("years"))
    life = ev.survival(years, TRIAL.binary("died"), [0, 1, 2, 4, 6]).by(arms | {obese: [0, 1]})
    new, old = life.cell(arm="new"), life.cell(arm="old")
    gaps = [
        ev.difference(cells.cell({"arm": "new", obese: k}), cells.cell({"arm": "old", obese: k}))
        for k in (1, 0)
    ]
    large_sample = {
        "odds ratios": fit.exp(),
        "slope": fit["age"],
        "interaction": fit.test("arm:obese"),
        "adjusted risk ratio": ev.ratio(fit.adjusted(arm="new"), fit.adjusted(arm="old")),
        "risk ratios": ev.poisson(cells, ["arm", "age"]).exp(),
        "difference in differences": ev.difference(*gaps),
        "weighted means": weighted,
        "weighted regression": ev.regression(weighted, ["arm"]),
        "curves": life.margin("arm"),
        "medians": life.margin("arm").median(),
        "restricted means": ev.difference(new.restricted_mean(4), old.restricted_mean(4)),
        "survival": new.at(2),
        "hazard ratios": ev.cox(life, ["arm", "obese"]).exp(),
        "log-rank": life.log_rank("arm"),
    }
    traits = {"Ill": ill, "BMI": bmi, "Quartiles": ev.quantile(bmi, 0.5, edges=[20, 25, 30, 35])}
    questions = {name: ev.approximate(each) for name, each in large_sample.items()} | {
        "exact margin": ev.estimate(cells.margin("arm")),
        "exact risk ratio": ev.estimate(ev.ratio(new.risk(2), old.risk(2))),
        "Table 1": ev.describe(traits, by=arms),
    }
    return ev.allocate(questions, TOTAL, weights={"curves": 2})


def unpickled():
    return pickle.loads(lzma.decompress(PICKLE.read_bytes()))


def estimates(result):
    rows = numbers(result).get("rows", [numbers(result)])
    return [[row.get(key) for key in ("term", "value", "size")] for row in rows]


@pytest.mark.parametrize(
    "questions",
    [paper, lambda: unpickled()["questions"], lambda: ev.Study.load(STUDY).expressions],
    ids=["program", "pickle", "study file"],
)
def test_the_paper_replays_with_the_stored_numbers(questions, tmp_path):
    replayed = ev.Evaluator({}, TOTAL, shutil.copy(LEDGER, tmp_path)).run(questions())
    stored = unpickled()["results"]
    assert replayed.keys() == stored.keys()
    for name, result in replayed.items():
        assert result.replayed
        assert result.title == stored[name].title
        if getattr(result, "exact", True) or name == "Table 1":
            assert agrees(numbers(stored[name]), numbers(result)), name
        else:  # Method version 3 moved the limits of approximate results, but no estimate.
            assert agrees(estimates(stored[name]), estimates(result)), name


if __name__ == "__main__":
    rng, size = np.random.default_rng(0), 4000
    synthetic = {"arm": rng.choice(["old", "new"], size), "age": rng.uniform(20, 80, size)}
    synthetic |= {"bmi": rng.normal(28, 5, size), "weight": rng.uniform(0.5, 4, size)}
    synthetic |= {"ill": rng.random(size) < synthetic["age"] / 200, "died": rng.random(size) < 0.8}
    synthetic["days"] = rng.exponential(np.where(synthetic["arm"] == "new", 1300, 1000))
    results = ev.Evaluator({TRIAL: synthetic}, TOTAL, LEDGER).run(paper())
    PICKLE.write_bytes(lzma.compress(pickle.dumps({"questions": paper(), "results": results})))
    STUDY.write_text(ev.Study(TOTAL, paper()).to_toml(), encoding="utf-8")
