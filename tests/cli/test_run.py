"""The run command: results, charges, replays and output files."""

import sys
from pathlib import Path

import pytest

import evalgebra as ev
from evalgebra.cli.command_output import Exit

PREDICTOR = '[predictors.ages]\nconformal = "age"\nmin_size = 100\ncost.epsilon = 10'


def test_a_run_gives_results_and_charges_a_ledger_beside_the_study(cli, study):
    found = cli("run", "study.toml", "--json").json
    interval = found["results"]["rate"]
    assert 0.15 < interval["low"] < 0.25 < interval["high"] < 0.35
    assert found["results"]["common"]["log_e"] > 20
    assert (found["cost"], found["remaining"]) == ({"epsilon": 40}, {"epsilon": 60})
    audit = ev.audit("study.ledger")
    assert (audit.head, audit.simulated, found["new_ledger"]) == (found["head"], False, True)


def test_a_second_run_says_which_releases_it_replayed(cli, study):
    first = cli("run", "study.toml", "--json").json
    study.add(PREDICTOR)
    text = cli("run", "study.toml").out
    assert f"Replayed, with no new noise or charge: {first['new'][0]}" in text
    assert "Charged: PureDP(epsilon=10)" in text
    assert f"Head: {ev.audit('study.ledger').head}" in text
    Path("survey.csv").unlink()
    third = cli("run", "study.toml", "--json").json
    assert third["results"]["rate"]["low"] == first["results"]["rate"]["low"]
    assert (third["new"], third["cost"], third["new_ledger"]) == ([], {"epsilon": 0}, False)


@pytest.mark.parametrize(
    ("old", "new", "code", "message"),
    [
        ("epsilon = 10\n", "epsilon = 70\n", Exit.BUDGET, "over the budget"),
        ('bounded = "age"', 'bounded = "height"', Exit.DATA, "height"),
        ('data = "survey.csv"', "", Exit.STUDY, "datasets.survey.data: this key is missing"),
    ],
)
def test_a_run_that_fails_in_part_charges_nothing(cli, study, old, new, code, message):
    study.add(PREDICTOR)
    study.change(old, new)
    reply = cli("run", "study.toml")
    assert (reply.code, reply.out) == (code, "")
    assert message in reply.err
    assert "release" not in ev.audit("study.ledger").counts


def test_a_budget_cannot_be_raised(cli, study):
    cli("run", "study.toml")
    study.change("epsilon = 100", "epsilon = 200")
    assert cli("run", "study.toml").code == cli("plan", "study.toml").code == Exit.LEDGER


def test_a_read_option_is_named_as_a_study_file_spells_it(cli, study):
    Path("survey.csv").write_text("smoker\nunsure\n")
    message = cli("run", "study.toml").err
    assert "missing = [...]" in message
    assert "File(" not in message


def test_a_predictor_and_a_report_are_saved(cli, study):
    study.add(PREDICTOR)
    Path("out.html").write_text("an earlier report")
    found = cli("run", "study.toml", "--save", "ages=p.json", "--report", "out.html", "--json").json
    assert found["written"] == ["p.json", "out.html"]
    assert ev.Predictor.load("p.json").threshold(0.1) < 60
    assert found["head"] in Path("out.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("options", "code"),
    [
        (["--report", "survey.csv"], Exit.OUTPUT),
        (["--report", "study.ledger"], Exit.OUTPUT),
        (["--report", "link.html"], Exit.OUTPUT),
        (["--report", "absent/out.html"], Exit.OUTPUT),
        (["--report", "folder.html"], Exit.OUTPUT),
        (["--save", "ages=more.json"], Exit.OUTPUT),
        (["--save", "ages=p.json", "--save", "ages=p.json"], Exit.OUTPUT),
        (["--save", "rate=p.json"], Exit.USAGE),
    ],
)
def test_a_bad_output_is_refused_before_any_charge(cli, study, files, options, code):
    study.add(PREDICTOR + '\n[datasets.survey.batches]\nmore = "mo*"')
    Path("more.json").write_text("data under an odd name")
    Path("link.html").symlink_to("study.toml")
    Path("folder.html").mkdir()
    before = files()
    assert cli("run", "study.toml", *options).code == code
    assert files() == before


def test_a_missing_optional_dependency_is_named_before_any_charge(cli, study, files, monkeypatch):
    for module in ["matplotlib", *(name for name in sys.modules if name.startswith("matplotlib."))]:
        monkeypatch.setitem(sys.modules, module, None)
    before = files()
    reply = cli("run", "study.toml", "--report", "out.html")
    assert (reply.code, files()) == (Exit.OUTPUT, before)
    assert "[plot]" in reply.err


def test_an_empty_data_file_cannot_be_used_as_the_ledger(cli, study):
    Path("survey.csv").write_text("")
    study.change("format = 1", 'format = 1\nledger = "survey.csv"')
    assert cli("run", "study.toml").code == Exit.STUDY
    assert Path("survey.csv").read_bytes() == b""
