"""The evaluator: noise, charges, replays, refusals and concurrent use."""

import copy
import datetime as dt
import math
import os
import pickle
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import evalgebra as ev
from tests.formats import ledger_one
from tests.support import COST, LAWS, PEOPLE, D, simulator

Y = ev.mean(D.binary("y"))
DATA = {D: {"y": [1, 0, 0] * 100, "k": [0, 1] * 150}}
ABSENT = {D: "no such file.csv"}


def test_a_short_analysis_runs_end_to_end_with_real_noise(tmp_path):
    rng, path = np.random.default_rng(0), tmp_path / "survey.csv"
    rows = np.column_stack([rng.random(60_000) < 0.14, rng.integers(2, size=60_000)])
    np.savetxt(path, rows, fmt="%d", delimiter=",", header="diabetes,sex", comments="")
    survey = ev.Dataset("survey")
    prevalence = ev.mean(survey.binary("diabetes"))
    default_bets = prevalence.at_most(0.12).private(COST)
    small_bets = prevalence.at_most(0.12, bets=ev.Bets.uniform(c=0.05)).private(COST)
    assert ev.mix(default_bets, small_bets).cost.rdp(2) == 1.0
    with pytest.raises(ev.InvalidComposition):
        default_bets * small_bets
    women, men = (
        ev.mean(p.binary("diabetes")).at_most(0.12).private(COST)
        for p in survey.partition("sex", [0, 1])
    )
    assert (women * men).cost.rdp(2) == 0.5

    evaluator = ev.Evaluator({survey: path}, budget=ev.RDP(2, 1), ledger=tmp_path / "survey.ledger")
    assert evaluator.run(ev.to_p(women * men)).p < 1e-6
    interval = evaluator.run(ev.invert_to_ci(prevalence.private(COST), confidence=0.95))
    assert 0.13 < interval.low < rows[:, 0].mean() < interval.high < 0.15
    assert not interval.simulated
    with pytest.raises(ev.BudgetExceeded):
        evaluator.run(default_bets)
    assert evaluator.spent.rdp(2) == 1


@pytest.mark.parametrize("law", LAWS)
def test_the_evaluator_adds_the_noise_and_the_bias_of_the_paper(law):
    leaf = ev.custom(lambda y: 7.0, D.binary("y"), log_sensitivity=0.5, null="n", name="f")
    cost = COST if law == "gaussian" else ev.PureDP(0.25)
    results = simulator(DATA).run([leaf.private(cost, law, label=str(i)) for i in range(800)])
    expected = (
        stats.norm(7 - 0.25, math.sqrt(0.5))
        if law == "gaussian"
        else stats.laplace(7 * 0.4 + math.log(0.36), 0.8)
    )
    assert stats.kstest([each.log_e for each in results], expected.cdf).pvalue > 0.001


def test_a_mapping_of_names_gives_a_mapping_of_results_for_one_charge():
    named = {"rate": Y.private(COST), "high": Y.at_most(0.2).private(COST)}
    with pytest.raises(ev.BudgetExceeded):
        simulator(DATA, COST).run(named)
    evaluator = simulator(DATA)
    assert len(evaluator.plan(named).new) == 2
    results = evaluator.run(named)
    assert list(results.items()) == [(name, evaluator.run(each)) for name, each in named.items()]
    with pytest.raises(TypeError, match="alone"):
        evaluator.run(named, named["rate"])
    with pytest.raises(ValueError, match="at least one"):
        evaluator.run({})


def test_a_replayed_result_gives_the_day_on_which_it_was_drawn(tmp_path, monkeypatch):
    path = shutil.copy(Path(ledger_one.__file__).with_name("format-1.ledger"), tmp_path)
    new = ledger_one.Y.private(COST, label="new")
    then = ev.audit(path).results[0].drawn

    class Later(dt.datetime):
        @classmethod
        def now(cls, tz):
            return cls(2999, 1, 2, tzinfo=tz)

    first = ledger_one.expressions(None)[0]
    monkeypatch.setattr("evalgebra.ledger.storage.dt.datetime", Later)
    evaluator = ev.Evaluator({ledger_one.TRIAL: DATA[D]}, ledger_one.BUDGET, path)
    fresh, replayed = evaluator.run(new.at_most(0.1), first)
    assert (replayed.drawn, then.year < 2999) == (then, True)
    assert f"Drawn on {then}." in repr(replayed)
    assert (fresh.drawn, "Drawn" in repr(fresh)) == (dt.date(2999, 1, 2), False)
    assert ev.without_privacy(Y, DATA).drawn is None


def test_a_release_is_replayed_without_data_and_a_label_asks_for_a_new_one(tmp_path):
    test = Y.at_most(0.2).private(COST)
    first = ev.Evaluator(DATA, ev.RDP(2, 1), tmp_path / "l").run(test)
    again = ev.Evaluator({}, ev.RDP(2, 1), tmp_path / "l").run(test)
    assert (first.replayed, again.replayed, again.log_e) == (False, True, first.log_e)
    assert "Replayed" in repr(again)
    evaluator = ev.Evaluator(DATA, ev.RDP(2, 1), tmp_path / "l")
    assert evaluator.run(Y.at_most(0.2).private(COST, label="again")).log_e != first.log_e
    assert evaluator.spent.rdp(2) == 1


@pytest.mark.parametrize(
    "measure",
    [lambda x: ev.RDP(2, x), ev.ZCDP, ev.PureDP, lambda x: ev.ApproxDP(x, round(x * 1e-5, 12))],
)
@pytest.mark.parametrize(("budget", "fits"), [(1, 10), (0.3, 3)])
@pytest.mark.parametrize("mechanism", ["auto", "laplace"])
def test_charges_add_exactly_in_the_decimals_that_were_typed(measure, budget, fits, mechanism):
    evaluator = simulator(DATA, measure(budget))
    for label in range(fits):
        evaluator.run(Y.at_most(0.5).private(measure(0.1), mechanism, label=str(label)))
    with pytest.raises(ev.BudgetExceeded):
        evaluator.run(Y.private(measure(1e-6), mechanism))
    with pytest.raises(ValueError, match="positive"):
        Y.private(evaluator.remaining)


def test_delta_is_a_budget_of_its_own():
    evaluator = simulator(DATA, ev.ApproxDP(10, 1e-6))
    evaluator.run(Y.private(ev.ApproxDP(1, 1e-6), "gaussian"))
    evaluator.run(Y.private(ev.ApproxDP(1, 1e-6), "laplace"))
    with pytest.raises(ev.BudgetExceeded, match="delta=2e-06"):
        evaluator.run(Y.private(ev.ApproxDP(2, 1e-6), "gaussian"))


@pytest.mark.parametrize(
    ("budget", "hint"), [(ev.PureDP(99), "laplace"), (ev.ApproxDP(99, 0.1), "ZCDP.within")]
)
def test_a_cost_that_cannot_be_converted_to_the_budgets_measure_is_refused_with_a_hint(
    budget, hint
):
    with pytest.raises(ev.BudgetExceeded, match=hint):
        simulator(ABSENT, budget).run(Y.private(COST))


def test_what_remains_can_be_spent():
    evaluator = simulator(DATA, ev.RDP(3, 1))
    evaluator.run(Y.private(ev.PureDP(0.3)))
    evaluator.run(Y.private(evaluator.remaining))
    assert evaluator.remaining.epsilon < 1e-15


def test_a_run_is_all_or_nothing_and_is_refused_before_reading():
    evaluator = simulator(ABSENT, ev.RDP(2, 0.9))
    both = Y.private(COST), Y.at_most(0.1).private(COST)
    assert not evaluator.plan(*both).affordable
    with pytest.raises(ev.BudgetExceeded):
        evaluator.run(*both)
    assert (evaluator.spent.rdp(2), evaluator.spent.epsilon(0), evaluator.remaining) == (
        0,
        0,
        ev.RDP(2, 0.9),
    )


def test_a_plan_changes_nothing():
    evaluator = simulator(DATA, ev.RDP(2, 2))
    evaluator.run(Y.private(COST))
    head = evaluator.head
    plan = evaluator.plan(Y.private(COST).at_most(0.1), Y.at_most(0.1).private(COST))
    assert (len(plan.new), len(plan.replayed), plan.cost.rdp(2), plan.remaining) == (
        1,
        1,
        0.5,
        ev.RDP(2, 1),
    )
    evaluator.spent.epsilon(1e-6)
    assert (evaluator.head, evaluator.remaining) == (head, ev.RDP(2, 1.5))


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (ev.mean(D.binary("absent")), "absent"),
        (ev.mean(D.binary("text")), "text"),
        (ev.mean(D.batch(1).binary("y")), "no data is bound"),
        (ev.mean(ev.Dataset("e").binary("y")), "no data is bound"),
    ],
)
def test_unreadable_data_is_not_charged_recorded_or_quoted(bad, cause):
    evaluator = simulator({D: {"y": [1, 0], "text": [1, "secret"]}})
    head = evaluator.head
    with pytest.raises(ev.DataError, match=cause) as caught:
        evaluator.run(Y.private(COST), bad.private(COST))
    assert "secret" not in str(caught.value)
    assert (evaluator.head, evaluator.spent.rdp(2)) == (head, 0)


def test_strict_numpy_settings_do_not_abort_a_run_on_some_tables():
    with np.errstate(all="raise"):
        results = simulator({D: {"y": np.zeros(5000)}}).run(
            Y.at_most(0.5).private(COST), Y.private(COST)
        )
    assert not results[0].rejects(0.05)


def test_a_failure_after_the_noise_is_drawn_keeps_its_charge(monkeypatch, tmp_path):
    monkeypatch.setattr(ev.Interval, "_numbers", lambda self: 1 / 0)
    evaluator = simulator(DATA, ledger=tmp_path / "l")
    with pytest.raises(ZeroDivisionError):
        evaluator.run(Y.private(COST))
    assert (evaluator.spent.rdp(2), ev.audit(tmp_path / "l").ok) == (0.5, True)


def test_a_ledger_has_one_kind_of_unit():
    evaluator = simulator(DATA)
    evaluator.run(Y.private(COST))
    with pytest.raises(ev.InvalidComposition, match="unit"):
        evaluator.run(ev.mean(PEOPLE.binary("y")).private(COST))


def test_batches_read_their_own_data():
    january, february = (ev.mean(D.batch(key).binary("y")).private(COST) for key in ("jan", "feb"))
    data = {D.batch("jan"): {"y": [0] * 500}, D.batch("feb"): {"y": [1] * 500}}
    low, high = simulator(data, COST).run(january, february)
    assert low.high < 0.1 < 0.9 < high.low


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, pickle.dumps])
def test_an_evaluator_cannot_be_duplicated(duplicate):
    with pytest.raises(TypeError, match="twice"):
        duplicate(ev.Evaluator(DATA, COST))


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("on_disk", [False, True])
def test_a_fork_cannot_spend_twice(on_disk, tmp_path):
    evaluator = simulator(DATA, COST, ledger=tmp_path / "l" if on_disk else None)
    if (child := os.fork()) == 0:
        code = 2
        try:
            code = 2 * evaluator.run(Y.private(COST, label="child")).replayed
        except ev.LedgerError:
            code = 1
        finally:
            os._exit(code)
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == (0 if on_disk else 1)
    assert evaluator.plan(Y.private(COST)).affordable != on_disk


@pytest.mark.parametrize("on_disk", [False, True])
def test_threads_share_one_budget(on_disk, tmp_path):
    evaluator = ev.Evaluator(DATA, ev.RDP(2, 5), tmp_path / "l" if on_disk else None)
    with ThreadPoolExecutor(8) as pool:
        runs = [pool.submit(evaluator.run, Y.private(COST, label=str(i))) for i in range(24)]
    assert (
        sorted(type(run.exception()).__name__ for run in runs)
        == ["BudgetExceeded"] * 14 + ["NoneType"] * 10
    )


def test_seeded_noise_repeats_and_says_so():
    first, second = (simulator(DATA, seed=3).run(Y.private(COST)) for _ in range(2))
    assert first == second
    assert first.simulated
    assert "NOT PRIVATE" in repr(first)
    assert "NOT PRIVATE" in repr(ev.without_privacy(Y, DATA))


def test_a_pickled_result_holds_no_exact_count():
    result = simulator({D: {"y": [1] * 777 + [0] * 555}}).run(Y.private(COST))
    stored = pickle.dumps(result)
    assert pickle.loads(stored) == result
    assert not any(
        np.array(n, kind).tobytes() in stored for n in (777, 555, 1332) for kind in ("<f8", ">f8")
    )


@pytest.mark.parametrize(
    ("build", "error", "cause"),
    [
        (lambda: ev.Evaluator("survey.csv", COST), TypeError, "map"),
        (lambda: ev.Evaluator({"d": {}}, COST), TypeError, "Dataset"),
        (lambda: ev.Evaluator({D.where(k=0): {}}, COST), ValueError, "slice"),
        (lambda: ev.Evaluator({D: 3}, COST), TypeError, "path"),
        (lambda: ev.Evaluator(DATA, 1.0), TypeError, "RDP"),
        (lambda: ev.Evaluator(DATA, COST, noise=0), TypeError, "SeededNoise"),
        (lambda: ev.Evaluator(DATA, COST).run([]), ValueError, "at least one"),
    ],
)
def test_bad_arguments_name_their_cause(build, error, cause):
    with pytest.raises(error, match=cause):
        build()


def test_one_file_cannot_be_bound_to_two_batches():
    with pytest.raises(ValueError, match="different people"):
        ev.Evaluator({D.batch(1): "a.csv", D.batch(2): ev.File("./a.csv")}, COST)


def test_expressions_come_singly_by_keyword_or_in_any_sequence():
    evaluator, test = simulator(DATA), Y.private(COST).at_most(0.5)
    assert evaluator.run(each for each in [test]) == (evaluator.run(expr=test),)
    with pytest.raises(TypeError, match="rejects"):
        bool(evaluator.run(test))


@pytest.mark.parametrize(
    "mistake",
    [
        ev.mean,
        ev.invert_to_ci,
        ev.to_p,
        lambda data: ev.quantile(data, 0.5),
        lambda data: ev.difference(data, data),
        lambda data: ev.likelihood_ratio(data, None, None),
        lambda data: ev.without_privacy(data, {}),
        lambda data: simulator({}).run(data),
    ],
)
def test_data_that_is_passed_by_mistake_is_not_quoted(mistake):
    with pytest.raises(TypeError, match="ndarray") as caught:
        mistake(np.array(["secret"]))
    assert "secret" not in str(caught.value)
