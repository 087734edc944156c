"""The plan command with assumptions about cells, regression models and survival."""

import math

import pytest
from scipy import special, stats

import evalgebra as ev

CELLS = """
[quantities.cells]
mean = "smoker"
by = { arm = ["new", "old"] }
cost = { epsilon = 20 }

[estimates.arms]
of = "cells"

[planning.arms]
size = 10_000
truth.survey.smoker = { by = "arm", each = [0.5, 0.01] }
"""


def test_an_estimate_of_cells_is_planned_with_a_truth_and_a_share_for_each_level(cli, study):
    study.add(CELLS + "shares.arm = [0.1, 0.9]")
    width = cli("plan", "study.toml", "--json").json["results"]["arms"]["forecast"]["width"]
    assert 1 < width / (2 * 1.96 * (0.25 / 1000) ** 0.5) < 1.3
    loaded = ev.Study.load("study.toml")
    study.path.write_text(loaded.to_toml())
    assert ev.Study.load("study.toml").planning == loaded.planning
    study.change('by = "arm"', 'by = "arms"')
    assert "did you mean 'arm'" in cli("plan", "study.toml").err


MODELS = """
[columns.years]
numeric = "years"

[quantities.by_age]
mean = "smoker"
by = { arm = ["old", "new"], age = { low = 20, high = 60 } }
cost = { epsilon = 1 }

[quantities.model]
logistic = ["arm", "age"]
of = "by_age"

[quantities.slope]
coefficient = "age"
of = "model"

[estimates.slope]
of = "slope"
approximate = true

[quantities.life]
survival = "years"
event = "smoker"
edges = [0, 1, 2]
by = { arm = ["old", "new"] }
cost = { epsilon = 1 }

[p_values.log_rank]
log_rank = "arm"
of = "life"
approximate = true

[planning.slope]
truth.survey.smoker = { link = "logit", intercept = -2, coefficients = { age = 0.03, "arm=new:age" = 0.01 } }
covariates.age = { distribution = "uniform", loc = 20, scale = 40 }
width = 0.01

[planning.log_rank]
truth.survey.years = { distribution = "expon", scale = { link = "log", intercept = 1, coefficients = { "arm=new" = 0.3 } } }
censoring = { distribution = "uniform", loc = 1, scale = 2 }
size = 600
"""  # noqa: E501


def test_models_and_survival_are_planned_as_they_are_in_python(cli, study):
    study.add(MODELS)
    found, loaded = cli("plan", "study.toml", "--json").json["results"], ev.Study.load("study.toml")
    survey, asked = ev.Dataset("survey"), loaded.expressions

    def rate(person):
        return special.expit(-2 + person["age"] * (0.04 if person["arm"] == "new" else 0.03))

    truth = {survey.binary("smoker"): rate, "age": stats.uniform(20, 40)}
    assert found["slope"]["sample_size"] == ev.sample_size(asked["slope"], truth, width=0.01)
    truth = {
        survey.numeric("years"): lambda c: stats.expon(
            scale=math.exp(1 + 0.3 * (c["arm"] == "new"))
        ),
        "censoring": stats.uniform(1, 2),
    }
    expected = ev.forecast(asked["log_rank"], truth, 600)
    assert found["log_rank"]["forecast"]["power"] == expected.power
    assert "a tally of 20 sums" in found["slope"]["explain"]
    assert "below about" in found["log_rank"]["explain"]
    study.path.write_text(loaded.to_toml())
    assert ev.Study.load("study.toml").planning == loaded.planning


@pytest.mark.parametrize(
    ("right", "wrong", "cause"),
    [
        ('"logit"', '"logti"', "did you mean 'logit'"),
        ("arm=new:age", "arm=nwe:age", "did you mean 'arm=new'"),
        ("covariates.age", "covariates.ages", "did you mean 'age'"),
        ("covariates.age", "censoring", "only for a survival analysis"),
        ('"expon", scale', '"expon", scael', "did you mean 'scale'"),
        ('"logit"', '"identity"', "must be from 0 to 1"),
        ("width = 0.01", "width = 0.01\npower = 0.8", "not both"),
    ],
)
def test_a_mistake_in_the_assumptions_about_a_model_is_named(cli, study, right, wrong, cause):
    study.add(MODELS.replace(right, wrong))
    assert cause in cli("plan", "study.toml").err
