"""What the second release, d5753c7, wrote must open in every later one. Never rewrite it."""

import json
import lzma
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

import evalgebra as ev
from tests.formats import program_two as program

FOLDER = Path(__file__).parent
EXPECTED = json.loads((FOLDER / "d5753c7.json").read_text())

CORRECTED = {
    # Method version 2 compares two small ratios through their own intervals.
    ("d5753c7", "ratio of joint ratios"): {1: 0.9510568831663848, 2: 1.4440249278621153},
    ("d5753c7", "test of joint ratios"): {0: -0.0422616447411861},
}
"""The numbers, by their position, that a replay gives in place of the recorded ones."""

pytestmark = pytest.mark.filterwarnings("ignore:the ledger's record of .* could not be checked")


@pytest.fixture(scope="module")
def pickled():
    return pickle.loads(lzma.decompress((FOLDER / "d5753c7.pickle.xz").read_bytes()))


def copied(stem, folder):
    return shutil.copy(FOLDER / f"{stem}.ledger", folder)


def assert_same_numbers(results, stem, replayed=False):
    assert results
    for name, result in results.items():
        found, expected = program.numbers(result), EXPECTED[stem][name]
        if replayed and (stem, name) in CORRECTED:
            expected = [CORRECTED[stem, name].get(i, each) for i, each in enumerate(expected)]
        if getattr(result._origin.question, "by_batch", False):
            # That release summed two arms over the batches, which a change of split can bias.
            assert np.mean(expected) in result, name
            assert np.ptp(found) < 1.7 * np.ptp(expected), name
            continue
        np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-9, err_msg=name)


def replay(questions, stem, folder):
    """No table is bound, so nothing new can be released."""
    evaluator = ev.Evaluator({}, program.BUDGET, copied(stem, folder))
    left, results = evaluator.remaining, evaluator.run(questions)
    assert all(result.replayed for result in results.values())
    assert evaluator.remaining == left
    assert_same_numbers(results, stem, replayed=True)


@pytest.mark.parametrize("stem", EXPECTED["heads and losses"])
def test_a_ledger_opens_whole(stem, tmp_path):
    """``test_every_kind.py`` audits it."""
    head, loss = EXPECTED["heads and losses"][stem]
    noise = ev.SeededNoise(0) if stem in program.MONITORS else None
    evaluator = ev.Evaluator({}, program.BUDGET, copied(stem, tmp_path), noise)
    assert evaluator.head == head
    assert evaluator.spent.rdp(2) == pytest.approx(loss)


@pytest.mark.parametrize("stem", ["d5753c7", "d5753c7-people", "d5753c7-functions"])
def test_the_program_replays_with_the_same_numbers(stem, tmp_path):
    replay(program.RUNS[stem](), stem, tmp_path)


@pytest.mark.parametrize("stem", program.MONITORS)
def test_monitors_replay_and_then_continue_with_the_same_numbers(stem, tmp_path):
    ledger = copied(stem, tmp_path)
    releases = ev.audit(ledger).counts["release"]
    assert_same_numbers(program.feed(ledger, [0, 1]), stem)
    assert ev.audit(ledger).counts["release"] == releases
    assert_same_numbers(program.feed(ledger, [2, 3]), f"{stem}, continued")
    assert ev.audit(ledger).problems == ()


def test_the_monitor_of_a_closure_resumes(tmp_path):
    evaluator = ev.Evaluator({}, program.BUDGET, copied("d5753c7-functions", tmp_path))
    monitor = ev.Monitor(program.functions_two.leaves()["closure"], evaluator)
    assert monitor.update(2, program.table(2, 200)).batches == 2


@pytest.mark.parametrize("stem", ["d5753c7", "d5753c7-people"])
def test_pickled_questions_replay_with_the_same_numbers(stem, pickled, tmp_path):
    questions = {name: q for name, q in pickled["questions"].items() if name in EXPECTED[stem]}
    replay(questions, stem, tmp_path)


def test_pickled_functions_replay_with_the_same_numbers(pickled, tmp_path):
    replay(pickled["functions"], "d5753c7-functions", tmp_path)


def test_pickled_results_keep_their_numbers_and_print(pickled):
    groups = pickled["results"] | {"d5753c7-functions": {"region": pickled["region"]}}
    for stem, results in groups.items():
        assert_same_numbers(results, stem)
        for result in results.values():
            assert ", for the " not in str(result)  # the old wording of a term is not repeated
            assert result.validity.null
            assert 0 < result.cost.rdp(2) < np.inf


def test_pickled_values_are_those_that_the_same_program_builds_today(pickled):
    for old, new in zip(pickled["values"], program.values(), strict=True):
        assert type(old) is type(new)
        if isinstance(old, ev.Validity):  # its sentences may be reworded
            assert [s.value for s in old.sensitivities] == [s.value for s in new.sensitivities]
        elif isinstance(old, ev.Formula | ev.Condition | ev.Loss):  # == does not compare these
            assert repr(old) == repr(new)
        else:
            assert old == new


def test_a_pickled_plan_audit_and_forecast_open(pickled):
    plan, audit, forecast = pickled["reports"]
    assert (len(plan.new), plan.affordable, plan.cost.epsilon(0)) == (1, True, 1)
    assert (audit.ok, len(audit.results), len(audit.monitors[0].updates)) == (True, 1, 1)
    assert 0.5 < forecast.power < 1
    assert all(map(str, pickled["reports"]))


def test_pickled_tools_work_as_those_that_the_same_program_builds_today():
    old, new = pickle.loads((FOLDER / "d5753c7-tools.pickle").read_bytes()), program.tools()
    assert old["study"].to_toml() == new["study"].to_toml()
    assert repr(old["error"]) == repr(new["error"])
    assert (bool(old["check"]), old["check"].runs) == (True, 5)
    assert old["counterexample"].change > old["counterexample"].declared == 0.1
    assert program.numbers(old["exact"]) == pytest.approx(program.numbers(new["exact"]))
    data, test = {program.TRIAL: program.table(0)}, old["study"].expressions["test"]
    first, second = (ev.Evaluator(data, program.BUDGET, noise=each["noise"]) for each in (old, new))
    assert first.run(test).log_e == second.run(test).log_e


def test_the_study_file_loads_to_the_same_expressions():
    assert ev.Study.load(FOLDER / "d5753c7.toml").expressions == program.study().expressions


def test_the_saved_predictor_gives_the_same_thresholds():
    predictor = ev.Predictor.load(FOLDER / "d5753c7.predictor")
    assert_same_numbers({"conformal ranks": predictor}, "d5753c7")
