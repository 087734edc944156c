"""Without noise, large-sample estimates agree with statsmodels and its robust standard errors."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import evalgebra as ev
from tests.large_sample.synthetic import PEOPLE, cohort, noiseless, noisy

FRAME = cohort(6000)
REGIONS = ["north", "south", "west"]
OUTCOMES = {
    "ill": (PEOPLE.binary("ill"), ev.logistic, sm.families.Binomial()),
    "visits": (PEOPLE.bounded("visits", 0, 15), ev.poisson, sm.families.Poisson()),
    "score": (PEOPLE.bounded("score", 5, 35), ev.regression, sm.families.Gaussian()),
}


def cells(outcome, weighted=False):
    weights = PEOPLE.bounded("weight", 0.2, 3) if weighted else None
    return ev.mean(OUTCOMES[outcome][0], weights=weights).by(
        active=[0, 1], age=ev.Continuous(18, 90), region=REGIONS, sex=[0, 1]
    )


def reference(outcome, formula, weighted=False):
    model = smf.glm(
        f"{outcome} ~ {formula}",
        FRAME,
        family=OUTCOMES[outcome][2],
        var_weights=FRAME.weight if weighted else None,
    )
    return model.fit(cov_type="HC0")


def columns(table):
    return np.array([(row.value, row.standard_error, row.low, row.high) for row in table]).T


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("outcome", OUTCOMES)
def test_categorical_terms_agree_to_four_digits(outcome, weighted):
    fit = OUTCOMES[outcome][1](cells(outcome, weighted), ["region", "active", "sex", "active:sex"])
    theirs = reference(outcome, "region + active + sex + active:sex", weighted)
    table = noiseless(fit, FRAME)
    expected = [theirs.params, theirs.bse, *theirs.conf_int().T.to_numpy()]
    assert columns(table) == pytest.approx(np.array(expected), rel=1e-4, abs=1e-5)
    assert [row.p for row in table][1:] == pytest.approx(list(theirs.pvalues)[1:], abs=1e-4)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("outcome", OUTCOMES)
def test_continuous_terms_agree_within_a_fifth_of_a_standard_error(outcome, weighted):
    fit = OUTCOMES[outcome][1](cells(outcome, weighted), ["active", "age", "age^2", "active:age"])
    theirs = reference(outcome, "active + age + I(age**2) + active:age", weighted)
    values, errors, _, _ = columns(noiseless(fit, FRAME))
    assert np.abs((values - theirs.params) / theirs.bse).max() < 0.2
    assert errors == pytest.approx(theirs.bse.to_numpy(), rel=0.1)


def test_least_squares_with_a_linear_term_matches_exactly_with_its_sandwich_errors():
    theirs = reference("score", "active + age")
    values, errors, _, _ = columns(
        noiseless(ev.regression(cells("score"), ["active", "age"]), FRAME)
    )
    assert values == pytest.approx(theirs.params.to_numpy(), rel=1e-4)
    assert errors == pytest.approx(theirs.bse.to_numpy(), rel=1e-3)


def test_negligible_noise_gives_the_noiseless_answer():
    fit = ev.logistic(cells("ill"), ["active", "age", "region"])
    expected = columns(noiseless(fit, FRAME))
    assert columns(noisy(fit, FRAME, epsilon=1e6)) == pytest.approx(expected, rel=1e-3)


def test_exp_gives_the_same_interval_as_ratios():
    fit = ev.logistic(cells("ill"), ["active", "age"])
    plain, ratios = noisy(fit, FRAME), noisy(fit.exp(), FRAME)
    assert columns(ratios)[[0, 2, 3]] == pytest.approx(np.exp(columns(plain)[[0, 2, 3]]))
    assert ratios["age"].p == plain["age"].p
    assert noisy(fit.exp()["age"], FRAME).low == ratios["age"].low


def test_a_joint_test_is_the_robust_wald_test():
    fit = ev.logistic(cells("ill"), ["region", "sex", "region:sex"])
    theirs = reference("ill", "region + sex + region:sex")
    wald = theirs.wald_test(np.eye(6)[[4, 5]], scalar=True)
    assert noiseless(fit.test("sex:region"), FRAME).p == pytest.approx(wald.pvalue, rel=1e-4)


def test_an_adjusted_mean_is_the_predictive_margin_with_its_unconditional_error():
    fit = ev.logistic(cells("ill"), ["active", "region"])
    theirs = reference("ill", "active + region")
    design, mean = theirs.model.exog, theirs.fittedvalues.to_numpy()
    information = (design.T * mean * (1 - mean)) @ design
    of_coefficients = np.linalg.solve(information, design.T * (FRAME.ill.to_numpy() - mean))
    influences, margins = [], []
    for active in (1, 0):
        changed = np.column_stack([design[:, :3], np.full(len(design), active)])
        risks = 1 / (1 + np.exp(-changed @ theirs.params.to_numpy()))
        slope = (risks * (1 - risks)) @ changed / len(design)
        margins.append(risks.mean())
        influences.append((risks - risks.mean()) / len(design) + slope @ of_coefficients)
    found = noiseless(ev.difference(fit.adjusted(active=1), fit.adjusted(active=0)), FRAME)
    assert found.value == pytest.approx(margins[0] - margins[1], rel=1e-5)
    assert found.standard_error == pytest.approx(np.linalg.norm(np.subtract(*influences)), rel=1e-4)


def test_standardisation_is_the_saturated_models_adjusted_mean():
    rates = cells("ill", weighted=True)
    direct = noiseless(rates.margin("active", "region").adjusted(active=1), FRAME)
    model = ev.regression(rates, ["active", "region", "active:region"])
    expected = noiseless(model.adjusted(active=1), FRAME)
    assert (direct.value, direct.low) == pytest.approx((expected.value, expected.low))


def test_a_difference_in_differences_is_the_interaction():
    scores = cells("score")

    def gap(sex):
        return ev.difference(scores.cell(active=1, sex=sex), scores.cell(active=0, sex=sex))

    found, theirs = (
        noiseless(ev.difference(gap(1), gap(0)), FRAME),
        reference("score", "active * sex"),
    )
    expected = theirs.params.iloc[3], theirs.bse.iloc[3], theirs.pvalues.iloc[3]
    assert (found.value, found.standard_error, found.p) == pytest.approx(expected, rel=1e-3)


def test_groups_of_one_release_may_overlap():
    scores, y = cells("score"), FRAME.score
    found = noiseless(ev.difference(scores.cell(active=1), scores.cell(sex=1)), FRAME)
    a, b = (
        group * (y - y[group].mean()) / group.sum() for group in (FRAME.active == 1, FRAME.sex == 1)
    )
    assert found.standard_error == pytest.approx(np.linalg.norm(a - b), rel=1e-3)


@pytest.mark.parametrize(("measure", "link"), [(ev.ratio, "Log"), (ev.odds_ratio, "Logit")])
def test_two_arms_get_the_usual_interval_on_the_log_scale(measure, link):
    arms = (ev.mean(arm.binary("ill")) for arm in PEOPLE.partition("active", [1, 0]))
    family = sm.families.Binomial(getattr(sm.families.links, link)())
    expected = np.exp(smf.glm("ill ~ active", FRAME, family=family).fit().conf_int().loc["active"])
    found = noiseless(measure(*arms), FRAME)
    assert (found.low, found.high) == pytest.approx(tuple(expected), rel=1e-4)


def test_a_weighted_mean_and_a_ratio_of_means_get_the_linearised_error():
    score, weight = PEOPLE.bounded("score", 5, 35), PEOPLE.bounded("weight", 0.2, 3)
    for quantity, numerator in (
        (ev.mean(score, weights=weight), FRAME.score * FRAME.weight),
        (ev.ratio(ev.mean(score), ev.mean(weight)), FRAME.score),
    ):
        value, found = numerator.sum() / FRAME.weight.sum(), noiseless(quantity, FRAME)
        error = np.linalg.norm(numerator - value * FRAME.weight) / FRAME.weight.sum()
        assert (found.value, found.standard_error) == pytest.approx((value, error), rel=1e-3)


def test_shares_and_cells_get_logit_intervals():
    regions = ev.frequencies(PEOPLE.categorical("region", REGIONS))
    men = FRAME[FRAME.sex == 1].assign(west=lambda frame: (frame.region == "west") * 1)
    limits = smf.logit("west ~ 1", men).fit(disp=0).conf_int().iloc[0]
    for row in (
        noiseless(regions.by(sex=[0, 1]), FRAME)["sex=1, region=west"],
        noiseless(regions, men)["region=west"],
    ):
        assert (row.low, row.high) == pytest.approx(tuple(1 / (1 + np.exp(-limits))))
