"""Functions that the first release named by all that they held, on synthetic data."""

import dataclasses
import functools
import math
import pickle
from pathlib import Path

import rich.cells

import evalgebra as ev

TRIAL, BUDGET = ev.Dataset("trial"), ev.PureDP(50)
TABLE = {"age": [float(20 + 7 * row % 60) for row in range(200)]}
ROOTS = {}


@dataclasses.dataclass
class Sign:
    cut: float
    table: dict

    def __call__(self, ages):
        n, above = len(ages), int((ages > self.cut).sum())
        return sum(math.comb(n, k) for k in range(above, n + 1)) / 2**n


class Doubled(Sign):
    @functools.cached_property
    def factor(self):
        return 2

    def __call__(self, ages):
        return self.factor * super().__call__(ages)


SIGNS = [Sign(30, TABLE), Sign(40, TABLE)]


def remembers(ages):
    if len(ages) not in ROOTS:
        ROOTS[len(ages)] = math.sqrt(len(ages))
    return 1 / (1 + ROOTS[len(ages)])


def with_a_library(ages):
    return 1 / rich.cells.cell_len(f"{ages.sum():.0f}")


def cannot_be_followed(ages):
    return SIGNS[len(ages) % 2](ages)


def leaves():
    ROOTS.clear()
    functions = {
        "holds the table": Sign(45, TABLE),
        "inherits": Doubled(45, TABLE),
        "remembers": remembers,
        "with a library": with_a_library,
        "cannot be followed": cannot_be_followed,
    }
    raw = {
        name: ev.from_p_value(fn, TRIAL.numeric("age"), blocks=8, null="a null", name=name)
        for name, fn in functions.items()
    }
    ev.without_privacy(raw["remembers"], {TRIAL: TABLE})  # a trial run changes what it holds
    return {name: each.private(ev.PureDP(1)) for name, each in raw.items()}


def write(folder):
    """How the committed files were made, under Python 3.11. They are never made again."""
    tests = leaves()
    Path(folder, "format-1-functions.pickle").write_bytes(pickle.dumps(tests))
    evaluator = ev.Evaluator({TRIAL: TABLE}, BUDGET, Path(folder, "format-1-functions.ledger"))
    evaluator.run(list(tests.values()))
    for test in tests.values():
        ev.Monitor(test, evaluator).update(1, TABLE)
