"""Releases of callers' functions that the first release drew are never charged again."""

import functools
import pickle
import shutil
from pathlib import Path

import pytest

import evalgebra as ev
from tests.formats.functions_one import BUDGET, TABLE, TRIAL, Sign, leaves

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
        with pytest.warns(ev.DataWarning, match="could not be checked"):
            assert evaluator.run(test).replayed
        with pytest.warns(ev.DataWarning, match="could not be checked"):
            assert ev.Monitor(test, evaluator).update(2, TABLE).batches == 2
    assert evaluator.remaining == left
    assert ev.audit(ledger).ok
    assert len(list(tmp_path.iterdir())) == 1  # no key was needed


def test_a_changed_function_is_replayed_with_a_warning_unless_it_has_a_version(tmp_path):
    evaluator = ev.Evaluator({TRIAL: TABLE}, BUDGET, shutil.copy(STORED, tmp_path))
    named = {"blocks": 8, "null": "a null", "name": "holds the table"}
    changed = functools.partial(ev.from_p_value, Sign(46, TABLE), TRIAL.numeric("age"), **named)
    with pytest.warns(ev.DataWarning, match="If it has changed, pass a new version"):
        assert evaluator.run(changed().private(ev.PureDP(1))).replayed
    assert not evaluator.run(changed(version=2).private(ev.PureDP(1))).replayed


def test_an_early_pickle_brings_no_hash_of_the_table_to_a_new_ledger(tmp_path):
    old, new = unpickled(), leaves()
    evaluator = ev.Evaluator({TRIAL: TABLE}, BUDGET, tmp_path / "new.ledger")
    for name in ("holds the table", "inherits", "cannot be followed"):
        evaluator.run(old[name])
        assert evaluator.run(new[name]).replayed
        early = function_of(old[name]).fingerprint.encode()
        assert early in STORED.read_bytes()
        assert not any(early in file.read_bytes() for file in tmp_path.iterdir())
