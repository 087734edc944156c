"""Callers' functions of each kind that the second release, d5753c7, could identify.

A release's identity covers its function's code, so this file never changes.
"""

import dataclasses
import enum
import functools
import math
import types

import numpy as np
from scipy import stats

import evalgebra as ev

TRIAL, COST = ev.Dataset("trial"), ev.PureDP(1)
CUT, CUTS = 1.0, np.array([0.5, 1.0])
SETTINGS = {"cut": 1.1, "unread": [1, 2, 3]}
OPTIONS = types.SimpleNamespace(cut=1.2, unread="text")
ROOTS = {}


class Side(enum.Enum):
    ABOVE = "greater"
    BELOW = "less"


def sign_test(values, cut=1.0):
    size, above = len(values), int((values > cut).sum())
    return sum(math.comb(size, k) for k in range(above, size + 1)) / 2**size


def reads_a_global(values):
    return sign_test(values, CUT)


def reads_parts_of_globals(values):
    return sign_test(values, max(SETTINGS["cut"], OPTIONS.cut, CUTS.mean()))


def calls_scipy(values):
    return stats.binomtest(int((values > 1).sum()), len(values), alternative=Side.ABOVE.value)


def remembers(values):
    if len(values) not in ROOTS:
        ROOTS[len(values)] = math.sqrt(len(values))
    return 1 / (1 + ROOTS[len(values)])


def closure(cut):
    def test(values):
        return sign_test(values, cut)

    return test


@dataclasses.dataclass
class SignTest:
    cut: float
    unread: list

    def __call__(self, values):
        return sign_test(values, self.cut)

    def shifted(self, values):
        return sign_test(values, self.cut + 0.1)

    @classmethod
    def at_zero(cls, values):
        return sign_test(values, 0)


def fixed_bet(y, theta=0.5):
    return np.log1p(0.5 * (y - theta)).sum()


def two_bets(y, w, theta):
    return (fixed_bet(y, theta[0]) + fixed_bet(w, theta[1])) / 2


def from_p_values(functions):
    x = TRIAL.numeric("x")
    return {
        name: ev.from_p_value(fn, x, blocks=60, null="a null", name=name).private(COST)
        for name, fn in functions.items()
    }


def picklable():
    ROOTS.clear()
    y, w, named = TRIAL.binary("y"), TRIAL.bounded("w", 0, 1), {"null": "a null", "name": "bet"}
    declared = {"log_sensitivity": math.log(2), "lipschitz": 3000, **named}
    line = ev.custom_family(fixed_bet, y, bounds=(0, 1), **declared)
    square = ev.custom_family(two_bets, (y, w), bounds=[(0, 1), (0, 1)], **declared)
    functions = {
        "plain": sign_test,
        "global": reads_a_global,
        "parts of globals": reads_parts_of_globals,
        "SciPy and an enum": calls_scipy,
        "remembers": remembers,
        "partial": functools.partial(sign_test, cut=0.9),
        "object": SignTest(1.0, [1, 2]),
        "bound method": SignTest(1.0, [1, 2]).shifted,
        "class method": SignTest.at_zero,
    }
    return from_p_values(functions) | {
        "custom": ev.custom(fixed_bet, y, log_sensitivity=0.3, **named).private(COST),
        "custom family": line.equals(0.3).private(COST),
        "interval": ev.invert_to_ci(line.on_grid(3).private(COST)),
        "region": ev.invert_to_ci(square.on_grid(2).private(COST)),
    }


def leaves():
    functions = {
        "closure": closure(0.8),
        "lambda": lambda values: sign_test(values, 0.7),
        "lambda with a default": lambda values, cut=OPTIONS.cut: sign_test(values, cut),
    }
    e_value = ev.from_e_value(
        lambda y: 3 * y.mean(), TRIAL.binary("y"), blocks=5, null="a null", name="e", cap=5
    )
    return picklable() | from_p_values(functions) | {"e-value": e_value.private(COST)}
