"""The audit command: what it reports, and how it detects an edited or rolled-back ledger."""

import contextlib
import shutil
import sqlite3
from pathlib import Path

import pytest

from evalgebra.cli.command_output import Exit


@pytest.fixture
def head(cli, study):
    return cli("run", "study.toml", "--json").json["head"]


def test_an_audit_shows_the_spend_by_slice_and_notices(cli, study, head):
    study.change("epsilon = 40 }", 'epsilon = 2 }\nlabel = "again"')
    cli("run", "study.toml")
    Path("survey.csv").unlink()
    found = cli("audit", "study.ledger", "--head", head, "--delta", "1e-9", "--json").json
    spend = found["by_slice"]["survey"]
    assert (found["ok"], spend["cost"], spend["delta"]) == (True, {"epsilon": 42}, 1e-9)
    assert spend["epsilon"] == pytest.approx(42)
    text = cli("audit", "study.ledger").out
    assert "survey: PureDP(epsilon=42), or (ε = 42, δ = 0)" in text
    assert "drawn 2 times" in text


@pytest.mark.parametrize("record", [1, 2, 3])
def test_an_edited_record_fails_the_audit_and_is_still_reported(cli, head, record):
    with contextlib.closing(sqlite3.connect("study.ledger")) as db, db:
        db.execute("DROP TRIGGER no_update")
        db.execute("UPDATE records SET body = '{}' WHERE number = ?", [record])
    reply = cli("audit", "study.ledger", "--report", "audit.html")
    assert reply.code == Exit.MISMATCH
    assert f"record {record}: it breaks the hash chain" in reply.out
    assert "breaks the hash chain" in Path("audit.html").read_text(encoding="utf-8")
    assert cli("audit", "study.ledger", "--json").json["ok"] is False


def test_only_a_saved_head_hash_shows_that_a_ledger_was_rolled_back(cli, head):
    shutil.copy("study.ledger", "old.ledger")
    later = cli("run", "study.toml", "--json").json["head"]
    assert cli("audit", "old.ledger").code == Exit.OK
    assert cli("audit", "old.ledger", "--head", later).code == Exit.MISMATCH


@pytest.mark.parametrize(
    ("arguments", "code"),
    [
        (["survey.csv"], Exit.LEDGER),
        (["absent.ledger"], Exit.LEDGER),
        (["study.ledger", "--head", "abc"], Exit.USAGE),
        (["study.ledger", "--delta", "nan"], Exit.USAGE),
        (["study.ledger", "--report", "study.toml"], Exit.OUTPUT),
    ],
)
def test_a_bad_argument_changes_no_file(cli, head, files, arguments, code):
    before = files()
    assert (cli("audit", *arguments).code, files()) == (code, before)


def test_a_report_does_not_write_through_a_link(cli, head):
    Path("audit.html").symlink_to("survey.csv")
    assert cli("audit", "study.ledger", "--report", "audit.html").code == Exit.OK
    assert Path("survey.csv").read_text().startswith("smoker,age")
