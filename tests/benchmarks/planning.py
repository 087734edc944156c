"""Compare the time to find a sample size for a difference with the time for a mean."""

import functools

from scipy import stats

import evalgebra as ev
from tests.benchmarks.measure import ratio, seconds
from tests.support import D

COST = ev.PureDP(1)
COLUMNS = {
    "rates": (lambda data: data.binary("y"), 0.12, 0.1, 0.1),
    "amounts": (lambda data: data.bounded("y", 0, 1), stats.beta(2.2, 8), stats.beta(2, 8), 0.2),
}
QUESTIONS = {
    "a test": (lambda f, null: f.private(COST).at_most(null), {"power": 0.8}),
    "a two-sided test": (lambda f, null: f.private(COST).equals(null), {"power": 0.8}),
    "a leaf": (lambda f, null: f.at_most(null).private(COST), {"power": 0.8}),
    "an interval": (lambda f, _: ev.invert_to_ci(f.private(COST)), {"width": 0.02}),
    "an estimate": (lambda f, _: ev.estimate(f.private(COST)), {"width": 0.02}),
    "a sharp p": (
        lambda f, null: ev.to_p(f.private(COST).equals(null), sharp=True),
        {"power": 0.8},
    ),
}


def figures():
    for kind, (column, high, low, null) in COLUMNS.items():
        a, b = map(column, D.partition("arm", [0, 1]))
        for name, (ask, goal) in QUESTIONS.items():
            size_for = functools.partial(ev.sample_size, **goal)
            gap, mean = ask(ev.difference(ev.mean(a), ev.mean(b)), 0), ask(ev.mean(a), null)
            plans = (functools.partial(size_for, each, {a: high, b: low}) for each in (gap, mean))
            title = f"sample_size for a difference over a mean, {name} of {kind}"
            yield ratio(title, *seconds(*plans, repeats=1), most=5)
