"""A monitor's interval for two arms, and its checks of what the analyst declared."""

import datetime as dt
import math
import warnings

import numpy as np
import pytest
from scipy import special, stats

import evalgebra as ev
from evalgebra.privacy.mechanisms import NO_NOISE, Noise
from evalgebra.stats.betting import effect_confidence_sequence as effect_sequence
from evalgebra.stats.betting.adaptive_two_arm_bets import log_e_against_allocation
from evalgebra.stats.effect_measures import IdentityLink, LogitLink, LogLink
from evalgebra.stats.noisy_tally import NoisyTally
from tests.runtime.experiments import COST, MEANS
from tests.support import simulator

RAMP = [(0.05, 0.06), (0.05, 0.06), (0.2, 0.10), (0.5, 0.14), (0.5, 0.14)]
LINKS = [(IdentityLink(), 0.1), (LogLink(), 2), (LogitLink(), 0.4)]


def batch(rng, size, split, rates):
    first = rng.random(size) < split
    return {"arm": np.where(first, "a", "b"), "y": rng.random(size) < np.where(first, *rates)}


def binary_tally(size, ones, noise=NO_NOISE):
    return NoisyTally((size - ones, ones), noise, (1, 1))


@pytest.mark.parametrize(("link", "effect"), LINKS)
@pytest.mark.parametrize(("sizes", "baseline"), [((4, 1), 0.15), ((0, 3), 0.4), ((2, 3), 0.3)])
@pytest.mark.parametrize("first", [True, False])
def test_a_batch_gives_an_e_value_at_any_split_and_baseline(link, effect, sizes, baseline, first):
    (seen,) = effect_sequence._histories([(binary_tally(30, 20), binary_tally(50, 5))])
    null, bets, mean = link.frontier(effect), np.array([0.001, 0.1, 1.5]), 0
    for ones in np.ndindex(sizes[0] + 1, sizes[1] + 1):
        wagers = effect_sequence._batch_wagers(
            *map(binary_tally, sizes, ones), None if first else seen, link, bets
        )
        probability = stats.binom.pmf(ones, sizes, (null.x_at(baseline), baseline)).prod()
        mean += probability * np.exp(wagers.log_gains(null))
    assert 0.95 < mean.max() <= 1 + 1e-12


@pytest.mark.parametrize("link", [IdentityLink(), LogLink()])
def test_the_evidence_falls_as_the_null_widens_even_where_a_noisy_size_is_negative(link):
    noise = Noise("laplace", 3)
    sizes = [(300, 120, 500, 40), (-6, -1, 40, 9), (200, 50, -8, -5)]
    batches = [(binary_tally(*each[:2], noise), binary_tally(*each[2:], noise)) for each in sizes]
    sequence, positions = (
        effect_sequence.EffectSequence(batches, link, 0.025),
        np.arange(1, 50) / 50,
    )
    logs = [sequence.log_e(at) for at in link.value(positions, 1 - positions)]
    assert np.diff(logs).max() < 1e-3
    assert sequence.log_e(sequence.lower_limit()) == pytest.approx(math.log(40), abs=0.05)


@pytest.mark.parametrize("allocation", [None, 0.5])
@pytest.mark.parametrize(
    ("measure", "effect", "treated_rate", "null_value"),
    [
        (ev.difference, -0.01, lambda y: y - 0.01, 0),
        (ev.ratio, 0.9, lambda y: 0.9 * y, 1),
        (ev.odds_ratio, 0.88, lambda y: special.expit(special.logit(y) + math.log(0.88)), 1),
    ],
)
def test_the_interval_covers_the_effect_while_the_allocation_and_baseline_rise(
    measure, effect, treated_rate, null_value, allocation
):
    declared = {"allocation": allocation} if measure is not ev.odds_ratio else {}
    monitor = ev.Monitor(measure(*MEANS, **declared).at_most(null_value), simulator({}, COST))
    rng = np.random.default_rng(0)
    assert effect in monitor.interval()
    for week, (split, baseline) in enumerate(RAMP):
        monitor.update(week, batch(rng, 150_000, split, (treated_rate(baseline), baseline)))
        assert effect in monitor.interval()
    assert monitor.interval().high < null_value


@pytest.mark.parametrize(
    ("side", "level", "rates"),
    [
        ("at_most", 0.025, (0.13, 0.1)),
        ("at_least", 0.025, (0.1, 0.13)),
        ("equals", 0.05, (0.13, 0.1)),
        ("equals", 0.05, (0.1, 0.13)),
    ],
)
def test_the_interval_leaves_out_the_null_once_the_alarm_is_raised(side, level, rates):
    test = getattr(ev.ratio(*MEANS, allocation=0.5), side)(1)
    for seed in range(3):
        rng = np.random.default_rng(seed)
        monitor = ev.Monitor(test, simulator({}, COST, seed=seed), level, restarts=False)
        while not monitor.alarm:
            assert side != "equals" or 1 in monitor.interval()
            monitor.update(len(monitor.history), batch(rng, 1500, 0.5, rates))
        found = monitor.interval()
        assert 1 not in found
        assert rates[0] / rates[1] in found
        at_the_null = pytest.approx(1) in (found.low, found.high)
        assert ("One limit is the null's own value" in repr(found)) == at_the_null


def test_without_drift_the_interval_is_little_wider_than_the_pooled_one():
    from tests.benchmarks.sequential import width_against_pooling

    rng = np.random.default_rng(0)
    for measure, null_value in ((ev.difference, 0), (ev.ratio, 1)):
        assert (
            1 < width_against_pooling(measure(*MEANS).equals(null_value), 10, 1000, 0.1, rng) < 1.25
        )


def test_empty_batches_hardly_widen_the_interval():
    noise = Noise("laplace", 1)
    full, empty = (
        (binary_tally(n, n // 5, noise), binary_tally(n, n // 10, noise)) for n in (2000, 0)
    )
    limits = [
        effect_sequence.EffectSequence(batches, IdentityLink(), 0.025).lower_limit()
        for batches in ([full] * 3, [empty, full, empty, empty, full, full])
    ]
    assert limits[1] == pytest.approx(limits[0], abs=0.01)


def test_the_evidence_against_a_right_allocation_has_a_mean_of_one():
    mean = sum(
        stats.binom.pmf(k, 12, 0.2)
        * math.exp(log_e_against_allocation(binary_tally(k, 0), binary_tally(12 - k, 0), 0.2))
        for k in range(13)
    )
    assert mean == pytest.approx(1)
    noise, rng = Noise("laplace", 20), np.random.default_rng(0)
    empty = (
        [NoisyTally(tuple(z), noise, (1, 1)) for z in arms]
        for arms in rng.laplace(0, 20, (500, 2, 2))
    )
    assert np.mean([log_e_against_allocation(*arms, 0.2) > math.log(20) for arms in empty]) < 0.05


@pytest.mark.parametrize(
    ("splits", "refuted"),
    [
        ([0.3] * 30, False),
        ([0.33] * 30, True),
        ([0.3] * 27 + [0.15, 0.45], True),
        ([0.3] * 3 + [0.42] + [0.3] * 26, True),  # the totals soon look right again
    ],
)
def test_a_wrong_allocation_is_reported_in_updates_history_and_audit(splits, refuted, tmp_path):
    evaluator, rng = simulator({}, COST, ledger=tmp_path / "l"), np.random.default_rng(0)
    monitor = ev.Monitor(ev.difference(*MEANS, allocation=0.3).at_least(0), evaluator)
    for key, split in enumerate(splits):
        update = monitor.update(key, batch(rng, 1000, split, (0.1, 0.1)))
    audited = ev.audit(tmp_path / "l").monitors[0].updates[-1]
    resumed = ev.Monitor(ev.difference(*MEANS, allocation=0.3).at_least(0), evaluator)
    for each in (update, resumed.update(0, {}), monitor.history[-1], audited):
        assert each.allocation_refuted == ("contradicts allocation=0.3" in str(each)) == refuted
    assert any(each.allocation_refuted for each in monitor.history) == refuted


def test_a_report_shows_the_refutation_and_flags_the_declaration(tmp_path):
    pytest.importorskip("matplotlib")
    evaluator = simulator({}, COST)
    monitor = ev.Monitor(ev.ratio(*MEANS, allocation=0.5).at_most(1), evaluator)
    results = {"before": monitor.interval()}
    update = monitor.update(0, batch(np.random.default_rng(0), 5000, 0.1, (0.1, 0.1)))
    results |= {"update": update, "lift": monitor.interval()}
    ev.write_report(results, evaluator, tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "contradicts allocation=0.5" in page
    assert "not checked: </strong>the allocation" in page


def test_only_a_comparison_assumes_that_the_split_is_steady_within_a_batch():
    def is_stated(test):
        lines = ev.Monitor(test, simulator({})).validity.assumptions
        return any("does not change within a batch" in line for line in lines)

    cells = ev.mean(ev.Dataset("d").binary("y")).by(arm=[0, 1]).private(COST)
    raw = ev.difference(
        *(ev.mean(arm.binary("y")) for arm in ev.Dataset("d").partition("a", [0, 1]))
    )
    assert is_stated(ev.difference(*MEANS).at_most(0))
    assert is_stated(raw.at_most(0).private(COST))
    assert is_stated(cells.same_across("arm"))
    assert not is_stated(MEANS[0].at_most(0.5))


@pytest.mark.parametrize("as_time", [float, lambda day: dt.date(2025, 1, 1) + dt.timedelta(day)])
@pytest.mark.parametrize(("last_day", "early"), [(6, True), (10, True), (12, False), (40, False)])
def test_a_strict_monitor_refuses_a_window_before_its_follow_up_ends(as_time, last_day, early):
    rate = ev.mean(ev.Dataset("log", unit="id").binary("y")).private(COST)
    days = range(last_day + 1)
    log = {"id": list(days), "day": [as_time(day) for day in days], "y": [day % 2 for day in days]}
    evaluator = ev.Evaluator({}, COST, strict=True)
    monitor = ev.Monitor(rate.at_most(0.5), evaluator, entry="day", follow_up=7)
    if early:
        with pytest.raises(ev.DataError, match="follow-up of the window"):
            monitor.update((as_time(0), as_time(7)), log)
        assert (evaluator.spent.epsilon(0), monitor.history) == (0, ())
    else:
        assert monitor.update((as_time(0), as_time(7)), log).batches == 1


@pytest.mark.parametrize("method", ["cell", "adjusted"])
def test_comparing_cells_that_people_can_cross_warns(method):
    def compare(unit, column):
        cells = ev.mean(ev.Dataset("v", unit).binary("y")).by({column: [0, 1], "site": [0, 1]})
        group = getattr(cells.private(COST), method)
        return ev.ratio(group({column: 1}), group({column: 0}))

    with pytest.warns(ev.DataWarning, match="several cells of arm are left out"):
        compare("user", "arm")
    with warnings.catch_warnings(action="error"):
        compare(None, "arm")
        compare("user", ev.col("arm").max())
