"""The ledger and its audit: tampering, damaged files, crashes and concurrent writers."""

import contextlib
import json
import shutil
import sqlite3
import sys
from pathlib import PurePosixPath, PureWindowsPath

import pytest

import evalgebra as ev
from evalgebra.algebra.codec import canonical
from evalgebra.ledger import storage as ledger_module
from evalgebra.ledger.audit_checks import FIELDS
from evalgebra.ledger.storage import Record
from tests.support import COST, D, simulator

Y = ev.mean(D.binary("y"))
BUDGET = ev.RDP(2, 2.5)
DATA = {D: {"y": [1] * 40_123 + [0] * 30_456, "k": [0] * 70_579}}
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX processes")


@pytest.fixture
def path(tmp_path):
    """A ledger with every kind of record."""
    path = tmp_path / "a ledger?#.db"
    evaluator = simulator(DATA, BUDGET, seed=918273645, ledger=path)
    evaluator.run(
        ev.to_p(Y.at_most(0.5).private(COST)), ev.mean(D.where(k=0).binary("y")).private(COST)
    )
    evaluator.run(Y.at_most(0.5).private(COST, label="again"))
    with pytest.raises(ev.BudgetExceeded):
        evaluator.run(Y.private(ev.RDP(2, 9)))
    monitor = ev.Monitor(Y.private(COST).at_most(0.5), evaluator)
    for key in (1, 2, 2):
        monitor.update(key, DATA[D])
    evaluator.run(
        ev.custom(len, D.binary("y"), log_sensitivity=1, null="n", name="size").private(COST)
    )
    return path


@contextlib.contextmanager
def open_for_tampering(path):
    with contextlib.closing(sqlite3.connect(path, isolation_level=None)) as db:
        db.executescript("DROP TRIGGER no_update; DROP TRIGGER no_delete; PRAGMA synchronous = OFF")
        yield db


def recompute_hash_chain(db):
    previous = ""
    for number, row in enumerate(db.execute("SELECT * FROM records ORDER BY number").fetchall(), 1):
        previous = Record(number, *row[1:]).hash_after(previous)
        db.execute(
            "UPDATE records SET number = ?, hash = ? WHERE number = ?", [number, previous, row[0]]
        )


def test_the_audit_recomputes_the_privacy_loss_and_gives_notices(path):
    before = path.read_bytes()
    report, evaluator = ev.audit(path), simulator({}, BUDGET, ledger=path)
    assert path.read_bytes() == before
    assert report.problems == ()
    assert (report.spent, report.remaining, report.head) == (
        evaluator.spent,
        evaluator.remaining,
        evaluator.head,
    )
    spent = {name: loss.rdp(2) for name, loss in report.by_slice.items()}
    assert spent == {"d": 1.5, "d.where(k=0)": 0.5, "d.batch('1')": 0.5, "d.batch('2')": 0.5}
    assert report.spent.rdp(2) == 2.5
    assert [
        word
        for word in ("drawn 2 times", "declared", "refusal")
        if word not in " ".join(report.notices)
    ] == []
    assert report.results[0] == evaluator.run(ev.to_p(Y.at_most(0.5).private(COST)))
    assert [update.alarm for update in report.monitors[0].updates] == [True, True]


def test_the_ledger_holds_no_count_and_no_seed(path):
    with contextlib.closing(sqlite3.connect(path)) as db:
        bodies = [body for (body,) in db.execute("SELECT body FROM records")]
    numbers = set()
    for body in bodies:
        json.loads(
            body,
            parse_float=lambda x: numbers.add(float(x)),
            parse_int=lambda x: numbers.add(int(x)),
        )
    assert not numbers & {40_123, 30_456, 70_579, 918273645}
    assert any(0 < abs(number - 40_123) < 10 for number in numbers)


def test_records_cannot_be_changed_by_accident(path):
    with (
        contextlib.closing(sqlite3.connect(path)) as db,
        pytest.raises(sqlite3.IntegrityError, match="append-only"),
    ):
        db.execute("DELETE FROM records")


@pytest.mark.parametrize(
    "statement",
    [
        "UPDATE records SET body = replace(body, '0.5', '0.4') WHERE number = 2",
        "UPDATE records SET time = '1999' WHERE number = 4",
        "UPDATE records SET body = 'not json' WHERE number = 1",
        "UPDATE records SET body = x'ff00' WHERE number = 3",
        "UPDATE records SET body = CAST(x'ff' AS TEXT) WHERE number = 3",
        "DELETE FROM records WHERE kind = 'refusal'",
        "DELETE FROM records WHERE number = 1",
        "DELETE FROM records",
        "UPDATE records SET number = 5 - number - 100 WHERE number IN (2, 3);"
        "UPDATE records SET number = number + 100 WHERE number < 0",
        "DELETE FROM records WHERE number > 4",
        "UPDATE totals SET amount = '0'",
        "DELETE FROM marks",
        "DROP TABLE slices",
        "CREATE TABLE exact (count)",
        "ALTER TABLE records ADD COLUMN count",
    ],
)
def test_the_audit_catches_an_edit_a_deletion_and_a_reordering(path, statement):
    with open_for_tampering(path) as db:
        db.executescript(statement)
    assert not ev.audit(path).ok


def halve(field):
    return lambda body: body.update({field: [value / 2 for value in body[field]]})


@pytest.mark.parametrize(
    ("kind", "forge", "finding"),
    [
        ("release", halve("sensitivity"), "sensitivity"),
        ("release", halve("scale"), "other noise"),
        ("release", halve("bias"), "bias"),
        ("release", halve("noisy"), "result"),
        ("release", lambda body: body.update(charge=["1/4"]), "charge"),
        ("release", lambda body: body.update(people=[["elsewhere", "", []]]), "people"),
        ("release", lambda body: body["query"][0].update(kind="Novel"), "unknown"),
        ("run", lambda body: body["results"][0].update(log_p=-1.0), "result"),
        ("update", lambda body: body["wealth"].update(peak=0.0), "wealth"),
        ("opening", lambda body: body["budget"].update(epsilon=1.0), "over the budget"),
        ("opening", lambda body: body.update(format=7), "format"),
        ("opening", lambda body: body.update(simulated=1), "format"),
        ("release", lambda body: body.update(text="mean(tea)"), "text"),
        ("release", lambda body: body.update(slices=["elsewhere"]), "slices"),
        ("release", lambda body: body.update(proved=1), "proved"),
        ("release", lambda body: body.update(noisy=[str(body["noisy"][0])]), "vector"),
        ("release", lambda body: body.update(failure=str(body.pop("noisy"))), "cannot have"),
        ("release", lambda body: body["query"][-1]["statistic"].update(rows=9), "holds more"),
        ("run", lambda body: body["queries"][0].insert(0, body["queries"][1][0]), "holds more"),
        ("run", lambda body: [body[key].pop() for key in body], "no run asked"),
        ("repeat", lambda body: body.update(key="3"), "never came"),
        *((kind, lambda body: body.update(rows=100), "missing: rows") for kind in FIELDS),
    ],
)
def test_a_forgery_is_detected_even_with_a_recomputed_hash_chain(path, kind, forge, finding):
    assert finding in " ".join(forged(path, kind, forge).problems)


def forged(path, kind, forge):
    with open_for_tampering(path) as db:
        number, text = db.execute(
            "SELECT number, body FROM records WHERE kind = ? ORDER BY 1", [kind]
        ).fetchone()
        forge(body := json.loads(text))
        db.execute("UPDATE records SET body = ? WHERE number = ?", [canonical(body), number])
        recompute_hash_chain(db)
    return ev.audit(path)


@pytest.mark.parametrize(
    "change", ["topic = '40123'", "key = '40123'", "time = '40123'", "body = body || ' '"]
)
def test_extra_content_in_a_record_fails_the_audit(path, change):
    with open_for_tampering(path) as db:
        db.execute(f"UPDATE records SET {change} WHERE kind = 'run'")
        recompute_hash_chain(db)
    assert not ev.audit(path).ok


def test_removed_results_are_recomputed_and_reported(path):
    before, after = ev.audit(path), forged(path, "run", lambda body: body.update(results=None))
    assert after.results == before.results
    assert "no function failed" in " ".join(after.notices)


def test_the_last_digits_may_differ_between_machines(path):
    def perturb(body):
        found = body["results"][1]
        found.update(low=found["low"] * (1 + 1e-9), high=found["high"] * (1 - 1e-9))

    assert forged(path, "run", perturb).ok


def test_a_query_that_repeats_a_part_in_two_orders_passes_the_audit(tmp_path):
    a, b = (ev.mean(part.binary("y")).at_most(0.5) for part in D.partition("k", [0, 1]))
    evaluator, both = simulator(DATA, ledger=tmp_path / "l"), [a * b, b * a]
    evaluator.run(ev.mix(*both).private(COST), ev.mix(*(e.private(COST) for e in both)))
    evaluator.run(ev.mix(a.private(COST) * b.private(COST), b.private(COST) * a.private(COST)))
    assert ev.audit(tmp_path / "l").problems == ()


@pytest.mark.parametrize(
    ("file", "uri"),
    [
        (PureWindowsPath(r"\\host\share\a b.ledger"), "file:////host/share/a%20b.ledger"),
        (PureWindowsPath(r"\\?\UNC\host\share\l"), "file:////host/share/l"),
        (PureWindowsPath(r"\\?\C:\é"), "file:///C:/%C3%A9"),
        (PureWindowsPath(r"C:\l#1"), "file:///C:/l%231"),
        (PurePosixPath("/a\\b?"), "file:///a%5Cb%3F"),
    ],
)
def test_a_path_is_given_to_sqlite_with_no_host(file, uri):
    assert ledger_module._uri(file) == uri


@posix
def test_sqlite_opens_a_path_that_starts_with_two_slashes(tmp_path):
    simulator(DATA, ledger=f"/{tmp_path}/l").run(Y.private(COST))
    assert ev.audit(tmp_path / "l").counts["release"] == 1


def test_only_a_saved_head_hash_detects_a_ledger_that_was_rolled_back(path, tmp_path):
    earlier, evaluator = shutil.copy(path, tmp_path / "earlier"), simulator({}, BUDGET, ledger=path)
    old_head = evaluator.head
    evaluator.run(Y.at_most(0.5).private(COST))
    new_head = evaluator.head
    assert ev.audit(path, new_head).ok
    assert "follow the kept head" in ev.audit(path, old_head.upper()).notices[-1]
    shutil.copy(earlier, path)
    assert ev.audit(path).ok
    assert "cut short" in ev.audit(path, new_head).problems[0]
    with pytest.raises(ev.LedgerError, match="replaced"):
        evaluator.run(Y.at_most(0.5).private(COST))


def test_an_altered_release_is_not_replayed(path):
    with open_for_tampering(path) as db:
        db.execute(
            """UPDATE records SET body = replace(body, 'sy":[', 'sy":[1') WHERE number = 2"""
        )
    with pytest.raises(ev.LedgerError, match="altered"):
        simulator({}, BUDGET, ledger=path).run(Y.at_most(0.5).private(COST))


def set_newer_format(path):
    with open_for_tampering(path) as db:
        db.execute("PRAGMA user_version = 2")


def replace_with_other_database(path):
    path.unlink()
    with contextlib.closing(sqlite3.connect(path)) as db:
        db.executescript("PRAGMA journal_mode = WAL; CREATE TABLE records (x)")


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (set_newer_format, "format 2"),
        (replace_with_other_database, "not an evalgebra ledger"),
        (lambda path: path.write_text("y\n1\n"), "not an evalgebra ledger"),
        (lambda path: path.write_bytes(path.read_bytes()[:5000]), "cannot be used"),
    ],
)
def test_a_file_that_is_not_a_usable_ledger_is_refused_and_left_untouched(path, damage, cause):
    damage(path)
    before = path.read_bytes(), set(path.parent.iterdir())
    for use in (lambda: simulator(DATA, BUDGET, ledger=path), lambda: ev.audit(path)):
        with pytest.raises(ev.LedgerError, match=cause):
            use()
    assert (path.read_bytes(), set(path.parent.iterdir())) == before


def test_a_ledger_keeps_its_budget_and_its_kind_of_noise(path):
    with pytest.raises(ev.LedgerError, match="cannot be changed"):
        simulator(DATA, ev.RDP(2, 3), ledger=path)
    with pytest.raises(ev.LedgerError, match="simulated"):
        ev.Evaluator(DATA, BUDGET, path)


def test_a_missing_ledger_is_never_silently_recreated(path):
    evaluator = simulator(DATA, BUDGET, ledger=path)
    path.unlink()
    for use in (
        lambda: evaluator.run(Y.private(COST)),
        lambda: ev.audit(path),
        lambda: simulator({}, ledger=path / "x"),
    ):
        with pytest.raises(ev.LedgerError, match="No such file"):
            use()
    assert not path.exists()


@pytest.mark.parametrize("fault", ["read-only", "full"])
def test_a_ledger_that_cannot_be_written_returns_no_result(tmp_path, monkeypatch, fault):
    path, connect = tmp_path / "l", ledger_module._connect
    evaluator = simulator(DATA, BUDGET, ledger=path)

    def connect_to_full_database(path):
        db = connect(path)
        db.execute("PRAGMA max_page_count = 1")
        return db

    if fault == "full":
        monkeypatch.setattr(ledger_module, "_connect", connect_to_full_database)
    else:
        path.chmod(0o444)
    with pytest.raises(ev.LedgerError, match=fault):
        evaluator.run(Y.on_grid(200).private(COST))
    assert (evaluator.spent.rdp(2), ev.audit(path).ok) == (0, True)


@posix
def test_every_result_that_was_returned_survives_a_kill(tmp_path):
    from tests.runtime.stress import crash

    returned, lost = crash(tmp_path / "l", kills=12)
    assert (returned >= 6, lost, ev.audit(tmp_path / "l").problems) == (True, 0, ())


@posix
def test_eight_processes_together_spend_exactly_the_budget(tmp_path):
    from tests.runtime.stress import race

    outcomes = race(tmp_path / "l", [[f"{process}.{i}" for i in range(4)] for process in range(8)])
    assert (outcomes.pop("BudgetExceeded"), len(outcomes)) == (22, 10)
    assert ev.audit(tmp_path / "l").spent.epsilon(0) == 1


@posix
def test_eight_processes_get_one_value_and_one_charge_for_one_leaf(tmp_path):
    from tests.runtime.stress import race

    outcomes = race(tmp_path / "l", [["same"]] * 8)
    value = next(iter(outcomes))[0]
    assert outcomes == {(value, False): 1, (value, True): 7}
    assert ev.audit(tmp_path / "l").spent.epsilon(0) == 0.1
