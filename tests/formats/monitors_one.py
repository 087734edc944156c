"""The A/B monitors that ``format-1-monitors.ledger`` holds, whose bets are fixed."""

import numpy as np

import evalgebra as ev
from tests.formats.ledger_one import BUDGET, TRIAL, table

ARMS = TRIAL.partition("arm", [0, 1])
RATES = ev.difference(*(ev.mean(arm.binary("y")) for arm in ARMS)).private(ev.PureDP(1))
AMOUNTS = ev.difference(*(ev.mean(arm.bounded("x", -1, 3), 900) for arm in ARMS))
WATCHED = [
    (RATES.at_most(-0.1), False),
    (ev.mix(RATES.at_least(0), RATES.at_most(0.2)), True),
    (AMOUNTS.private(ev.RDP(2, 0.5)).equals(0.3), True),
]


def feed(path, keys):
    """Each monitor's log e-value and interval after these batches of synthetic data."""
    evaluator = ev.Evaluator({}, BUDGET, path, ev.SeededNoise(keys[0]))
    found = []
    for test, restarts in WATCHED:
        monitor = ev.Monitor(test, evaluator, restarts=restarts)
        for key in keys:
            monitor.update(key, table(np.random.default_rng(key)))
        found.append((monitor.log_e, *monitor.interval().pieces[0]))
    return found
