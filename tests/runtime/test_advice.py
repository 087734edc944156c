"""The advice that errors, warnings and plans give to a new user."""

import subprocess
import sys

import pytest

import evalgebra as ev

COST = ev.PureDP(1)
TRIAL = ev.Dataset("trial")
ARMS = TRIAL.partition("arm", ["new", "old"])
NEW, OLD = (ev.mean(arm.binary("harm")).private(COST) for arm in ARMS)
CELLS = ev.mean(TRIAL.binary("harm")).by(arm=["new", "old"], sex=["f", "m"]).private(COST)


@pytest.mark.parametrize(
    ("mistake", "advice"),
    [
        (lambda: NEW - OLD, r"difference\(a, b\)"),
        (lambda: NEW / OLD, r"ratio\(a, b\)"),
        (lambda: ev.Evaluator({}, COST).run(CELLS), r"estimate\(x\)"),
    ],
)
def test_errors_for_arithmetic_and_bare_cells_say_what_to_write(mistake, advice):
    with pytest.raises(TypeError, match=advice):
        mistake()


def test_only_the_error_for_an_empty_slice_suggests_partition():
    evaluator = ev.Evaluator({TRIAL: {"arm": ["a", "b"], "harm": [0, 1]}}, COST, strict=True)
    with pytest.raises(ev.DataError, match="take it from partition"):
        evaluator.run(ev.mean(TRIAL.where(arm="new").binary("harm")).private(COST))
    with pytest.raises(ev.DataError, match="check the spelling") as refusal:
        evaluator.run(ev.mean(TRIAL.binary("arm", true="new")).private(COST))
    assert "partition" not in str(refusal.value)


def test_a_plan_states_shared_assumptions_once(tmp_path):
    asked = {"a": ev.estimate(NEW), "b": OLD.at_most(0.1)}
    (tmp_path / "a.toml").write_text(ev.Study(COST, asked, {TRIAL: "a.csv"}).to_toml())
    command = [sys.executable, "-m", "evalgebra", "plan", str(tmp_path / "a.toml")]
    shown = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert shown.count("Rows are independent") == shown.count("Fixed-sample:") == 1
    assert shown.index("Fixed-sample:") < shown.index("\nb\n") < shown.index("Rows are independent")
