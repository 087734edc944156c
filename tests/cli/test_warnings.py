"""Warnings are for the custodian, so they appear only on standard error, before any charge."""

import os
import time
from pathlib import Path

import pytest

import evalgebra as ev
from evalgebra.cli.command_output import Exit
from tests.spec.policies import POLICY, STUDY, cohort, write_custodian_files

MISSPELT_KEY = '{ binary = "smoker" }', '{ binary = "smoker", true = "yse" }'
ARGUMENTS = "study.toml", "--policy", "policy.toml"


def test_a_misspelt_key_is_reported_only_on_standard_error(cli, study):
    study.change(*MISSPELT_KEY)
    reply = cli("run", "study.toml", "--json", "--report", "report.html")
    assert reply.code == Exit.OK
    assert reply.err.startswith("warning: no value of column 'smoker' matches 'yse'")
    shared = (
        reply.out.encode() + Path("report.html").read_bytes() + Path("study.ledger").read_bytes()
    )
    assert b"no value" not in shared


@pytest.mark.parametrize("flag", [True, False])
def test_a_strict_run_is_refused_uncharged_and_its_json_does_not_say_why(cli, study, flag):
    study.change(*MISSPELT_KEY)
    if not flag:
        study.change("format = 1", "format = 1\nstrict = true")
    reply = cli("run", "study.toml", "--json", *["--strict"] * flag)
    assert (reply.code, "yse" in reply.err, "smoker" in reply.out) == (Exit.DATA, True, False)
    assert "release" not in ev.audit("study.ledger").counts


def test_inspect_gives_the_same_warnings_as_a_run(cli, study):
    study.change(*MISSPELT_KEY)
    assert cli("inspect", "study.toml").err == cli("run", "study.toml").err != ""


def test_the_remedy_for_a_negative_time_is_written_as_in_a_study_file(cli):
    trial = ev.Dataset("trial")
    life = ev.survival(trial.numeric("t"), trial.binary("died"), [0, 1, 2]).private(ev.PureDP(1))
    study = ev.Study(ev.PureDP(1), {"curve": ev.approximate(life)}, {trial: "trial.csv"})
    Path("study.toml").write_text(study.to_toml(), encoding="utf-8")
    Path("trial.csv").write_text("t,died\n-99,0\n1.5,1\n")
    assert (
        "declare codes missing with recode.t = { missing = [...] }" in cli("run", "study.toml").err
    )


def test_a_newer_file_warns_a_strict_replay_and_only_the_first_run_starts_a_ledger(cli, study):
    assert cli("run", "study.toml", "--strict").out.startswith("*** NEW LEDGER")
    os.utime("survey.csv", (time.time() + 60,) * 2)
    reply = cli("run", "study.toml", "--strict")
    assert (reply.code, "has changed" in reply.err) == (Exit.OK, True)
    assert "NEW LEDGER" not in reply.out


@pytest.mark.parametrize(
    ("row", "column"),
    [
        ("0,111,F,1,0,2021-01-01,s", "age"),
        ("0,40,f,1,0,2021-01-01,s", "sex"),
        ("0,40,F,4,0,2021-01-01,s", "grade"),
        ("0,40,F,1,2,2021-01-01,s", "died"),
        ("0,40,F,1,0,2025-01-01,s", "seen"),
    ],
)
def test_only_the_custodian_can_make_a_codebook_violation_stop_a_run(cli, tmp_path, row, column):
    write_custodian_files(tmp_path, study="strict = true\n" + STUDY)
    Path("cohort.csv").write_text(cohort(row, "0,110,X,3,yes,2024-12-31T23:59,s"))
    (found,) = cli("inspect", *ARGUMENTS, "--json").json["tables"]["cohort"]["codebook"]
    assert found.startswith(f"column {column!r} holds values outside")
    assert f"recode.{column} = {{ missing = [...] }}" in found

    assert cli("run", *ARGUMENTS, "--strict").code == Exit.DATA
    Path("strict.toml").write_text("strict = true\n" + POLICY)
    assert cli("run", "study.toml", "--policy", "strict.toml").code == Exit.DATA
    assert cli("inspect", "--policy", "strict.toml").code == Exit.DATA
    assert "release" not in ev.audit("cohort.ledger").counts
    reply = cli("run", *ARGUMENTS)
    note, warning = reply.err.splitlines()
    assert (reply.code, warning) == (Exit.OK, f"warning: {found}")
    assert "only the policy or --strict" in note
    assert reply.out.startswith("*** NEW LEDGER")  # the refused runs did not say so


def test_a_codebook_key_that_nobody_has_gives_no_warning(cli, tmp_path):
    write_custodian_files(tmp_path, study=STUDY + 'columns.died = { binary = "sex", true = "X" }')
    reply = cli("run", *ARGUMENTS, "--strict")
    assert (reply.code, reply.err) == (Exit.OK, "")


def test_a_policys_recoding_fixes_a_codebook_violation(cli, tmp_path):
    recode = 'recode = { sex.case = "upper", age.missing = [999] }\nbatches ='
    write_custodian_files(tmp_path, POLICY.replace("batches =", recode))
    Path("cohort.csv").write_text(cohort("0,999,f,1,0,2021-01-01,s"))
    assert cli("run", *ARGUMENTS, "--strict").code == Exit.OK


def test_inspect_reads_the_unit_as_a_run_would(cli, tmp_path):
    write_custodian_files(tmp_path, POLICY.replace("batches =", 'unit = "patient"\nbatches ='))
    assert "'patient'" in cli("inspect", "--policy", "policy.toml").err
