"""A paper that `allocate` priced must replay for free in every later version.

The ledger was written once, by running this file. Never rewrite it.
"""

import shutil
from pathlib import Path

import numpy as np

import evalgebra as ev

LEDGER = Path(__file__).with_name("allocated.ledger")
TOTAL = ev.ZCDP(0.7)
TRIAL = ev.Dataset("trial")


def paper():
    old, new = TRIAL.partition("arm", ["old", "new"])
    cure = ev.difference(ev.mean(new.binary("cured")), ev.mean(old.binary("cured")))
    young, middle = TRIAL.between("age", 0, 40), TRIAL.between("age", 30, 60)
    harms = [ev.mean(each.binary("rash")).at_most(0.1) for each in (TRIAL, young, new)]
    questions = {
        "cure": ev.estimate(cure),
        "p": ev.to_p(cure.equals(0), sharp=True),
        "harms": ev.e_bh(harms),
        "median": ev.estimate(ev.quantile(middle.bounded("age", 30, 60), 0.5)),
        "older": ev.invert_to_ci(ev.mean(old.between("age", 60, 90).binary("rash"))),
        "balance": ev.frequencies(TRIAL.categorical("arm", ["old", "new"])).equals([0.5, 0.5]),
    }
    return ev.allocate(questions, TOTAL, weights={"p": 3, "balance": 0.1})


def test_the_shares_have_not_changed(tmp_path):
    evaluator = ev.Evaluator({}, TOTAL, shutil.copy(LEDGER, tmp_path))
    assert all(result.replayed for result in evaluator.run(paper()).values())
    assert evaluator.remaining.rho == 0


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    synthetic = {"arm": rng.choice(["old", "new"], 2000), "age": rng.uniform(0, 90, 2000)}
    synthetic |= {name: rng.integers(2, size=2000) for name in ("cured", "rash")}
    ev.Evaluator({TRIAL: synthetic}, TOTAL, LEDGER).run(paper())
