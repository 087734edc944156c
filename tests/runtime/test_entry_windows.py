"""Monitors whose batches are windows of entry into one growing log."""

import datetime as dt
import math
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import evalgebra as ev
from evalgebra.sequential.enrolment_windows import add_window
from tests.runtime.experiments import COST, before, visits
from tests.support import PEOPLE, D, exact, simulator

ARMS = PEOPLE.partition("arm", [0, 1], shared="earliest", time="day")
TEST = ev.ratio(*(ev.mean(arm.binary("y")) for arm in ARMS)).private(COST).at_most(1)
LOG = visits(np.random.default_rng(0), 6000, 12, rates=(0.25, 0.1), crossing=0.1)


def monitor_on(evaluator, **options):
    return ev.Monitor(TEST, evaluator, restarts=False, entry="day", **options)


def test_returning_users_are_charged_once_and_the_monitor_resumes(tmp_path):
    for day in range(12):
        evaluator = simulator({}, COST, day, tmp_path / "l")
        update = monitor_on(evaluator).update((day, day + 1), before(LOG, day + 1))
    assert (update.key, update.batches, update.alarm) == ("[11, 12)", 12, True)
    assert evaluator.spent.epsilon(0) == 1
    assert "different people" not in str(update)
    assert any("keeps its old rows" in line for line in update.validity.assumptions)
    assert 2.5 in monitor_on(evaluator).interval()
    again = monitor_on(evaluator).update([3.0, 4], "no such file.csv")
    assert (again.replayed, again.log_e, again.batches) == (True, update.log_e, 12)
    report = ev.audit(tmp_path / "l")
    assert report.problems == ()
    assert report.monitors[0].updates[-1] == update


@given(
    st.lists(st.tuples(st.integers(-1, 13), st.integers(0, 1), st.booleans()), min_size=1),
    st.sampled_from([None, 2]),
)
@settings(max_examples=12)
def test_one_person_on_any_days_moves_one_release_by_at_most_one(rows, follow_up):
    log = {name: column[LOG["id"] < 40] for name, column in LOG.items()}
    person = dict(zip(("day", "arm", "y"), zip(*rows, strict=True), strict=True))
    person["id"] = [-1] * len(rows)
    more = {name: np.append(column, person[name]) for name, column in log.items()}
    monitor, moved = monitor_on(simulator({}), follow_up=follow_up), []
    for start in range(0, 12, 3):
        for release in monitor._stream.on_batch(monitor._key_text((start, start + 3))).releases:
            old, new = (exact(release.statistic, before(each, start + 5)) for each in (log, more))
            if shift := np.abs(new - old).sum():
                moved.append((start, shift))
    first = min(person["day"])
    counted = 0 <= first < 12 and len({arm for day, arm, _ in rows if day == first}) == 1
    assert moved == [(first // 3 * 3, 1)] * counted


@pytest.mark.parametrize(("shared", "spent"), [("drop", 1), ("first", 2)])
def test_arms_of_overlapping_windows_are_disjoint_only_if_nobody_can_change_arms(shared, spent):
    evaluator = simulator({}, ev.PureDP(9))
    for end, arm in enumerate(PEOPLE.partition("arm", [0, 1], shared=shared), start=4):
        test = ev.mean(arm.binary("y")).private(COST).at_most(0.5)
        ev.Monitor(test, evaluator, entry="day").update((0, end), before(LOG, end))
    assert evaluator.spent.epsilon(0) == spent


@pytest.mark.parametrize(
    ("parts", "moves"),
    [
        (PEOPLE.partition("arm", [0, 1]), True),
        (PEOPLE.partition(ev.col("y").sum(), [1, 2]), True),
        (PEOPLE.partition("arm", [0, 1], shared="earliest", time="rank"), True),
        (PEOPLE.partition("arm", [0, 1], shared="earliest", time="day"), False),
        (PEOPLE.partition("arm", [0, 1], shared="drop"), False),
    ],
)
def test_a_person_whom_a_growing_log_moves_is_charged_in_both_slices(parts, moves):
    """Each of two monitors reads one part of one window, the second after a row has been added."""
    log = {"id": [1, 1], "day": [0, 1], "arm": [1, 0], "y": [1, 1], "rank": [2, 1]}
    states = [{name: values[:rows] for name, values in log.items()} for rows in (1, 2)]
    for order in (parts, parts[::-1]):
        evaluator, counted = simulator({}, ev.PureDP(9)), 0
        for part, state in zip(order, states, strict=True):
            test = ev.mean(part.binary("y")).private(COST).at_most(0.5)
            monitor = ev.Monitor(test, evaluator, entry="day")
            monitor.update((0, 1), state)
            (release,) = monitor._stream.on_batch("[0, 1)").releases
            counted += exact(release.statistic, state).sum()
        assert counted <= evaluator.spent.epsilon(0) == 1 + moves


@pytest.mark.parametrize(
    ("days", "late_window"),
    [
        (("2024-02-13", "20240301"), ("2024-02-01", "2024-03-01")),
        (("13022024", "01032024"), ("2024-02-01", "2024-03-01")),
        (("13022024", "01032024"), (0, 1e8)),
    ],
)
def test_a_later_row_is_not_the_earliest_for_being_spelt_as_a_number(days, late_window, tmp_path):
    evaluator, counted = simulator({}, ev.PureDP(9)), 0
    for arm, window in enumerate([("2024-02-01", "2024-03-01"), late_window]):
        rows = [f"1,{day},{seen},1\n" for seen, day in enumerate(days[: arm + 1])]
        (path := tmp_path / f"{arm}.csv").write_text("id,day,arm,y\n" + "".join(rows))
        log = ev.File(path, date_order="dmy")
        test = ev.mean(ARMS[arm].binary("y")).private(COST).at_most(0.5)
        monitor = ev.Monitor(test, evaluator, entry="day")
        (release,) = monitor._stream.on_batch(monitor.update(window, log).key).releases
        counted += exact(release.statistic, log).sum()
    assert counted == evaluator.spent.epsilon(0)


@pytest.mark.parametrize(("shared", "spent"), [("drop", 1), ("first", 2)])
def test_monitors_share_a_release_only_if_nobody_can_move_into_its_slice(shared, spent):
    evaluator = simulator({}, ev.PureDP(9))
    rate = ev.mean(PEOPLE.partition("arm", [0, 1], shared=shared)[0].binary("y")).private(COST)
    for day, threshold in enumerate([0.4, 0.5], start=4):
        ev.Monitor(rate.at_most(threshold), evaluator, entry="day").update((0, 4), before(LOG, day))
    assert evaluator.spent.epsilon(0) == spent


@pytest.mark.parametrize("window", [(1, 3), (0, 4), (3.5, 7), (5, 9), (-math.inf, math.inf)])
def test_a_window_that_overlaps_is_refused_and_nothing_is_recorded(window):
    evaluator = simulator({}, ev.PureDP(9))
    monitor = monitor_on(evaluator)
    for earlier in ((6, 8), (0, 2), (2, 4)):
        monitor.update(earlier, LOG)
    head = evaluator.head
    with pytest.raises(ValueError, match="overlaps"):
        monitor.update(window, LOG)
    assert evaluator.head == head
    assert monitor.update((4, 6), LOG).batches == 4
    assert monitor._current_state().covered == ((0, 8),)


@given(st.lists(st.tuples(st.integers(0, 12), st.integers(1, 3))))
def test_the_covered_ranges_agree_with_a_set_of_days(windows):
    covered, days = (), set()
    for start, length in windows:
        key, new = f"[{start}, {start + length})", set(range(start, start + length))
        if new & days:
            with pytest.raises(ValueError, match="overlaps"):
                add_window(covered, key)
        else:
            covered, days = add_window(covered, key), days | new
    assert {day for day in range(16) for low, high in covered if low <= day < high} == days
    assert len(covered) == len({day for day in days if day - 1 not in days})


def test_the_audit_refuses_a_monitor_that_counted_overlapping_windows(tmp_path, monkeypatch):
    monitor = monitor_on(simulator({}, ev.PureDP(9), ledger=tmp_path / "l"))
    with monkeypatch.context() as patch:
        for module in ("runtime.monitor", "sequential.e_process"):
            patch.setattr(f"evalgebra.{module}.add_window", lambda covered, key: ((0.0, 4.0),))
        monitor.update((0, 4), LOG)
        monitor.update((2, 6), LOG)
    assert "overlaps" in ev.audit(tmp_path / "l").problems[0]


def test_windows_of_dates_have_one_spelling_and_follow_up_counts_days():
    log = LOG | {"day": np.datetime64("2024-01-01") + LOG["day"]}
    dated = monitor_on(simulator({}), follow_up=dt.timedelta(hours=48))
    update = dated.update(("2024-01-01", dt.date(2024, 1, 8)), log)
    assert update.key == "[2024-01-01, 2024-01-08)"
    assert update.log_e == monitor_on(simulator({}), follow_up=2).update((0, 7), LOG).log_e
    assert update.log_e != monitor_on(simulator({})).update((0, 7), LOG).log_e
    assert dated.update((np.datetime64("2024-01-01"), "2024-01-08T01:00+01:00"), log).replayed
    with pytest.raises(TypeError, match="follow_up must be a number"):
        dated.update((7, 9), LOG)


def test_a_log_that_has_lost_its_old_rows_is_refused_before_the_charge():
    evaluator = ev.Evaluator({}, COST, noise=ev.SeededNoise(0), strict=True)
    monitor = monitor_on(evaluator)
    monitor.update((0, 6), before(LOG, 6))
    with pytest.raises(ev.DataError, match="pass the whole log"):
        monitor.update((6, 12), {name: column[LOG["day"] >= 6] for name, column in LOG.items()})
    assert monitor.update((6, 12), LOG).batches == 2


def test_without_a_unit_a_window_is_a_range_of_rows():
    evaluator = simulator({}, COST)
    test = ev.mean(D.binary("y")).private(COST).at_most(0.5)
    monitor = ev.Monitor(test, evaluator, entry="day")
    log = {"day": [0] * 100 + [1] * 100, "y": [0] * 100 + [1] * 100}
    assert [monitor.update((day, day + 1), log).alarm for day in (0, 1)] == [False, True]
    with pytest.raises(ValueError, match="unit="):
        ev.Monitor(test, evaluator, entry="day", follow_up=1)


def test_bad_windows_and_options_are_refused_with_nothing_charged():
    evaluator = simulator({})
    monitor = monitor_on(evaluator)
    monitor.update((0, 1), LOG)
    head = evaluator.head
    for window, error in [
        (1, "takes a window"),
        ((1, 2, 3), "takes a window"),
        ((2, 2), "empty"),
        ((1, math.nan), "high"),
        ((1, "2024-01-01"), "one of each"),
        (("2024-01-01", "2024-01-02"), "both be in numbers"),
    ]:
        with pytest.raises((TypeError, ValueError), match=error):
            monitor.update(window, LOG)
    with pytest.raises(TypeError, match="entry="):
        ev.Monitor(TEST, evaluator).update((1, 2), LOG)
    with pytest.raises(ValueError, match="entry="):
        ev.Monitor(TEST, evaluator, follow_up=7)
    for follow_up in (0, dt.timedelta(days=-1), math.inf):
        with pytest.raises(ValueError, match="follow_up"):
            monitor_on(evaluator, follow_up=follow_up)
    assert evaluator.head == head


def test_every_update_states_its_null_and_its_assumptions():
    of_people = ev.Monitor(TEST, simulator({}))
    for update in (of_people.update(1, LOG), of_people.update(1, LOG), *of_people.history):
        assert "in every batch" in str(update)
        assert "batches holding different people" in str(update)
    of_rows = ev.Monitor(ev.mean(D.binary("y")).private(COST).at_most(0.5), simulator({}))
    assert "different people" not in str(of_rows.update(1, LOG))


@pytest.mark.parametrize("measure", [ev.difference, ev.ratio, ev.odds_ratio])
def test_a_comparison_states_its_rule_for_people_in_both_arms_and_warns_if_it_is_biased(measure):
    def compare(arms):
        family = measure(*(ev.mean(arm.binary("y")) for arm in arms))
        return str(ev.without_privacy(family.at_most(1), {PEOPLE: before(LOG, 1)}))

    with pytest.warns(ev.DataWarning, match="shared='earliest'") as caught:
        assert "first listed" in compare(PEOPLE.partition("arm", [0, 1]))
    assert [each.filename for each in caught] == [__file__]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert "earliest day" in compare(ARMS)
        (within,) = PEOPLE.partition("day", [0])
        assert "left out" in compare(within.partition("arm", [0, 1], shared="drop"))
