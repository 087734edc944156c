"""A result says whom it leaves out, what was averaged first and what was clamped."""

import copy
import pickle
import re
import warnings

import numpy as np
import pytest
from scipy import stats

import evalgebra as ev
from evalgebra._formatting import format_interval
from evalgebra.algebra.validity import Declaration
from tests.support import PEOPLE, D, simulator

COST = ev.PureDP(1)
AVERAGED = "each person's rows are averaged first"
LEVELS = {"a": [0, 1], "b": [0, 1], "age": ev.Ranges([18, 40, 65])}


def full_caption(expression):
    return expression._question.caption.in_full


def cells(dataset):
    return ev.mean(dataset.binary("y")).by(LEVELS).private(COST)


def counts(dataset):
    return ev.frequencies(dataset.categorical("k", ["u", "v"])).by(LEVELS).private(COST)


def mean(dataset, name="x"):
    return ev.mean(dataset.bounded(name, 0, 9))


@pytest.mark.parametrize(
    ("ask", "columns"),
    [
        (lambda c: c.adjusted(a=1), "a, b or age"),
        (lambda c: c.margin("a", "b").adjusted(a=1), "a, b or age"),
        (lambda c: ev.ratio(c.adjusted(a=1), c.adjusted(a=0)), "a, b or age"),
        (lambda c: ev.regression(c, ["a", "b", "age"]), "a, b or age"),
        (lambda c: ev.regression(c, ["a"])["a=1"], "a, b or age"),
        (lambda c: c.same_across("a"), "a, b or age"),
        (lambda c: c.margin("a"), "b or age"),
        (lambda c: c.cell(a=1, b=0), "age"),
    ],
)
@pytest.mark.parametrize("family", [cells(D), counts(D).share("u")], ids=["mean", "share"])
def test_a_question_about_cells_says_once_who_is_in_no_cell(ask, columns, family):
    assert (
        full_caption(ask(family)).count(f"leaving out anyone whose {columns} is missing or not")
        == 1
    )


FAMILIES = {
    "mean": mean,
    "test": lambda d: mean(d).at_most(3),
    "rate": lambda d: ev.mean(d.binary("y")),
    "quantile": lambda d: ev.quantile(d.bounded("x", 0, 9), 0.5),
    "frequencies": lambda d: ev.estimate(ev.frequencies(d.categorical("k", ["u", "v"]))),
    "ratio": lambda d: ev.ratio(mean(d), mean(d, "z")),
    "weighted": lambda d: ev.mean(d.binary("y"), weights=d.bounded("w", 0, 5)),
    "arms": lambda d: ev.difference(*map(mean, d.partition("arm", [0, 1], shared="drop"))),
    "cells": cells,
    "counts": counts,
    "adjusted": lambda d: cells(d).adjusted(a=1),
    "coefficient": lambda d: ev.regression(cells(d), ["a"])["a=1"],
}


@pytest.mark.parametrize("family", FAMILIES.values(), ids=FAMILIES)
def test_a_sentence_says_that_a_persons_rows_are_averaged(family):
    assert full_caption(family(PEOPLE)).count(AVERAGED) == 1


def test_nothing_is_said_to_be_averaged_where_nothing_is():
    totals = (mean(PEOPLE, ev.col(name).sum()) for name in "xz")
    likelihood_ratio = ev.likelihood_ratio(PEOPLE.numeric("x"), stats.norm(0, 1), stats.norm(1, 1))
    for each in (mean(D), ev.ratio(mean(D), mean(D, "z")), ev.ratio(*totals), likelihood_ratio):
        assert "averaged" not in full_caption(each)


def test_a_part_says_once_that_it_drops_people_who_are_in_several():
    parts = list(map(mean, PEOPLE.partition("arm", [0, 1], shared="drop")))
    for each in (parts[0], ev.difference(*parts)):
        assert full_caption(each).count("several parts of arm are left out") == 1


def test_two_columns_say_which_rows_count_and_how_both_are_clamped():
    assert "only rows with both values are counted" in full_caption(FAMILIES["ratio"](D))
    weighted = full_caption(FAMILIES["weighted"](D))
    assert "weighted by w; w is clamped to [0, 5]; rows without a weight are left out" in weighted


def test_a_custom_test_says_how_its_columns_are_prepared():
    columns = [PEOPLE.bounded("x", 0, 9), PEOPLE.numeric("z")]
    test = ev.custom(lambda x, z: 0.0, columns, log_sensitivity=1, null="all is well", name="f")
    assert full_caption(test) == (
        f"all is well (in d; x is clamped to [0, 9]; {AVERAGED}; "
        "only rows with every value are counted)"
    )


def test_a_noisy_size_is_rounded_to_its_reliable_digits():
    cost, shown = ev.PureDP(0.01), []
    rate = ev.estimate(ev.mean(D.binary("y")).private(cost))
    for seed, people in enumerate([100, 400, 700, 5_000] * 5):
        result = simulator({D: {"y": [0, 1] * (people // 2)}}, cost, seed).run(rate)
        size = re.search(r"From about ([\d,]+) people", repr(result))
        assert bool(size) != ("may be empty" in repr(result))
        shown.append(bool(size))
        if size:
            assert int(size[1].replace(",", "")) == round(result.size, -2)
    assert any(shown)
    assert not all(shown)


def test_a_table_hides_the_size_of_an_empty_cell_but_keeps_the_number():
    rates = ev.estimate(ev.mean(D.binary("y")).by(a=[0, 1]).private(COST))
    table = simulator({D: {"y": [0, 1] * 200, "a": [0] * 400}}).run(rates)
    full, empty = repr(table).splitlines()[-2:]
    assert full.endswith(str(table[0].size))
    assert empty.endswith("unknown")
    assert table[1].size < 10


@pytest.mark.parametrize(
    "budget", [ev.PureDP(1), ev.PureDP(1000), ev.ZCDP(0.1), ev.ApproxDP(1, 1e-6), ev.RDP(2, 1)]
)
def test_a_budget_that_was_split_and_spent_has_nothing_left(budget):
    law = "laplace" if isinstance(budget, ev.PureDP) else "gaussian"
    parts = [ev.mean(D.binary(f"c{i}")).private(budget.split(7), law) for i in range(7)]
    evaluator = ev.Evaluator({}, budget)
    assert all(
        getattr(evaluator.plan(parts).remaining, name) == 0 for name in budget._ADDITIVE_FIELDS
    )


def test_a_small_remainder_that_can_be_spent_is_shown():
    rate = ev.mean(D.binary("y")).private(ev.PureDP(1 - 1e-9))
    assert ev.Evaluator({}, COST).plan(rate).remaining == ev.PureDP(1e-9)
    assert ev.Evaluator({}, ev.ApproxDP(2, 1e-30)).plan(rate).remaining.delta == 1e-30


def test_a_declaration_is_a_string_that_survives_copying():
    class NoHarm(ev.Hypothesis):
        pass

    text = ev.mean(D.binary("y")).at_most(0.5, hypothesis=NoHarm).validity.assumptions[-1]
    for each in (text, copy.deepcopy(text), pickle.loads(pickle.dumps(text))):
        assert isinstance(each, Declaration)
        assert each == "Declared: NoHarm implies the null of each leaf."


@pytest.mark.parametrize("scale", [1e-60, 1e-7, 1, 1e5, 1e60])
def test_a_printed_interval_contains_the_unrounded_one(scale):
    for low, high in np.sort(np.random.default_rng(0).normal(0, scale, (50, 2))):
        printed_low, printed_high = map(float, format_interval(low, high).strip("[]").split(","))
        tolerance = 1e-14 * scale
        assert printed_low - tolerance <= low < high <= printed_high + tolerance
        assert printed_high - printed_low <= 1.03 * (high - low)


def test_a_small_sharp_p_value_explains_an_e_value_that_does_not_reject():
    rate, explained = ev.mean(D.binary("y")).private(COST), set()
    evaluator = simulator({D: {"y": [0, 1] * 500}})
    for threshold in (0.3, 0.46, 0.465, 0.5):
        test = rate.at_most(threshold)
        e, p = evaluator.run(test, ev.to_p(test, sharp=True))
        disagree = p.p <= 0.05 and not e.rejects(0.05)
        assert ("The e-value for this null asks for more evidence" in repr(p)) == disagree
        explained.add(disagree)
    assert explained == {True, False}


def test_a_one_sided_sharp_p_value_is_half_the_level_at_which_the_estimate_excludes_the_null():
    rate, evaluator = ev.mean(D.binary("y")).private(COST), simulator({D: {"y": [0, 1] * 500}})
    low = evaluator.run(ev.estimate(rate, 0.96)).low
    one, two = (
        evaluator.run(ev.to_p(t, sharp=True)) for t in (rate.at_most(low), rate.equals(low))
    )
    assert (one.p, two.p) == pytest.approx((0.02, 0.04), rel=0.02)


def monitor():
    found = ev.Monitor(mean(D).private(COST).at_most(3), simulator({}))
    found.update(1, {"x": [1, 2, 3] * 50})
    return found


def predictor():
    scores = ev.conformal(D.bounded("x", 1, 9), 50, method="rank").private(COST)
    return simulator({D: {"x": [1, 2, 3] * 50}}).run(scores)


@pytest.mark.parametrize(
    "ask",
    [
        lambda confidence: ev.invert_to_ci(mean(D), confidence),
        lambda confidence: ev.estimate(mean(D), confidence),
        lambda confidence: ev.estimate(cells(D), confidence),
        lambda confidence: monitor().interval(confidence),
        lambda confidence: predictor().threshold(confidence),
        lambda confidence: predictor().sets([1.0], confidence),
    ],
)
def test_a_confidence_below_a_half_gives_one_warning_at_the_callers_line(ask):
    with pytest.warns(ev.DataWarning, match="only 5% confidence.*confidence=0.95$") as raised:
        ask(0.05)
    assert [each.filename for each in raised] == [__file__]
    with warnings.catch_warnings(action="error"):
        ask(0.5)


def test_an_estimand_knows_its_scale_and_its_null_value():
    arms = [ev.mean(part.binary("y")) for part in D.partition("arm", [0, 1])]
    adjusted, fit = [cells(D).adjusted(a=a) for a in (0, 1)], ev.regression(cells(D), ["a"])
    expected = {
        ("difference", 0): [ev.difference(*arms), ev.difference(*adjusted), fit, fit["a=1"]],
        ("ratio", 1): [ev.ratio(*arms), ev.odds_ratio(*arms), ev.odds_ratio(*adjusted)],
        (None, None): [arms[0], fit["intercept"], cells(D), FAMILIES["ratio"](D)],
    }
    for pair, families in expected.items():
        for question in (q._question for each in families for q in (each, ev.estimate(each))):
            assert (question.effect_scale, question.null_value) == pair
