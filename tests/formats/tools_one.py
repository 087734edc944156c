"""The program with which the first release, 0a45f7f, wrote ``format-1-tools.pickle``."""

import pickle
import tempfile
from pathlib import Path

import attrs

import evalgebra as ev

STUDY = """
format = 1
budget = { epsilon = 1 }
run = ["safe"]
datasets.trial = {}
columns.harm = { binary = "harm" }
quantities.risk = { mean = "harm", cost = { epsilon = 1 } }
tests.safe = { of = "risk", at_most = 0.1 }
monitors.weekly = { of = "safe" }
planning.safe = { truth.trial.harm = 0.2, size = 100 }
"""


def tools():
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "study.toml")).write_text(STUDY)
        study = attrs.evolve(ev.Study.load(path), ledger=None)
    test, evaluator = study.expressions["safe"], ev.Evaluator({}, study.budget)
    return {
        "file": ev.File("trial.csv", delimiter=";"),
        "study": study,
        "forecast": ev.forecast(test, 0.2, 100),
        "validity": test.validity,
        "plan": evaluator.plan(test),
        "update": ev.Monitor(test, evaluator).update(1, {"harm": [0] * 100}),
    }


if __name__ == "__main__":
    Path(__file__).with_name("format-1-tools.pickle").write_bytes(pickle.dumps(tools()))
