"""Survival intervals cover the truth in continuous time, and the log-rank test keeps its level.

Each trial makes one part of the error the largest, so that a test fails if that part is dropped.
"""

import itertools

import attrs
import numpy as np
import pandas as pd
import pytest
from lifelines import CoxPHFitter

import evalgebra as ev
from tests.large_sample.simulation import Coverage, Population
from tests.large_sample.synthetic import PEOPLE
from tests.large_sample.trials import Trial

RUNS, MOST_MISSED = 300, 0.085
NOISY = Trial(4_000, ev.PureDP(0.1))
GAUSSIAN = Trial(4_000, ev.ZCDP(0.002), shares=(0.5, 0.3, 0.2), loss=(0.05, 0.2, 0.1))
STRATIFIED = Trial(2_000, shares=(0.8, 0.2), stratified=True)
GROUPED = Trial(100_000, shape=1.5, loss=(0.3, 0.05), closing=(2.5, 7))
LATE_EVENTS = Trial(200_000, scale=12, shape=2, loss=(0.3, 0.02))
UNCENSORED = Trial(200_000, shape=0.6, loss=(0, 0))
RARE = Trial(1_000, ev.PureDP(10), scale=400)


@pytest.mark.parametrize(
    ("trial", "quantity"),
    [
        (NOISY, "hazard ratio"),
        (NOISY, "survival"),
        (NOISY, "median"),
        (NOISY, "ratio of median"),
        (GAUSSIAN, "difference in restricted mean"),
        (STRATIFIED, "hazard ratio"),
        (GROUPED, "hazard ratio"),
        (LATE_EVENTS, "survival"),
        (LATE_EVENTS, "hazard ratio"),
        (UNCENSORED, "restricted mean"),
        (UNCENSORED, "median"),
        (RARE, "restricted mean"),
    ],
)
def test_an_interval_is_bounded_and_covers(trial, quantity):
    missed, unbounded = trial.missed(quantity, RUNS)
    assert missed <= MOST_MISSED
    assert unbounded <= 0.05


@pytest.mark.parametrize("trial", [NOISY, GAUSSIAN, STRATIFIED, GROUPED])
def test_the_log_rank_test_keeps_its_level_and_has_power(trial):
    assert attrs.evolve(trial, hazard_ratio=1).rejected(RUNS) <= MOST_MISSED
    assert trial.rejected(40) >= 0.7


@pytest.mark.parametrize("in_a_subgroup", [False, True])
def test_small_sites_that_a_cox_model_leaves_out_are_allowed_for(in_a_subgroup):
    """The treatment helps in two large sites, and harms in thirty that are too small to fit."""
    rows = []
    for site, arm, sex in itertools.product(range(32), [0, 1], [0, 1]):
        share, hazard_ratio = (30, 0.5) if site < 2 else (1, 2)
        alive = np.exp(-0.15 * hazard_ratio**arm * np.arange(5))
        ending = [*-np.diff(alive), alive[-1]]
        rows += [(site, arm, sex, k + 0.5, k < 4, share * p) for k, p in enumerate(ending)]
    rows = pd.DataFrame(rows, columns=["site", "arm", "sex", "time", "event", "weight"])
    population = Population(rows, rows.weight)
    sample = rows.sample(20_000, replace=True, weights="weight", random_state=0)
    sample = sample[["arm", "time", "event"]].assign(is_small=sample.site >= 2)
    truth = CoxPHFitter().fit(sample, "time", "event").params_["arm"]

    life = ev.survival(PEOPLE.numeric("time"), PEOPLE.binary("event"), range(5))
    life = life.by(arm=[0, 1], site=range(32), sex=[0, 1]).private(ev.PureDP(0.3))
    fit = ev.cox(life.cell(sex=0) if in_a_subgroup else life, ["arm", "site"])
    found = population.answers(ev.approximate(fit["arm=1"]), 5_000, 40)
    coverage = Coverage.of(found, truth)
    assert coverage.missed <= 0.05
    assert coverage.unbounded <= 0.05
    assert any("allows for bias" in note for each in found for note in each.notes)
