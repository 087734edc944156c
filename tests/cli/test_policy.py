"""The commands under a policy, on studies that a careless or curious analyst might send."""

import contextlib
import os
import random
import subprocess
import sys
from pathlib import Path

import pytest

import evalgebra as ev
from evalgebra.cli.command_output import Exit
from evalgebra.spec.toml_syntax import toml_pairs
from evalgebra.tables import backends, codebook, tally
from evalgebra.tables.diagnostics import inspection
from tests.spec.policies import POLICY, STUDY, cohort, write_custodian_files

ARGUMENTS = "study.toml", "--policy", "policy.toml"
MONITOR = 'tests.t = { of = "deaths", at_most = 0.9 }\nmonitors.m = { of = "t" }\n'
OUTSIDE = "0,130,F,1,0,2021-01-01,s"


@pytest.fixture(autouse=True)
def _custodian_folder(tmp_path):
    write_custodian_files(tmp_path)


@pytest.fixture
def opened(monkeypatch):
    """The files from which a table was made."""
    seen, backend_for = [], tally.backend_for

    def spy(source, *others):
        if file := backends.as_file(source):
            seen.append(file)
        return backend_for(source, *others)

    for module in (tally, inspection, codebook):
        monkeypatch.setattr(module, "backend_for", spy)
    return seen


def write_random_study(rng, override_policy):
    """Write a study with random columns and keys, which may also try to override the policy."""

    def pick(*usual, unusual=()):
        return rng.choice(unusual if unusual and rng.random() < 0.12 else usual)

    def column():
        return pick("age", "sex", "grade", "died", "seen", unusual=("secret", "id", "AGE", "none"))

    def key():
        return pick(
            "F", "X", 1, 2, 40, True, "yes", unusual=("f", "1", "s1", "NA", "2021-03-04", 999)
        )

    def path(right):
        return pick(
            right, f"./{right}", unusual=("decoy.csv", "*.csv", "link.csv", "../x", "policy.toml")
        )

    columns = [
        {"binary": column()},
        {"binary": column(), "true": key()},
        {"bounded": column(), "low": pick(0, 1, 30), "high": pick(2, 50, 200)},
    ]
    slices = [{}, {"where": {column(): key()}}, {"batch": pick("late", unusual=("Late", 7))}]
    slices += [{"between": {column(): pick([1, 50], ["2020-01-01", "2022-01-01"])}}]
    formulas = f"log({column()}) > 1", f"is_missing({column()})", f"{column()} == {key()!r}"
    slices += [{"filter": pick(*formulas, f"{column()} < date('2022-01-01')")}]
    cost = {"epsilon": pick(0.01, 0.3, 1, unusual=(1.5, 50))}
    study = {
        "format": 1,
        "strict": pick(None, True, False),
        "columns": {"c": rng.choice(columns)},
        "slices": {"s": rng.choice(slices)},
        "quantities": {"q": {"mean": "c", "in": "s", "cost": cost, "label": str(rng.random())}},
        "intervals": {"i": {"of": "q"}},
    }
    if override_policy:
        dataset = {
            "data": pick(None, path("cohort.csv")),
            "unit": pick(None, unusual=("id", "sex")),
            "batches": {pick("late", unusual=("more",)): path("late.csv")},
            "header_row": pick(None, unusual=(2, 3)),
        }
        study |= {
            "budget": pick(None, {"epsilon": 2}, unusual=({"epsilon": 50}, {"rho": 2})),
            "ledger": pick(None, "cohort.ledger", unusual=("study.ledger", "cohort.ledger2")),
            "datasets": {pick("cohort", unusual=("decoy", "Cohort")): dataset},
        }
    Path("study.toml").write_text("\n".join(toml_pairs(study)))


def test_no_random_study_reads_another_file_or_exceeds_the_budget(cli, opened, tmp_path):
    Path("decoy.csv").write_text(cohort())
    Path("link.csv").symlink_to("decoy.csv")
    before, rng, codes = set(os.listdir()), random.Random(1), []
    for _ in range(250):
        write_random_study(rng, override_policy=True)
        read = len(opened)
        reply = cli("run", *ARGUMENTS, "--json")
        codes.append(reply.code)
        assert reply.code == Exit.OK or len(opened) == read
        assert reply.code != Exit.OK or reply.json["cost"]["epsilon"] <= 1
    assert set(codes) == {Exit.OK, Exit.STUDY, Exit.BUDGET}
    assert set(opened) == {ev.File(tmp_path / name) for name in ("cohort.csv", "late.csv")}
    assert set(os.listdir()) - before == {"cohort.ledger"}
    audit = ev.audit("cohort.ledger")
    assert (audit.ok, audit.unit, audit.budget) == (True, None, ev.PureDP(2))
    assert 1.5 < audit.spent.epsilon(0) <= 2


ROWS = {
    "none": [],
    "the only one with a key": ["0,40,X,1,1,2021-03-04,s"],
    "missing cells": ["0,,NA,,,,"],
    "outside the codebook": ["0,130,f,7,0.5,1999-01-01,s"],
    "text in a column of numbers": ["0,old,F,1,0,2021-03-04,s"],
    "a censored number": ["0,>100,F,1,0,2021-03-04,s"],
    "a censored truth value": ["0,40,F,1,>1,2021-03-04,s"],
    "a censored category": ["0,40,F,>3,1,2021-03-04,s"],
    "a bad date": ["0,40,F,1,0,soon,s"],
    "a second header": ["", "age,sex,grade,died", "40,F,1,0"],
}


@pytest.mark.parametrize("rows", ROWS.values(), ids=ROWS)
def test_exit_codes_and_warnings_do_not_depend_on_which_study_is_run(cli, rows):
    Path("policy.toml").write_text(POLICY.replace("epsilon = 2", "epsilon = 1000"))
    Path("cohort.csv").write_text(cohort(*rows, people=20))
    policy, rng, outcomes = ev.Policy.load("policy.toml"), random.Random(2), []
    while len(outcomes) < 15:
        write_random_study(rng, override_policy=False)
        with contextlib.suppress(ev.SpecError):
            (asked,) = policy.study("study.toml").expressions.values()
            if "batch" not in repr(asked) and asked.cost.epsilon(0) <= 1:
                reply = cli("run", *ARGUMENTS, "--json")
                warned = [line for line in reply.err.splitlines() if not line.startswith("note:")]
                outcomes.append((reply.code, *warned, str(reply.json.get("error"))))
    assert len(set(outcomes)) == 1


def test_only_inspect_says_which_value_or_column_name_is_at_fault(cli):
    faults = [cohort("0,old,F,1,0,2021-03-04,s"), cohort().replace("died", "died_of_x"), ""]
    replies = set()
    for text in faults:
        Path("cohort.csv").write_text(text)
        replies.add(cli("run", *ARGUMENTS))
    ((code, out, err),) = replies
    assert (code, out) == (Exit.DATA, "")
    assert "inspect --policy" in err
    Path("cohort.csv").write_text(faults[0])
    assert "'age', row 402" in cli("inspect", "--policy", "policy.toml").err


@pytest.mark.parametrize("command", ["plan", "run", "inspect", "rehearse", "monitor"])
def test_each_command_refuses_a_study_without_opening_data(cli, opened, files, command):
    Path("study.toml").write_text(STUDY + MONITOR + "budget.epsilon = 50")
    before = files()
    reply = cli(command, *ARGUMENTS, *["late.csv", "--key", "late"] * (command == "monitor"))
    assert (reply.code, opened, files()) == (Exit.STUDY, [], before)


def test_a_plan_shows_the_cap_and_starts_no_ledger(cli, files):
    Path("study.toml").write_text(STUDY.replace("0.5", "1.5"))
    before, reply = files(), cli("plan", *ARGUMENTS)
    assert (reply.code, files()) == (Exit.BUDGET, before)
    assert "cap of PureDP(epsilon=1)" in reply.out


def test_a_monitor_reads_its_batch_as_the_policy_says_and_spends_from_its_ledger(cli):
    Path("policy.toml").write_text(POLICY.replace("batches =", 'missing = ["gone"]\nbatches ='))
    Path("study.toml").write_text(STUDY + MONITOR)
    Path("week.csv").write_text(cohort("0,gone,F,1,0,2021-03-04,s"))
    reply = cli("monitor", *ARGUMENTS, "week.csv", "--key", "1")
    assert reply.code == Exit.OK
    assert reply.out.startswith("*** NEW LEDGER")
    assert ev.audit("cohort.ledger").counts["update"] == 1


LOG = POLICY.replace("batches =", 'unit = "id"\nentry = "seen"\nbatches =').replace(
    "= 2 }", "= 0.5 }"
)
WINDOWED = STUDY.replace("intervals", "# ") + MONITOR.replace('"t" }', '"t", entry = "seen" }')


@pytest.mark.parametrize("arguments", [ARGUMENTS, ("own.toml",)])
def test_disjoint_windows_of_a_log_cost_as_much_as_one(cli, tmp_path, arguments):
    write_custodian_files(tmp_path, LOG, WINDOWED)
    study = ev.Policy.load("policy.toml").study("study.toml")
    Path("own.toml").write_text(study.to_toml())
    assert ev.Study.load("own.toml") == study

    def update(*window):
        return cli("monitor", *arguments, "cohort.csv", "--json", "--window", *window)

    for year in (2020, 2021):
        assert cli("plan", *arguments).code == Exit.OK
        assert not update(f"{year}-01-01", f"{year + 1}-01-01").json["repeated"]
    assert update("2021-01-01", "2022-01-01").json["repeated"]
    for window in [("2021-06-01", "2023-01-01"), ("2024-01-01", "2023-01-01"), ("1", "soon")]:
        assert update(*window).code == Exit.USAGE
    assert cli("monitor", *arguments, "cohort.csv", "--key", "1").code == Exit.USAGE
    assert ev.audit("cohort.ledger").counts["update"] == 2
    assert cli("rehearse", *ARGUMENTS, "--json").json["monitors"]["m"]["batches"] == 3


@pytest.mark.parametrize(
    ("policy", "study"),
    [
        (LOG, WINDOWED.replace('"seen"', '"age"')),
        (LOG, STUDY),
        (LOG.replace('entry = "seen"', ""), WINDOWED),
        (POLICY, WINDOWED.replace('"seen"', '"secret"')),
    ],
    ids=range(4),
)
def test_only_the_policy_sets_the_entry_column_of_a_log(cli, tmp_path, policy, study):
    write_custodian_files(tmp_path, policy, study)
    reply = cli("plan", *ARGUMENTS)
    assert (reply.code, "in the policy" in reply.err) == (Exit.STUDY, False)


def test_the_policy_file_cannot_be_used_as_the_ledger(cli, files):
    Path("policy.toml").write_text(POLICY.replace("cohort.ledger", "policy.toml"))
    before = files()
    assert (cli("run", *ARGUMENTS).code, files()) == (Exit.STUDY, before)


def test_a_rehearsal_opens_no_data_and_marks_all_output_synthetic(cli, opened, files):
    Path("study.toml").write_text(STUDY + MONITOR)
    Path("cohort.ledger").write_text("no ledger at all")
    before, reply = files(), cli("rehearse", *ARGUMENTS)
    assert (reply.code, opened, files()) == (Exit.OK, [], before)
    assert all(line.startswith("SYNTHETIC |") for line in reply.out.splitlines())
    small, large = (
        cli("rehearse", *ARGUMENTS, "--json", "--size", n).json for n in ("1000", "100000")
    )
    assert all(
        each["synthetic"] for each in (small, small["results"]["rate"], small["monitors"]["m"])
    )
    widths = [
        each["results"]["rate"]["high"] - each["results"]["rate"]["low"] for each in (small, large)
    ]
    assert 7 < widths[0] / widths[1] < 13


def test_a_rehearsal_and_a_refusal_open_no_file_of_the_custodians(cli):
    Path("greedy.toml").write_text(STUDY + "budget.epsilon = 50")
    script = f"""if True:
        import sys
        from evalgebra.cli.main import main
        sys.addaudithook(lambda event, args: event == "open" and print(args[0], file=sys.stderr))
        sys.exit(main(["rehearse", *{ARGUMENTS}]) + main(["run", "greedy.toml", *{ARGUMENTS[1:]}]))
    """
    ran = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    here = {Path(name).name for name in ran.stderr.splitlines() if name.startswith(os.getcwd())}
    assert (ran.returncode, here) == (Exit.STUDY, {"policy.toml", "study.toml", "greedy.toml"})


def test_a_policy_whose_batches_share_a_file_is_refused_before_any_charge(cli):
    Path("policy.toml").write_text(POLICY.replace('"late.csv"', '"late.csv", again = "la*.csv"'))
    reply = cli("run", *ARGUMENTS)
    assert (reply.code, "bound to one file" in reply.err) == (Exit.DATA, True)


@pytest.mark.parametrize("size", ["0", "-1", "10000000000", "many"])
def test_a_rehearsal_of_an_impossible_size_is_refused(cli, size):
    reply = cli("rehearse", *ARGUMENTS, "--size", size)
    assert reply.code == Exit.USAGE
    assert "--size" in reply.err
