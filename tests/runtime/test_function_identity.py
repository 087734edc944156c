"""A ledger identifies a function by a keyed hash or a version, and warns when it cannot."""

import concurrent.futures
import contextlib
import enum
import functools
import itertools
import os
import pickle
import re
import sqlite3
import subprocess
import sys
import warnings

import pytest

import evalgebra as ev
from tests.support import D, simulator

pytestmark = pytest.mark.filterwarnings("error::evalgebra.DataWarning")

TABLE, COST, BUDGET = {"y": [0.0, 1.0] * 10}, ev.PureDP(1), ev.PureDP(20)
warns_unchecked = functools.partial(pytest.warns, ev.DataWarning, match="could not be checked")


def constant(values, p):
    return p


def raw(fn, **options):
    fn = fn if callable(fn) else functools.partial(constant, p=fn)
    return ev.from_p_value(fn, D.numeric("y"), blocks=2, null="n", name="f", **options)


def leaf(fn, **options):
    return raw(fn, **options).private(COST)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.ledger"


def open_evaluator(path):
    return simulator({D: TABLE}, BUDGET, ledger=path)


def key_of(path):
    return path.with_name(f"{path.name}.key")


def hashes_in(path):
    """Every digest and fingerprint, but not the chain's hashes, which depend on the time."""
    with contextlib.closing(sqlite3.connect(path)) as db:
        text = str(db.execute("SELECT topic, key, body FROM records").fetchall())
    return set(re.findall(r"(?<![\d.])[0-9a-f]{32,}", text))


def with_an_enum(secret):
    side = enum.Enum("Side", {"USED": 0.5, "OTHER": secret})
    return lambda values: side.USED.value


def with_a_written_dict(secret):
    notes = {"count": secret, "calls": 1}
    return lambda values: notes.update(calls=1) or 0.5


def with_a_matched_dict(secret):
    settings = {"p": 0.5, "count": secret}

    def fn(values):
        match settings:
            case {"p": p}:
                return p

    return fn


@pytest.mark.parametrize("make", [with_an_enum, with_a_written_dict, with_a_matched_dict])
def test_no_hash_in_a_ledger_can_be_reproduced_without_its_key(make, tmp_path):
    found = []
    for path in (tmp_path / "a", tmp_path / "b"):
        evaluator, test = open_evaluator(path), leaf(make(17))
        evaluator.run(ev.to_p(test), ev.mix(raw(make(17)), raw(make(18))).private(COST))
        ev.Monitor(ev.mix(test, leaf(make(18))), evaluator).update(1, TABLE)
        with pytest.raises(ev.BudgetExceeded):
            evaluator.run(raw(make(17)).private(ev.PureDP(99)))
        assert key_of(path).read_bytes() not in path.read_bytes()
        key_of(path).unlink()
        assert ev.audit(path).ok
        found.append(hashes_in(path))
    assert len(found[0]) > 10
    assert not found[0] & found[1]


def test_the_order_of_a_monitors_parts_depends_on_the_key():
    def first():
        monitor = ev.Monitor(ev.mix(leaf(0.1), leaf(0.2)), open_evaluator(None))
        return monitor._stream.term.operands[0].statistic.function.call([])

    assert {first() for _ in range(40)} == {0.1, 0.2}


def test_a_result_holds_no_unkeyed_hash():
    test, evaluator = leaf(0.5), open_evaluator(None)
    unkeyed = test._question.releases[0].statistic.function.fingerprint.encode()
    assert unkeyed in pickle.dumps(test)
    for result in (evaluator.run(test), ev.Monitor(test, evaluator).update(1, TABLE)):
        assert unkeyed not in pickle.dumps(result)
        assert repr(pickle.loads(pickle.dumps(result))) == repr(result)


def test_the_key_is_made_only_when_needed_and_only_for_its_owner(path):
    evaluator = open_evaluator(path)
    evaluator.run(ev.mean(D.binary("y")).private(COST).at_most(0.5), leaf(0.5, version=1))
    assert evaluator.plan(leaf(0.5)).new
    assert list(path.parent.iterdir()) == [path]
    evaluator.run(leaf(0.5))
    assert set(path.parent.iterdir()) == {path, key_of(path)}
    assert os.name == "nt" or key_of(path).stat().st_mode & 0o777 == 0o600


def test_threads_that_race_share_one_key_and_one_charge(path):
    evaluators = [open_evaluator(path) for _ in range(6)]
    with concurrent.futures.ThreadPoolExecutor(6) as pool:
        results = list(pool.map(lambda evaluator: evaluator.run(leaf(0.5)), evaluators))
    assert sum(not result.replayed for result in results) == 1


def test_a_key_that_another_run_makes_meanwhile_is_used(path, monkeypatch):
    late = open_evaluator(path)
    ledger = late._curator.ledger
    open_evaluator(path).run(leaf(0.5))
    keys = itertools.chain([None], itertools.repeat(ledger.secret_key()))
    monkeypatch.setattr(ledger, "secret_key", lambda: next(keys))
    with warnings.catch_warnings(action="error"):
        assert late.run(leaf(0.5)).replayed


def test_processes_that_race_share_one_key_and_one_charge(path):
    program = """
import sys, evalgebra as ev
d, S = ev.Dataset('d'), {'a', 'b', 'c'}
test = ev.from_p_value(lambda v: 1 / len(S), d.binary('y'), blocks=1, null='n', name='f')
print(ev.Evaluator({d: {'y': [1]}}, ev.PureDP(9), sys.argv[1]).run(test.private(ev.PureDP(1))))"""
    command = [sys.executable, "-W", "error::UserWarning", "-c", program, path]
    with concurrent.futures.ThreadPoolExecutor(3) as pool:
        list(pool.map(subprocess.check_output, [command] * 3))
    assert ev.audit(path).remaining == ev.PureDP(8)


def test_a_damaged_key_is_an_error(path):
    key_of(path).write_bytes(b"")
    with pytest.raises(ev.LedgerError, match="damaged"):
        open_evaluator(path).run(leaf(0.5))


def test_an_unchanged_function_replays_and_a_changed_one_does_not(path):
    open_evaluator(path).run(leaf(0.5))
    assert open_evaluator(path).run(pickle.loads(pickle.dumps(leaf(0.5)))).replayed
    assert not open_evaluator(path).run(leaf(0.6)).replayed


class Study:
    def __init__(self, path, cut):
        self.evaluator, self.cut, self.results = open_evaluator(path), cut, []

    def test(self, values):
        return self.cut

    def run(self):
        self.results.append(self.evaluator.run(leaf(self.test)))
        return self.results[-1].replayed


def test_a_method_of_an_object_that_holds_its_evaluator_replays(path):
    study = Study(path, 0.5)
    again = [study.run(), study.run(), Study(path, 0.5).run(), Study(path, 0.6).run()]
    assert again == [False, True, True, False]


def test_a_result_that_a_function_uses_is_hashed_by_its_value(path):
    def replayed(label):
        rate = ev.estimate(ev.mean(D.binary("y")).private(COST, label=label))
        pilot = evaluator.run(rate)
        return evaluator.run(leaf(lambda values: pilot.high)).replayed

    evaluator = open_evaluator(path)
    assert [replayed("a"), replayed("a"), replayed("b")] == [False, True, False]


def test_a_list_that_changes_after_the_leaf_is_built_gives_a_warning():
    cuts, evaluator = [0.5], open_evaluator(None)
    test = leaf(lambda values: cuts[0])
    monitor = ev.Monitor(test, evaluator)
    evaluator.run(test)
    cuts[0] = 0.6
    for use in (lambda: evaluator.run(test), lambda: monitor.update(1, TABLE)):
        with pytest.warns(ev.DataWarning, match="has changed since"):
            use()


def test_a_function_that_counts_its_calls_is_not_refused_or_charged_again():
    calls, evaluator = 0, open_evaluator(None)

    def counting(values):
        nonlocal calls
        calls += 1
        return 0.5

    evaluator.run(test := leaf(counting))
    with pytest.warns(ev.DataWarning, match="has changed since"):
        assert evaluator.run(test).replayed


NAMED = {"null": "n", "name": "f"}


@pytest.mark.parametrize(
    "build",
    [
        lambda fn, **v: ev.from_p_value(fn, D.numeric("y"), blocks=2, **NAMED, **v),
        lambda fn, **v: ev.from_e_value(fn, D.numeric("y"), blocks=2, **NAMED, **v),
        lambda fn, **v: ev.custom(fn, D.numeric("y"), log_sensitivity=0.1, **NAMED, **v),
        lambda fn, **v: ev.custom_family(
            fn, D.numeric("y"), bounds=(0, 1), log_sensitivity=0.1, lipschitz=1, **NAMED, **v
        ).equals(0.5),
    ],
)
def test_a_version_identifies_a_function_and_is_required_if_it_cannot_be_hashed(build, path):
    def run(fn, **version):
        return evaluator.run(build(fn, **version).private(COST))

    evaluator, numbers = open_evaluator(path), (n for n in range(9))
    head = evaluator.head
    with pytest.raises(ValueError, match=r"cannot be hashed.*generator.*version="):
        run(lambda *_: numbers and 0.5)
    assert (evaluator.head, key_of(path).exists()) == (head, False)
    assert ev.without_privacy(build(lambda *_: numbers and 0.5), {D: TABLE}).e > 0
    assert not run(lambda *_: numbers and 0.5, version="1").replayed
    assert run(lambda *_: 0.4, version=1).replayed
    assert not run(lambda *_: 0.4, version="2").replayed
    for bad, error in [(" ", ValueError), (1.5, TypeError), (True, TypeError)]:
        with pytest.raises(error, match="version"):
            run(lambda *_: 0.4, version=bad)
    assert ev.audit(path).ok


@pytest.fixture(params=["the key is lost", "Python is upgraded"])
def invalidate_hashes(request, path, monkeypatch):
    if request.param == "the key is lost":
        return key_of(path).unlink
    return lambda: monkeypatch.setattr(sys.implementation, "cache_tag", "cpython-399")


def test_the_one_match_is_replayed_with_a_warning_that_says_what_to_do(path, invalidate_hashes):
    evaluator = open_evaluator(path)
    first = evaluator.run(leaf(0.5))
    invalidate_hashes()
    assert not evaluator.run(raw(0.5).private(ev.PureDP(2))).replayed
    for p in (0.5, 0.6):
        with warns_unchecked() as caught:
            assert evaluator.run(leaf(p)).log_e == first.log_e
    assert caught[0].filename == __file__
    same, new = re.findall(r'"(\w+)"', str(caught[0].message))
    assert evaluator.run(leaf(0.5, version=same)).replayed
    assert evaluator.remaining == ev.PureDP(17)
    assert not evaluator.run(leaf(0.6, version=new)).replayed
    assert ev.audit(path).ok


def test_of_several_matches_the_caller_chooses_by_version(path, invalidate_hashes):
    evaluator = open_evaluator(path)
    drawn = [evaluator.run(leaf(p)).log_e for p in (0.1, 0.9)]
    invalidate_hashes()
    with pytest.raises(ev.LedgerError, match="To choose") as caught:
        evaluator.run(leaf(0.9))
    versions = re.findall(r'version="(\w+)"', str(caught.value))
    assert [evaluator.run(leaf(0.9, version=v)).log_e for v in versions] == drawn
    assert evaluator.remaining == ev.PureDP(18)


def test_two_functions_never_share_one_record_in_a_run(path, invalidate_hashes):
    open_evaluator(path).run(leaf(0.1))
    invalidate_hashes()
    with pytest.raises(ev.LedgerError, match="To choose"):
        open_evaluator(path).run(leaf(0.1), leaf(0.9))


def test_a_mixture_of_functions_is_replayed(path, invalidate_hashes):
    open_evaluator(path).run(ev.mix(raw(0.1), raw(0.9)).private(COST))
    invalidate_hashes()
    with warns_unchecked():
        assert open_evaluator(path).run(ev.mix(raw(0.9), raw(0.1)).private(COST)).replayed
    assert ev.audit(path).ok


def test_a_monitor_continues_after_its_hashes_become_invalid(path, invalidate_hashes):
    test = ev.mix(leaf(0.1), leaf(0.2, bet=0.3))
    ev.Monitor(test, open_evaluator(path)).update(1, TABLE)
    invalidate_hashes()
    with warns_unchecked():
        monitor = ev.Monitor(test, open_evaluator(path))
    assert monitor.update(1, TABLE).replayed
    assert monitor.update(2, TABLE).batches == 2
    assert (ev.audit(path).ok, ev.audit(path).remaining) == (True, ev.PureDP(18))


def test_a_monitor_of_two_functions_that_look_alike_needs_their_versions(path, invalidate_hashes):
    ev.Monitor(ev.mix(leaf(0.1), leaf(0.2)), open_evaluator(path)).update(1, TABLE)
    invalidate_hashes()
    with pytest.raises(ev.LedgerError, match="To choose") as caught:
        ev.Monitor(ev.mix(leaf(0.1), leaf(0.2)), open_evaluator(path))
    a, b = re.findall(r'version="(\w+)"', str(caught.value))
    monitor = ev.Monitor(ev.mix(leaf(0.1, version=a), leaf(0.2, version=b)), open_evaluator(path))
    assert monitor.update(2, TABLE).batches == 2
