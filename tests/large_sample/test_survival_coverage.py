"""Survival intervals cover the truth in continuous time, and the log-rank test keeps its level.

Each trial makes one part of the error the largest, so that a test fails if that part is dropped.
"""

import attrs
import pandas as pd
import pytest

import evalgebra as ev
from tests.large_sample.cox_designs import COX_DESIGNS, CoxDesign
from tests.large_sample.simulation import Coverage
from tests.large_sample.trials import Trial

RUNS, MAX_ERROR_RATE = 300, 0.085
NOISY = Trial(4_000, ev.PureDP(0.1))
GAUSSIAN = Trial(4_000, ev.ZCDP(0.002), shares=(0.5, 0.3, 0.2), loss=(0.05, 0.2, 0.1))
STRATIFIED = Trial(2_000, shares=(0.8, 0.2), stratified=True)
GROUPED = Trial(100_000, shape=1.5, loss=(0.3, 0.05), closing=(2.5, 7))
LATE_EVENTS = Trial(200_000, scale=12, shape=2, loss=(0.3, 0.02))
UNCENSORED = Trial(200_000, shape=0.6, loss=(0, 0))
EARLY_AND_LATE_LOSS = Trial(100_000, loss=(0.08, 0.14), loss_shapes=(0.5, 2))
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
        (EARLY_AND_LATE_LOSS, "hazard ratio"),
        (LATE_EVENTS, "survival"),
        (LATE_EVENTS, "hazard ratio"),
        (UNCENSORED, "restricted mean"),
        (UNCENSORED, "median"),
        (RARE, "restricted mean"),
    ],
)
def test_an_interval_is_bounded_and_covers(trial, quantity):
    missed, unbounded = trial.missed(quantity, RUNS)
    assert missed <= MAX_ERROR_RATE
    assert unbounded <= 0.05


@pytest.mark.parametrize("trial", [NOISY, GAUSSIAN, STRATIFIED, GROUPED, EARLY_AND_LATE_LOSS])
def test_the_log_rank_test_keeps_its_level_and_has_power(trial):
    assert attrs.evolve(trial, hazard_ratio=1).rejected(RUNS) <= MAX_ERROR_RATE
    assert trial.rejected(40) >= 0.7


@pytest.mark.parametrize("name", COX_DESIGNS)
def test_a_cox_interval_covers_the_coefficient_that_the_ordinary_fit_tends_to(name):
    coverage = COX_DESIGNS[name].coverage(100)
    assert coverage.missed <= 0.1
    assert coverage.unbounded <= 0.1


def test_an_interval_says_so_if_its_allowance_for_bias_is_most_of_its_width():
    for name, is_mostly_bias in ("n = 600", False), ("n = 30,000", True):
        (answer,) = COX_DESIGNS[f"crossing hazards, {name}"].answers(1)
        assert any("allows for bias" in note for note in answer.notes) == is_mostly_bias


def test_a_hazard_ratio_covers_when_noise_is_most_of_a_groups_events():
    kinds = pd.DataFrame({"arm": [0, 1], "share": [19, 1], "scale": 300, "shape": 1})
    design = CoxDesign(kinds, {"arm": [0, 1]}, 40_000, ev.ZCDP(0.004))
    # Most intervals are unbounded, so the misses are those of one limit, which may miss 2.5%.
    assert Coverage.of(design.answers(600), 0).missed <= 0.035
