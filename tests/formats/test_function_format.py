"""Releases of callers' functions that the first release drew are never charged again."""

import pickle
import shutil
import sys
from pathlib import Path

import pytest

import evalgebra as ev
from tests.formats.functions_one import BUDGET, TABLE, TRIAL, Sign, leaves

pytestmark = pytest.mark.skipif(
    sys.version_info[:2] != (3, 11), reason="names depend on the instructions"
)
STORED = Path(__file__).with_name("format-1-functions.ledger")


def function_of(test):
    return test._question.releases[0].statistic.function


def unpickled():
    return pickle.loads(STORED.with_suffix(".pickle").read_bytes())


@pytest.mark.parametrize("build", [leaves, unpickled])
def test_they_replay_and_their_monitors_resume(build, tmp_path):
    ledger, tests = shutil.copy(STORED, tmp_path), build()
    evaluator = ev.Evaluator({TRIAL: TABLE}, BUDGET, ledger)
    left = evaluator.remaining
    for test in tests.values():
        assert evaluator.run(test).replayed
        assert ev.Monitor(test, evaluator).update(2, TABLE).batches == 2
    assert evaluator.remaining == left
    assert ev.audit(ledger).ok


def test_a_changed_function_is_a_new_release(tmp_path):
    evaluator = ev.Evaluator({TRIAL: TABLE}, BUDGET, shutil.copy(STORED, tmp_path))
    named = {"blocks": 8, "null": "a null", "name": "holds the table"}
    changed = ev.from_p_value(Sign(46, TABLE), TRIAL.numeric("age"), **named)
    assert evaluator.plan(changed.private(ev.PureDP(1))).new


def test_an_early_pickle_brings_no_hash_of_the_table_to_a_new_ledger(tmp_path):
    old, new = unpickled(), leaves()
    evaluator = ev.Evaluator({TRIAL: TABLE}, BUDGET, tmp_path / "new.ledger")
    for name in ("holds the table", "inherits"):
        evaluator.run(old[name])
        assert evaluator.run(new[name]).replayed
        early = function_of(old[name]).fingerprint.encode()
        assert early in STORED.read_bytes()
        assert not any(early in file.read_bytes() for file in tmp_path.iterdir())
    for tests in (old, new, pickle.loads(pickle.dumps(new))):
        with pytest.raises(ValueError, match="cannot tell"):
            evaluator.run(tests["cannot be followed"])


def test_a_pickle_of_today_holds_no_former_name():
    test = leaves()["holds the table"]
    former = function_of(test).former
    assert former
    assert former.encode() not in pickle.dumps(test)
