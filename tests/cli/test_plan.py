"""The plan command: costs, replays, refusals and forecasts, all without reading data."""

from pathlib import Path

import pytest

import evalgebra as ev
from evalgebra.cli.command_output import Exit


def test_a_plan_needs_no_data_and_writes_nothing(cli, study, files):
    Path("survey.csv").unlink()
    before = files()
    found = cli("plan", "study.toml", "--json").json
    assert (found["run"]["cost"], found["run"]["remaining"]) == ({"epsilon": 40}, {"epsilon": 60})
    assert found["results"]["common"]["validity"]["null"].endswith("is at most 0.1")
    assert files() == before


def test_a_plan_shows_replays_and_refusals_and_records_neither(cli, study, files):
    (released,) = cli("run", "study.toml", "--json").json["new"]
    study.add('[quantities.age]\nmean = "age"\ncost.epsilon = 61\n[intervals.age]\nof = "age"')
    before = files()
    reply = cli("plan", "study.toml")
    assert (reply.code, files()) == (Exit.BUDGET, before)
    assert f"replay {released}" in reply.out
    assert "Refused: releasing mean" in reply.out


def test_assumptions_give_power_growth_width_and_size(cli, study):
    study.change("epsilon = 40", "epsilon = 0.5")
    study.add("[planning.common]\nsize = 2000\ntruth.survey.smoker = 0.2")
    study.add("[planning.rate]\nsize.survey = 2000\nwidth = 0.3")
    study.add('truth.survey.smoker = { distribution = "bernoulli", p = 0.2 }')
    test, interval = cli("plan", "study.toml", "--json").json["results"].values()
    assert test["forecast"]["power"] > 0.99
    assert 0 < test["forecast"]["growth_rate"] < test["forecast"]["growth_rate_without_privacy"]
    assert 0.04 < interval["forecast"]["width"] < 0.1
    assert 50 < interval["sample_size"] < 500


def test_the_least_cost_is_that_of_the_same_question_in_python(cli, study):
    study.add("[planning.rate]\nleast_cost = true\ntruth.survey.smoker = 0.2\nwidth = 0.08")
    assert "needs both a size and a width" in cli("plan", "study.toml").err
    study.add("size = 2000")
    rate = ev.mean(ev.Dataset("survey").binary("smoker"))
    expected = ev.least_cost(rate.private, 0.2, 2000, width=0.08).epsilon
    found = cli("plan", "study.toml", "--json").json["results"]["rate"]
    assert found["least_cost"] == {"epsilon": expected}
    assert ev.Study.load("study.toml").to_toml().count("least_cost = true") == 1


def test_an_impossible_assumption_names_its_table(cli, study):
    study.add("[planning.common]\nsize = 10\ntruth.survey.smoker = 20")
    assert cli("plan", "study.toml").err.startswith("error: planning.common: the rate")


@pytest.mark.parametrize(("cost", "code"), [(100, Exit.OK), (101, Exit.BUDGET)])
def test_a_monitor_is_planned_at_the_cost_of_one_batch(cli, study, cost, code):
    study.change('[intervals.rate]\nof = "rate"', '[monitors.daily]\nof = "common"')
    study.change("epsilon = 40", f"epsilon = {cost}")
    cli("monitor", "study.toml", "survey.csv", "--key", "monday")
    assert cli("plan", "study.toml").code == code
