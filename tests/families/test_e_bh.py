"""The e-BH procedure controls the false discovery rate, and is charged correctly."""

import math

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import evalgebra as ev
from tests.support import COST, D, simulator


@given(st.lists(st.floats(-3, 8), min_size=1, max_size=8))
def test_e_bh_is_benjamini_hochberg_on_the_reciprocals(logs):
    leaves = [
        ev.custom(lambda _, v=v: v, D.binary("y"), log_sensitivity=1, null="n", name="f")
        for v in logs
    ]
    adjusted = stats.false_discovery_control([min(1.0, math.exp(-v)) for v in logs])
    found = ev.without_privacy(ev.e_bh(leaves, level=0.1), {D: {"y": []}})
    assert found.indices == tuple(np.flatnonzero(adjusted <= 0.1))


def test_e_bh_controls_the_false_discovery_rate_on_dependent_columns():
    rates, each = [0.3] * 7 + [0.45] * 3, ev.RDP(2, 1).split(10)
    screen = ev.e_bh(
        [ev.mean(D.binary(f"c{i}"), 400).private(each).at_most(0.3) for i in range(10)], level=0.2
    )
    false_shares, found = [], []
    for seed in range(150):
        rng = np.random.default_rng(seed)
        latent = stats.norm.cdf(0.8 * rng.normal(size=400) + 0.6 * rng.normal(size=(10, 400)))
        data = {D: {f"c{i}": latent[i] < rate for i, rate in enumerate(rates)}}
        indices = np.array(simulator(data, ev.RDP(2, 1), seed).run(screen).indices)
        false_shares.append((indices < 7).sum() / max(len(indices), 1))
        found.append((indices >= 7).sum())
    assert np.mean(false_shares) <= 0.2
    assert np.mean(found) > 2.5


def test_e_bh_adds_costs_only_where_its_tests_share_people():
    parts = D.partition("k", range(4))
    assert (
        ev.e_bh(
            ev.mean(p.binary(c)).private(COST).at_most(0.1) for p in parts for c in "xy"
        ).cost.rdp(2)
        == 1
    )


def test_a_split_cost_always_fits_its_budget():
    for cost in (ev.RDP(2, 1), ev.ZCDP(0.1), ev.PureDP(2), ev.ApproxDP(1, 1e-5)):
        for parts in (3, 7, 11):
            screen = ev.e_bh(
                ev.mean(D.binary(f"c{i}")).private(cost.split(parts)).at_most(0.1)
                for i in range(parts)
            )
            assert simulator({}, cost).plan(screen).affordable
