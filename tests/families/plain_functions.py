"""Functions that read all that they hold. Their names in a ledger must never change."""

import dataclasses
import enum
import functools
import math
import typing

import numpy as np
from scipy import stats
from scipy.stats import mannwhitneyu, ttest_1samp

CUT, CUTS, ARMS = 50, (1.5, 2.5), {"new", "old"}
WEIGHTS, LAW = np.arange(5.0), stats.norm(0, 2)
SCORES, OPTIONS = {"low": 0, "high": 2}, {"alternative": "greater", "axis": (0,)}


class Outcome(typing.NamedTuple):
    statistic: float
    pvalue: float


@dataclasses.dataclass
class Verdict:
    pvalue: float


class Side(enum.Enum):
    LOW = 1
    HIGH = 2


def sign(values, cut=0.0, *, side="greater"):
    return stats.binomtest(int((values > cut).sum()), len(values), alternative=side)


def tail(values):
    n, above = len(values), int((values > CUT).sum())
    return sum(math.comb(n, k) for k in range(above, n + 1)) / 2**n


def between(values):
    low, high = CUTS
    return tail(values[(values > low) & (values < high)]) if len(values) else sign(values, 1).pvalue


def shuffle(values):
    def gap(a, b, axis):
        return a.mean(axis) - b.mean(axis)

    return stats.permutation_test((values[::2], values[1::2]), gap, **OPTIONS)


def imports(values):
    import scipy.special
    from numpy import log

    try:
        with np.errstate(all="ignore"):
            return scipy.special.expit(log(values).sum())
    except ValueError:
        return 1


def above(cuts):
    return lambda values: min(sign(values, cut).pvalue for cut in cuts) * len(cuts)


def halved(test):
    @functools.wraps(test)
    def wrapper(*args, **kwargs):
        return test(*args, **kwargs) / 2

    return wrapper


@functools.cache
def factorial(n):
    return n * factorial(n - 1) if n else 1


PLAIN = {
    "defaults": sign,
    "a global": tail,
    "helpers": between,
    "an inner function": shuffle,
    "imports": imports,
    "a closure": above([1, 2]),
    "a decorator": halved(tail),
    "a partial": functools.partial(sign, cut=3),
    "a cache": lambda values: 1 / factorial(len(values)),
    "an array": lambda values: WEIGHTS[: len(values)] @ values + WEIGHTS.size,
    "a lookup": lambda values: sum(SCORES[value] for value in values if value in ARMS),
    "a named tuple": lambda values: Outcome(0, tail(values)),
    "a data class": lambda values: Verdict(tail(values)),
    "a built-in": math.fsum,
}
# These hold objects of libraries, so their names may move with the version of one.
WITH_LIBRARIES = {
    "an enum": lambda values: values.sum() * Side.LOW.value,
    "a law": lambda values: LAW.logpdf(values).sum(),
    "imported tests": lambda values: (
        ttest_1samp(values, 0).pvalue * mannwhitneyu(values, [0]).pvalue
    ),
    "a library's function": stats.shapiro,
    "a library's wrapper": np.errstate(all="ignore")(tail),
}
