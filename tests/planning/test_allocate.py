"""`allocate` divides one total cost among the questions of a paper, which may later change."""

import itertools
import pickle
import random
import warnings
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import evalgebra as ev
from evalgebra.privacy import accountant

TRIAL = ev.Dataset("trial")
OLD, NEW = TRIAL.partition("arm", ["old", "new"])
ONE = ev.PureDP(1)
COSTS = [
    ev.PureDP(0.7),
    ev.ZCDP(0.3),
    ev.RDP(2, 1.1),
    ev.RDP(30, 9),
    ev.ApproxDP(1.3, 1e-6),
    ev.ApproxDP(0.2, 0.1),
]


def rate(column, dataset=TRIAL):
    return ev.mean(dataset.binary(column))


def risk(column, dataset=TRIAL):
    return ev.estimate(rate(column, dataset))


def table(size=240):
    rng = np.random.default_rng(0)
    binary = {name: rng.integers(2, size=size) for name in "xyz"}
    groups = {"arm": rng.choice(["old", "new"], size), "site": rng.integers(3, size=size)}
    return binary | groups | {"age": rng.uniform(0, 90, size), "id": np.arange(size)}


def epsilons(paper):
    return {name: [r.cost.epsilon for r in q._question.releases] for name, q in paper.items()}


def slices_and_members(dataset):
    """Each slice, with a test of whether a person (arm, site, age) can be in it."""
    found = {dataset: lambda *_: True}
    arms, sites = ["old", "new"], [0, 1, 2]
    for key, part in zip(arms, dataset.partition("arm", arms), strict=True):
        found[part] = lambda arm, site, age, key=key: arm == key
    for key, part in zip(sites, dataset.partition("site", sites), strict=True):
        found[part] = lambda arm, site, age, key=key: site == key
    for parent, has in list(found.items())[:4]:
        for low, high in (0, 30), (20, 60), (50, 90):
            # With a unit, one person's rows can lie in every range of ages.
            found[parent.between("age", low, high)] = lambda *who, has=has, low=low, high=high: (
                has(*who) and (dataset.unit is not None or low <= who[2] < high)
            )
    return found


@st.composite
def papers(draw):
    dataset = ev.Dataset("trial", unit=draw(st.sampled_from([None, "id"])))
    members = slices_and_members(dataset)
    old, new = dataset.partition("arm", ["old", "new"])
    kinds = [
        risk,
        lambda column, part: rate(column, part).at_most(0.4),
        lambda column, part: ev.to_p(rate(column, part).equals(0.5), sharp=True),
        lambda column, part: ev.e_bh(rate(column, each).at_most(0.4) for each in (part, dataset)),
        lambda column, _: ev.estimate(ev.difference(rate(column, new), rate(column, old))),
        lambda column, part: ev.invert_to_ci(rate(column, part).on_grid(3)),
        lambda column, part: ev.describe(
            {"One": part.binary(column), "Age": part.bounded("age", 0, 90)}
        ),
    ]
    one = st.tuples(*map(st.sampled_from, (kinds, "xyz", list(members))))
    chosen = draw(st.lists(one, min_size=1, max_size=7))
    questions = {f"q{n}": kind(column, part) for n, (kind, column, part) in enumerate(chosen)}
    weights = draw(st.dictionaries(st.sampled_from(list(questions)), st.floats(0.01, 100)))
    return dataset, members, questions, weights


@settings(max_examples=120)
@given(papers(), st.sampled_from(COSTS))
def test_the_largest_cost_to_any_person_equals_the_total(generated, cost):
    _, members, questions, weights = generated
    paper = ev.allocate(questions, cost, weights)
    releases = {release for each in paper.values() for release in each._question.releases}
    assert len(releases) == len({release.statistic for release in releases})

    def largest(amount):
        return max(
            sum(
                Fraction(repr(getattr(release.cost, amount)))
                for release in releases
                if any(members[part](*person) for part in release.statistic.slices)
            )
            for person in itertools.product(["old", "new"], range(3), [10, 25, 40, 55, 70])
        )

    for amount in cost._ADDITIVE_FIELDS:
        total = Fraction(repr(getattr(cost, amount)))
        assert total * (1 - Fraction(1, 10**14)) <= largest(amount) <= total
    plan = ev.Evaluator({}, cost).plan(paper)
    assert plan.affordable
    assert getattr(plan.remaining, cost._ADDITIVE_FIELDS[0]) == 0


@pytest.mark.filterwarnings("ignore::evalgebra.DataWarning")
@settings(max_examples=12)
@given(papers(), st.sampled_from(COSTS), st.randoms())
def test_a_paper_is_replayed_under_other_names_and_in_any_order(generated, cost, shuffler):
    dataset, _, questions, weights = generated
    evaluator = ev.Evaluator({dataset: table()}, cost, noise=ev.SeededNoise(0))
    evaluator.run(ev.allocate(questions, cost, weights))
    assert getattr(evaluator.remaining, cost._ADDITIVE_FIELDS[0]) == 0
    names = dict(enumerate(shuffler.sample(list(questions), len(questions))))
    again = ev.allocate(
        {number: questions[name] for number, name in names.items()},
        cost,
        {number: weights[name] for number, name in names.items() if name in weights},
    )
    assert all(result.replayed for result in evaluator.run(again).values())


@pytest.mark.parametrize("seed", range(10))
def test_the_total_fits_when_the_accountant_gives_only_an_upper_bound(seed, monkeypatch):
    monkeypatch.setattr(accountant, "_MAX_DEPTH", 0)
    rng = random.Random(seed)
    questions = {}
    for number in range(12):
        columns = rng.sample("abcde", 2)
        questions[number] = risk("x", TRIAL.where(**{c: rng.randrange(3) for c in columns}))
    plan = ev.Evaluator({}, ONE).plan(ev.allocate(questions, ONE))
    assert (plan.refusal, plan.remaining.epsilon) == (None, 0)


def test_very_many_slices_still_share_the_total():
    parts = {n: risk("x", part) for n, part in enumerate(TRIAL.partition("id", range(600)))}
    paper = ev.allocate(parts | {"all": risk("y")}, ONE, {"all": 3})
    assert epsilons(paper) == {n: [0.25] for n in parts} | {"all": [0.75]}


def test_a_table_divides_its_weight_and_a_shared_release_takes_the_largest():
    life = ev.survival(TRIAL.numeric("age"), TRIAL.binary("x"), range(4)).by(arm=["old", "new"])
    traits = {name: TRIAL.binary(name) for name in "abcde"}
    questions = {
        "Table 1": ev.describe(traits, by={"arm": ["old", "new"]}),
        "Survival": ev.approximate(life),
        "Log-rank": ev.approximate(life.log_rank("arm")),
    }
    paper = ev.allocate(questions, ev.PureDP(3), weights={"Survival": 2})
    assert epsilons(paper) == {"Table 1": [0.2] * 5, "Survival": [2], "Log-rank": [2]}


def test_two_arms_each_get_the_whole_weight():
    gap = ev.estimate(ev.difference(rate("x", NEW), rate("x", OLD)))
    paper = ev.allocate({"gap": gap, "y": risk("y")}, ONE)
    assert epsilons(paper) == {"gap": [0.5, 0.5], "y": [0.5]}


def test_slices_with_fewer_questions_get_more_precise_releases():
    questions = {"all": risk("x"), 1: risk("y", OLD), 2: risk("z", OLD), 3: risk("y", NEW)}
    assert epsilons(ev.allocate(questions, ev.PureDP(3))) == {"all": [1], 1: [1], 2: [1], 3: [2]}


def test_equal_shares_are_those_of_split():
    paper = ev.allocate({name: risk(name) for name in "xyz"}, ONE)
    assert paper == {name: ev.estimate(rate(name).private(ONE.split(3))) for name in "xyz"}


@pytest.mark.parametrize(
    ("family", "ask"),
    [
        (ev.mean(TRIAL.binary("x"), expected_size=99), lambda mean: mean.at_most(0.3)),
        (rate("x"), lambda mean: mean.equals(0.3, bets=ev.Bets.uniform(0.1))),
        (rate("x"), lambda mean: ev.to_p(mean.at_least(0.3), sharp=True)),
        (rate("x"), lambda mean: ev.mix(mean.at_most(0.3), mean.at_most(0.4))),
        (ev.ratio(rate("x", NEW), rate("x", OLD)), lambda ratio: ev.to_p(ratio.equals(1))),
        (ev.frequencies(TRIAL.categorical("site", [0, 1])), lambda f: f.equals([0.5, 0.5])),
    ],
)
def test_a_test_reads_the_tally_that_an_estimate_releases(family, ask):
    paper = ev.allocate({"estimate": ev.estimate(family), "test": ask(family)}, ONE)
    private = family.private(ONE)
    assert paper == {"estimate": ev.estimate(private), "test": ask(private)}


def test_a_mixture_with_no_tally_is_one_release_separate_from_those_of_its_parts():
    class Null(ev.Hypothesis): ...

    ratio = ev.likelihood_ratio(TRIAL.numeric("age"), stats.norm(0), stats.norm(1), hypothesis=Null)
    both = ev.mix(ratio, rate("x").at_most(0.5, hypothesis=Null))
    paper = ev.allocate({"both": both, "ratio": ratio}, ev.PureDP(2))
    assert paper == {"both": both.private(ONE), "ratio": ratio.private(ONE)}


def test_a_predictor_takes_its_share():
    scores = ev.conformal(TRIAL.bounded("age", 1, 90), min_size=100)
    paper = ev.allocate({"sets": scores, "x": risk("x")}, ev.PureDP(2))
    assert paper["sets"] == scores.private(ONE)
    assert pickle.loads(pickle.dumps(paper)) == paper


@pytest.mark.parametrize(
    ("questions", "weights", "error", "message"),
    [
        ({"x": risk("x")}, {"X": 2}, ValueError, "weight for 'X', since no question .* are 'x'"),
        ({"x": risk("x")}, {"x": 0}, ValueError, "weight of 'x' must be positive"),
        ({"x": risk("x")}, {"x": -1}, ValueError, "weight of 'x' must be positive"),
        ({"x": risk("x")}, {"x": float("nan")}, ValueError, "not NaN"),
        ({"x": risk("x")}, {"x": float("inf")}, ValueError, "must be finite"),
        ({"x": risk("x")}, {"x": "2"}, TypeError, "must be a number"),
        ({"x": risk("x")}, [2], TypeError, "weights must map names"),
        ({"x": risk("x"), "y": risk("y")}, {"x": 1e300}, ValueError, "too small to spend"),
        ({"x": ev.estimate(rate("x").private(ONE))}, None, TypeError, "'x'.*already private"),
        ({"x": rate("x").by(site=[0, 1])}, None, TypeError, r"write estimate\(x\) or approx"),
        ({"x": TRIAL.binary("x")}, None, TypeError, "give 'x' a raw question"),
        ([risk("x")], None, TypeError, "give each question a name"),
        ({}, None, ValueError, "at least one question"),
        (
            {"x": risk("x"), "y": risk("y", ev.Dataset("visits", unit="id"))},
            None,
            ev.InvalidComposition,
            "the same unit",
        ),
    ],
)
def test_bad_input_is_refused_with_its_cause(questions, weights, error, message):
    with pytest.raises(error, match=message):
        ev.allocate(questions, ONE, weights)


ORIGINAL = {"x": risk("x"), "y": risk("y")}


def after_the_first_run(budget, **options):
    evaluator = ev.Evaluator({TRIAL: table()}, ev.PureDP(budget), **options)
    evaluator.run(ev.allocate(ORIGINAL, ONE))
    return evaluator


def test_a_plan_shows_each_share():
    plan = ev.Evaluator({}, ev.PureDP(9)).plan(ev.allocate(ORIGINAL, ev.PureDP(2), {"x": 3}))
    assert plan.shares == tuple(zip(plan.new, [0.75, 0.25], strict=True))
    assert f"draw   75.0% of the total: {rate('x').private(ev.PureDP(1.5))!r}" in repr(plan)
    assert plan.warning is None


def test_a_new_question_gives_a_warning_before_the_charge():
    evaluator, longer = after_the_first_run(3), ev.allocate(ORIGINAL | {"z": risk("z")}, ONE)
    assert "so 2 releases that the ledger already holds would be" in repr(evaluator.plan(longer))
    with warnings.catch_warnings(action="error"), pytest.raises(ev.DataWarning):
        evaluator.run(longer)
    assert evaluator.remaining == ev.PureDP(2)
    with pytest.warns(ev.DataWarning, match="The shares have changed"):
        evaluator.run(longer)
    assert evaluator.remaining == ONE


def test_changed_shares_stop_a_strict_run_and_explain_a_refusal():
    longer = ev.allocate(ORIGINAL | {"z": risk("z")}, ONE)
    with pytest.raises(ev.DataError, match="The shares have changed"):
        after_the_first_run(3, strict=True).run(longer)
    with pytest.raises(ev.BudgetExceeded, match=r"^keep the earlier .* shares have changed"):
        after_the_first_run(1).run(longer)


def test_a_statistic_that_is_tuned_to_its_cost_is_recognised_at_another():
    ratio = {"ratio": ev.likelihood_ratio(TRIAL.numeric("age"), stats.norm(45, 30), stats.norm())}
    evaluator = ev.Evaluator({TRIAL: table()}, ev.PureDP(3))
    evaluator.run(ev.allocate(ratio, ONE))
    assert evaluator.plan(ev.allocate(ratio | ORIGINAL, ONE)).warning is not None


def test_the_advice_for_a_new_question_works():
    evaluator = after_the_first_run(1.25)
    paper = ev.allocate(ORIGINAL, ONE) | ev.allocate({"z": risk("z")}, evaluator.remaining)
    assert [result.replayed for result in evaluator.run(paper).values()] == [True, True, False]


def test_a_new_question_about_a_released_tally_is_free():
    paper = ev.allocate(ORIGINAL | {"test": rate("x").at_most(0.2)}, ONE)
    assert after_the_first_run(1).run(paper)["test"].replayed


def test_a_second_release_by_hand_gives_no_warning():
    assert not after_the_first_run(2).run(ev.estimate(rate("x").private(ONE))).replayed
