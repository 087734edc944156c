"""Conformal prediction sets keep their coverage, and predictors can be saved and loaded."""

import json
import math
import pickle

import numpy as np
import pytest
from scipy import stats

import evalgebra as ev
from evalgebra.privacy.mechanisms import NO_NOISE, Noise
from evalgebra.stats.concentration.conformal_coverage import excluded_bins
from tests import support
from tests.support import COST, LAWS, PEOPLE, D, columns, simulator

SCORES = D.bounded("y", 1, 100)
ATOMS, SHARES = [0.2, 3.3, 500], [0.85, 0.11, 0.04]


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("size", [0, 2, 12])
@pytest.mark.parametrize("levels", [None, 5])
def test_the_true_labels_e_value_has_a_mean_of_at_most_one(law, size, levels):
    raw = ev.conformal(SCORES, min_size=4)
    (release,) = support.releases(
        (raw if levels is None else raw.on_grid(levels)).private(
            ev.RDP(2, 5_000 if levels else 1), law
        )
    )
    tables = columns(ATOMS, SHARES, size) if size else [(1, {"y": []})]
    means = support.mean_of_scalars(
        release, [(p, support.exact(release.statistic, t)) for p, t in tables]
    )
    clamped = np.clip(ATOMS, 1, 100)
    by_score = (
        means[0] * clamped ** release.coordinates[0].power if levels is None else means[[0, 0, 4]]
    )
    assert 0.04 < by_score @ SHARES <= 1


@pytest.mark.parametrize(("cost", "law"), [(COST, "gaussian"), (ev.PureDP(0.02), "laplace")])
@pytest.mark.parametrize("size", [0, 100, 2000])
@pytest.mark.parametrize("levels", [None, 20])
def test_sets_cover_with_small_calibration_sets_tempering_and_out_of_range_scores(
    cost, law, size, levels
):
    raw, rng = ev.conformal(SCORES, min_size=1000), np.random.default_rng(size)
    expr = (raw if levels is None else raw.on_grid(levels)).private(cost, law)
    predictors = [
        simulator({D: {"y": rng.choice(ATOMS, size, p=SHARES)}}, seed=s).run(expr)
        for s in range(30)
    ]
    for confidence in (0.5, 0.95):
        assert np.mean([each.sets(ATOMS, confidence) @ SHARES for each in predictors]) >= confidence


def test_tempering_applies_to_the_test_score_too():
    expr = ev.conformal(D.bounded("y", 1, 1e6), min_size=10**6).private(ev.PureDP(0.25))
    predictor = simulator({D: {"y": np.ones(10**6)}}).run(expr)
    power = support.releases(expr)[0].coordinates[0].power
    assert power < 0.6
    assert predictor.threshold(0.6) / predictor.threshold(0.2) == pytest.approx(2 ** (1 / power))


def test_the_threshold_is_the_e_values_cutoff_and_agrees_with_the_sets():
    values = np.random.default_rng(0).uniform(1, 3, 999)
    predictor = ev.without_privacy(ev.conformal(SCORES, 500), {D: {"y": values}})
    assert predictor.threshold(0.9) == pytest.approx(10 * (values.sum() + 100) / 1000, rel=1e-4)
    scores = np.array([[-math.inf, 15], [30, math.inf]])
    assert predictor.sets(scores, 0.9).tolist() == [[True, True], [False, False]]
    assert predictor.sets(scores, 0.9, nonempty=True).tolist() == [[True, True], [True, False]]
    assert predictor.threshold(0.99) == math.inf
    assert predictor.sets(scores, 0.99).all()


def test_a_person_counts_once():
    rows = {"id": [0] * 1000 + [1], "y": [1] * 1000 + [3]}
    by_person = ev.without_privacy(ev.conformal(PEOPLE.bounded("y", 1, 100), 1), {PEOPLE: rows})
    assert by_person.threshold(0.5) == pytest.approx(2 * 104 / 3, rel=1e-5)


@pytest.mark.parametrize("levels", [None, 9])
def test_a_saved_predictor_holds_only_released_values(levels, tmp_path):
    raw = ev.conformal(SCORES, 4000)
    expr = (raw if levels is None else raw.on_grid(levels)).private(COST)
    predictor, path = simulator({D: {"y": [1.234] * 4321}}).run(expr), tmp_path / "predictor.json"
    predictor.save(path)
    for restored in (ev.Predictor.load(path), pickle.loads(pickle.dumps(predictor))):
        assert (restored, restored.threshold(0.8), restored.simulated) == (
            predictor,
            predictor.threshold(0.8),
            True,
        )
    assert set(json.loads(path.read_text())) == {
        "evalgebra",
        "format",
        "query",
        "log_e",
        "simulated",
    }
    with pytest.raises(ValueError, match="not private"):
        ev.without_privacy(raw, {D: {"y": [2]}}).save(path)
    for damaged in ("", "[]", path.read_text().replace('"format": 1', '"format": 2')):
        path.write_text(damaged)
        with pytest.raises(ValueError, match="not a saved predictor"):
            ev.Predictor.load(path)


@pytest.mark.parametrize("method", ["mean", "rank"])
def test_with_a_unit_a_random_row_of_a_new_person_is_covered_and_the_result_says_so(method):
    # Each person has one hard row in ten, which their average score hides.
    rows = {"id": np.repeat(np.arange(2000), 10), "y": np.tile([1.0] * 9 + [10], 2000)}
    expr = ev.conformal(PEOPLE.bounded("y", 1, 100), 2000, method).private(ev.PureDP(1))
    found = simulator({PEOPLE: rows}).run(expr)
    assert found.sets([10.0], 0.95).all()
    assert not found.sets([10.0], 0.7).any()
    assert "a random row of a new person (by id)" in repr(found)
    assert "people with more rows" in repr(found.validity)
    worst = ev.conformal(PEOPLE.bounded(ev.col("y").max(), 1, 100), 2000, method)
    found = simulator({PEOPLE: rows}).run(worst.private(ev.PureDP(1)))
    assert found.sets([10.0], 0.7).all()
    assert "the true score of a new person (by id)" in repr(found)


@pytest.mark.parametrize("miscoverage", [0.05, 0.3])
@pytest.mark.parametrize("size", [0, 3, 18, 19, 20, 99])
def test_without_noise_the_rank_method_is_split_conformal_prediction(miscoverage, size):
    # One score in each bin, and one empty bin above them all.
    excluded = excluded_bins(np.append(np.ones(size), 0), NO_NOISE, miscoverage, 100)
    assert excluded.sum() == math.floor(miscoverage * (size + 1) + 1e-9)


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize(
    ("size", "scale", "min_miss_rate"), [(0, 3, 0), (20, 3, 0), (60, 0.05, 0.1), (400, 1, 0.1)]
)
def test_a_new_scores_bin_is_left_out_no_more_often_than_allowed(law, size, scale, min_miss_rate):
    """The scores are exchangeable: each member of a fixed set takes a turn as the new score."""
    rng, noise, ranks = np.random.default_rng(size), Noise(law, scale), np.arange(size + 1)
    bins = ranks * 64 // (size + 1) if size else np.array([32])
    pooled, missed = np.bincount(bins, minlength=64), 0.0
    for new in np.resize(bins, 5 * 401):
        counts = pooled - (np.arange(64) == new) + support.draw(noise, rng, 64)
        missed += excluded_bins(counts, noise, 0.2, 400)[new]
    assert min_miss_rate <= missed / (5 * 401) <= 0.2


@pytest.mark.parametrize("law", LAWS)
def test_a_min_size_that_is_far_too_large_costs_no_coverage(law):
    rng, noise = np.random.default_rng(0), Noise(law, 1)
    empty = (support.draw(noise, rng, 64) for _ in range(1000))
    assert np.mean([excluded_bins(counts, noise, 0.02, 10**6)[32] for counts in empty]) <= 0.02


def test_rank_sets_are_nearly_those_of_split_conformal_prediction():
    expr = ev.conformal(D.bounded("y", 0, 10), 2000, method="rank").private(ev.PureDP(1))
    errors = np.abs(np.random.default_rng(0).normal(size=(40, 2000)))
    found = [simulator({D: {"y": e}}, seed=s).run(expr).threshold() for s, e in enumerate(errors)]
    assert np.mean(found) <= 1.12 * 1.96
    assert 2 * stats.norm.sf(found).mean() <= 0.05


@pytest.mark.parametrize("scores", [[], [0.5] * 5, [math.inf] * 5000])
def test_too_few_scores_or_clamped_ones_keep_every_label(scores):
    expr = ev.conformal(D.bounded("y", -1, 1), 2000, method="rank").private(ev.PureDP(1))
    assert simulator({D: {"y": scores}}).run(expr).sets([-5, 0.9, 1e9]).all()


def test_a_saved_rank_predictor_holds_its_noisy_counts(tmp_path):
    expr = ev.conformal(SCORES, 4000, method="rank").private(ev.PureDP(0.5))
    found, path = simulator({D: {"y": np.linspace(1, 50, 4000)}}).run(expr), tmp_path / "p.json"
    found.save(path)
    for restored in (ev.Predictor.load(path), pickle.loads(pickle.dumps(found))):
        assert restored == found
        assert [restored.threshold(c) for c in (0.5, 0.9)] == [
            found.threshold(c) for c in (0.5, 0.9)
        ]
    saved = json.loads(path.read_text())
    path.write_text(json.dumps(saved | {"counts": saved["counts"][1:]}))
    with pytest.raises(ValueError, match="do not fit"):
        ev.Predictor.load(path)


def predictor():
    return ev.without_privacy(ev.conformal(SCORES, 1), {D: {"y": [2]}})


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: ev.conformal(D.bounded("y", 0, 1), 10), "above 0"),
        (lambda: ev.conformal(SCORES, 0), "min_size"),
        (lambda: ev.conformal(SCORES, 9, method="ranks"), "'mean' or 'rank'"),
        (lambda: predictor().sets(np.ones((2, 2, 2))), "shape"),
        (lambda: predictor().sets([[1], [1, 2]]), "rectangular"),
        (lambda: predictor().sets([math.nan]), "NaN"),
        (lambda: predictor().threshold(1), "confidence"),
        (lambda: ev.conformal_scores([1.5]), "between 0 and 1"),
    ],
)
def test_bad_arguments_name_their_cause(build, cause):
    with pytest.raises(ValueError, match=cause):
        build()
