"""Monitors: false alarms, detection delay, resuming from a ledger and confidence sequences."""

import itertools
import math

import numpy as np
import pytest
from scipy import stats

import evalgebra as ev
from evalgebra.algebra.releases import ObservedValue
from evalgebra.sequential.e_process import MonitorState, Stream
from tests.runtime.streams import first_alarm
from tests.support import COST, LAWS, D, releases, simulator

Y = ev.mean(D.binary("y"))
TEST = Y.private(COST).at_most(0.15)
HEALTHY, SICK = {"y": [0] * 120 + [1] * 8}, {"y": [0, 1] * 64}
LIFT = ev.difference(*(ev.mean(part.binary("y")) for part in D.partition("arm", [0, 1])))


@pytest.mark.parametrize("restarts", [False, True])
def test_the_wealth_is_a_martingale_at_the_boundary(restarts):
    test = Y.private(COST).at_most(0.3)
    stream, mean = Stream(test._question.term, restarts), 0
    for path in itertools.product([0, 1], repeat=6):
        wealth = MonitorState()
        for y in path:
            wealth = stream.advance(
                wealth, stream.test, {releases(test)[0]: ObservedValue(np.array([1.0 - y, y]))}
            )
        mean += stats.bernoulli.pmf(path, 0.3).prod() * math.exp(wealth.log_e)
    assert mean == pytest.approx(1)


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("route", ["leaf", "tally"])
def test_false_alarms_are_rare_even_when_the_noise_dominates(law, route):
    cost, rng = ev.RDP(2, 0.05), np.random.default_rng(0)
    leaf = Y.at_most(0.15, bets=ev.Bets.uniform(0.2, 10)).private(cost, law)
    test = leaf if route == "leaf" else Y.private(cost, law).at_most(0.15)
    assert sum(first_alarm(test, 16, [0.15] * 60, rng) < math.inf for _ in range(100)) <= 5


@pytest.mark.parametrize(("epsilon", "target"), [(0.5, 15), (0.05, 25)])
def test_a_change_after_a_long_healthy_stretch_is_found_soon(epsilon, target):
    test, rng = Y.private(ev.RDP(2, epsilon)).at_most(0.15), np.random.default_rng(0)
    rates = [0.1] * 150 + [0.2] * 100
    assert 0 < np.median([first_alarm(test, 128, rates, rng) - 150 for _ in range(151)]) <= target
    paper = Y.at_most(0.15, bets=ev.Bets.uniform(0.2)).private(ev.RDP(2, epsilon))
    assert first_alarm(paper, 128, rates, rng, restarts=False) == math.inf


def test_arms_that_drift_together_raise_no_alarm_and_a_real_lift_does():
    test, rng = LIFT.private(COST).at_most(0), np.random.default_rng(0)

    def alarms(lift):
        # The first arm grows just as the baseline rises, which fools a test on the pooled counts.
        monitor = ev.Monitor(test, simulator({}, COST))
        for batch, (baseline, share) in enumerate([(0.1, 0.2), (0.6, 0.8)] * 6):
            arm = (rng.random(1000) > share).astype(int)
            monitor.update(
                batch, {"arm": arm, "y": rng.random(1000) < baseline + lift * (arm == 0)}
            )
        return monitor.alarm

    assert not any(alarms(0) for _ in range(5))
    assert alarms(0.2)


def test_a_small_lift_adds_up_over_small_batches():
    test, rng = LIFT.private(COST).at_most(0), np.random.default_rng(0)
    assert first_alarm(test, 200, [(0.25, 0.2)] * 60, rng) < 40


def test_the_alarm_stays_raised_and_a_stream_costs_one_batch():
    evaluator = simulator({}, COST)
    monitor = ev.Monitor(TEST, evaluator)
    updates = [
        monitor.update(key, batch)
        for key, batch in enumerate([HEALTHY, {"y": []}, SICK, *[HEALTHY] * 30])
    ]
    assert [each.alarm for each in updates] == [False] * 2 + [True] * 31
    assert updates[-1].log_e == monitor.log_e < 0
    assert monitor.history == tuple(updates)
    assert evaluator.spent.rdp(2) == 0.5


def test_a_monitor_resumes_from_the_ledger_and_a_repeated_key_changes_nothing(tmp_path):
    whole, noise = ev.Monitor(TEST, simulator({}, COST)), ev.SeededNoise(0)
    for key, batch in enumerate([HEALTHY, HEALTHY, SICK]):
        resumed = ev.Monitor(TEST, ev.Evaluator({}, COST, tmp_path / "l", noise))
        update = resumed.update(key, batch)
        assert update == whole.update(key, batch)
        assert not update.replayed
    again = resumed.update("0", "no such file.csv")
    assert (again.replayed, again.log_e, again.batches) == (True, update.log_e, 3)
    assert resumed.interval() == whole.interval()


def test_a_monitor_resumes_when_the_same_mixture_is_written_in_another_order(tmp_path):
    parts = [TEST, Y.private(COST).at_most(0.3), Y.at_most(0.2).private(COST)]
    for key, order in enumerate([parts, parts[::-1]]):
        evaluator = simulator({}, ledger=tmp_path / "l")
        assert ev.Monitor(ev.mix(*order), evaluator).update(key, HEALTHY).batches == key + 1
    assert ev.audit(tmp_path / "l").problems == ()


def test_another_spelling_of_a_key_is_not_counted_as_new_people():
    evaluator = simulator({})
    monitor = ev.Monitor(TEST, evaluator)
    monitor.update(7, SICK)
    with pytest.raises(ValueError, match="another spelling"):
        monitor.update("07", SICK)
    assert evaluator.spent.rdp(2) == 0.5


def test_a_bad_or_unaffordable_batch_leaves_everything_as_it_was():
    evaluator = simulator({}, COST)
    monitor = ev.Monitor(TEST, evaluator)
    first = monitor.update(1, HEALTHY)
    with pytest.raises(ev.DataError, match="'y'"):
        monitor.update(2, {"other": [1]})
    with pytest.raises(ev.BudgetExceeded):
        ev.Monitor(Y.at_most(0.1).private(COST), evaluator).update(1, HEALTHY)
    assert (monitor.history, evaluator.spent.rdp(2)) == ((first,), 0.5)
    assert not monitor.update(2, HEALTHY).replayed


@pytest.mark.parametrize("law", LAWS)
def test_the_confidence_sequence_covers_throughout_and_shrinks(law):
    test, rng, missed = Y.private(ev.ZCDP(0.005), law).at_most(0.5), np.random.default_rng(0), 0
    for seed in range(20):
        monitor = ev.Monitor(test, simulator({}, seed=seed))
        intervals = [monitor.interval()]
        for key in range(40):
            monitor.update(key, {"y": rng.random(50) < 0.3})
            intervals += [monitor.interval()] if key % 8 == 7 else []
        missed += any(0.3 not in each for each in intervals)
    assert missed <= 1
    assert intervals[0].pieces == ((0, 1),)
    assert intervals[-1].high - intervals[-1].low < 0.3
    assert any("same in every batch" in line for line in intervals[-1].validity.assumptions)


def test_what_cannot_be_monitored_is_refused():
    evaluator = simulator({})
    with pytest.raises(ev.InvalidComposition, match="no tally"):
        ev.Monitor(Y.at_most(0.1).private(COST), evaluator).interval()
    with pytest.raises(ev.InvalidComposition, match="batch"):
        ev.Monitor(ev.mean(D.batch(1).binary("y")).private(COST).at_most(0.1), evaluator)
    for not_a_private_test in (Y.at_most(0.1), ev.to_p(TEST)):
        with pytest.raises(TypeError):
            ev.Monitor(not_a_private_test, evaluator)
    with pytest.raises(ValueError, match="level"):
        ev.Monitor(TEST, evaluator, level=5)


def test_suggested_batches_stop_a_likelihood_ratio_soon():
    ratio = ev.likelihood_ratio(D.binary("y"), stats.bernoulli(0.3), stats.bernoulli(0.7))
    test, rng, stops = ratio.private(ev.PureDP(0.1)), np.random.default_rng(0), []
    for seed in range(40):
        monitor, used = ev.Monitor(test, simulator({}, ev.PureDP(0.1), seed), restarts=False), 0
        while not monitor.alarm:
            used += (size := monitor.suggested_batch_size)
            monitor.update(used, {"y": rng.random(size) < 0.7})
        stops.append(used)
    # No 0.1-private test can gain more than 0.1 times the total variation, 0.4, for each unit.
    assert 1 < np.mean(stops) / (math.log(20) / 0.04) < 4
