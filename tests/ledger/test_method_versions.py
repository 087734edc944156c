"""How the audit treats a fixed-sample result that an earlier version of a method computed."""

import json

import numpy as np
import pytest

import evalgebra as ev
from evalgebra.algebra.codec import canonical
from evalgebra.algebra.method_versions import METHOD_VERSION
from evalgebra.ledger.records import VERSION_FIELD
from evalgebra.ledger.tolerances import changed_figures
from tests.ledger.test_ledger import open_for_tampering, recompute_hash_chain
from tests.support import COST, D, simulator

Y, W = D.bounded("y", 0, 1), D.bounded("w", 0, 1)
TREE = ev.quantile(Y, 0.9, resolution=256).private(COST)
RATIOS = ev.ratio(
    *(
        ev.ratio(ev.mean(arm.bounded("y", 0, 1)), ev.mean(arm.bounded("w", 0, 1))).private(COST)
        for arm in D.partition("arm", [0, 1])
    )
)
CHANGED = {
    "estimate": (ev.estimate(TREE), "high"),
    "sharp p-value": (ev.to_p(TREE.at_most(0.88), sharp=True), "log_p"),
    "fixed-sample e-value": (RATIOS.at_most(1), "log_e"),
    "its interval": (ev.invert_to_ci(RATIOS), "low"),
}
UNCHANGED = {
    "mean": (ev.estimate(ev.mean(Y).private(COST)), "high"),
    "flat bins": (ev.estimate(ev.quantile(Y, 0.9).private(COST)), "high"),
    "e-value on a tree": (TREE.at_most(0.88), "log_e"),
    "interval on a tree": (ev.invert_to_ci(TREE), "high"),
}
each_changed = pytest.mark.parametrize(("expr", "field"), CHANGED.values(), ids=CHANGED)


def audited(folder, exprs, *edits):
    """Run the expressions, edit the opening record and each result, rehash, and audit."""
    rng, path = np.random.default_rng(0), folder / "a.ledger"
    data = {D: {"y": rng.random(900), "w": rng.random(900), "arm": rng.integers(2, size=900)}}
    evaluator = simulator(data, ledger=path)
    for expr in exprs:
        evaluator.run(expr)
    with open_for_tampering(path) as db:
        rows = db.execute("SELECT number, body FROM records WHERE kind != 'release' ORDER BY 1")
        for (number, text), edit in zip(rows.fetchall(), edits, strict=True):
            body = json.loads(text)
            edit(body.get("results", [body])[0])
            db.execute("UPDATE records SET body = ? WHERE number = ?", [canonical(body), number])
        recompute_hash_chain(db)
    return ev.audit(path)


def edited(version=METHOD_VERSION, **fields):
    """An edit of a record. With ``version=None`` it has no version, as the earliest did."""

    def edit(body):
        body.update(fields)
        if body.pop(VERSION_FIELD, None) and version is not None:
            body[VERSION_FIELD] = version

    return edit


@each_changed
def test_a_forged_result_of_the_current_method_fails(tmp_path, expr, field):
    found = audited(tmp_path, [expr], edited(), edited(**{field: -0.125}))
    assert "should be" in found.problems[0]


@each_changed
def test_an_earlier_result_passes_with_both_figures_in_the_first_notice(tmp_path, expr, field):
    found = audited(tmp_path, [expr], edited(None), edited(None, **{field: -0.125}))
    today = getattr(found.results[0], field)
    assert found.ok
    assert f"{field} was recorded as -0.125, and is now {today}" in found.notices[0]


@each_changed
def test_an_earlier_result_that_is_the_same_today_needs_no_notice(tmp_path, expr, field):
    found = audited(tmp_path, [expr], edited(None), edited(None))
    assert (found.problems, found.notices) == ((), ())


@pytest.mark.parametrize(("expr", "field"), UNCHANGED.values(), ids=UNCHANGED)
def test_an_old_result_of_an_unchanged_method_is_checked_in_full(tmp_path, expr, field):
    assert not audited(tmp_path, [expr], edited(None), edited(None, **{field: -0.125})).ok


@pytest.mark.parametrize("version", [None, 1])
def test_lowering_the_version_after_the_opening_record_fails_the_audit(tmp_path, version):
    found = audited(tmp_path, [ev.estimate(TREE)], edited(), edited(version, high=0.5))
    assert not found.ok
    assert "goes back to method version 1" in found.notices[0]


def test_lowering_the_version_after_a_later_result_fails_the_audit(tmp_path):
    exprs = UNCHANGED["mean"][0], ev.estimate(TREE)
    assert not audited(tmp_path, exprs, edited(None), edited(), edited(None, high=0.5)).ok


@pytest.mark.parametrize("version", [METHOD_VERSION + 1, 0, True, 1.5, "1"])
def test_an_unknown_version_is_refused(tmp_path, version):
    found = audited(tmp_path, [ev.estimate(TREE)], edited(), edited(version))
    assert "unknown to this version" in found.problems[0]


@pytest.mark.parametrize(
    "fields", [{"size": 5}, {"confidence": 0.99}, {"count": 900}, {"high": "text"}, {"high": [1]}]
)
def test_a_change_of_method_explains_only_the_computed_figures(tmp_path, fields):
    assert not audited(tmp_path, [ev.estimate(TREE)], edited(None), edited(None, **fields)).ok


def test_a_tables_figures_are_named_by_their_row():
    a, b = ({"term": term, "low": 0.0, "high": 1.0} for term in "ab")
    today = {"rows": [a, b]}
    moved = changed_figures({"rows": [a, b | {"high": "inf"}]}, today)
    assert moved == ["for b, high was recorded as inf, and is now 1.0"]
    assert changed_figures({"rows": [b, a]}, today) is changed_figures({"rows": [a]}, today) is None
