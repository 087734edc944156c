"""What users may have saved with the first release, besides ledgers and study files."""

import pickle
from pathlib import Path

import numpy as np

import evalgebra as ev
from tests.families.catalogue import first_release
from tests.formats.ledger_one import BUDGET, TRIAL, expressions, table


def every_expression():
    """Raw and private, with a unit and without. A function is pickled by reference."""
    raw = [
        each for unit in (None, "id") for each in first_release(ev.Dataset("trial", unit)).values()
    ]
    batch = ev.mean(TRIAL.batch("monday").binary("y")).at_most(0.5)
    return [*expressions(None), *expressions("id"), *raw, batch]


def write(folder):
    """How the committed files were made. They are never made again."""
    Path(folder, "format-1.pickle").write_bytes(pickle.dumps(every_expression()))
    evaluator = ev.Evaluator({TRIAL: table(np.random.default_rng(0))}, BUDGET)
    scores = ev.conformal(TRIAL.bounded("x", 1, 6), min_size=300)
    for name, each in (("format-1", scores), ("format-1-grid", scores.on_grid(20))):
        predictor = evaluator.run(each.private(ev.RDP(2, 20)))
        predictor.save(Path(folder, f"{name}.predictor"))
