"""Products and mixtures of e-values: their values, their costs, and what is refused."""

import copy
import math
import pickle

import numpy as np
import pytest

import evalgebra as ev
from tests.support import COST, PEOPLE, D, releases, simulator

Y = ev.mean(D.binary("y"))
RAW = Y.at_most(0.3)
PRIVATE = RAW.private(COST)
A, B = (ev.mean(part.binary("y")).at_most(0.3) for part in D.partition("k", [0, 1]))
TABLE = {"y": [1, 0, 1, 1, 0, 1] * 5, "z": [0] * 30, "k": [0, 1] * 15}


class NoHarm(ev.Hypothesis): ...


class NoGain(ev.Hypothesis): ...


def exact_result(raw):
    return ev.without_privacy(raw, {D: TABLE})


def test_products_mixtures_and_p_values_follow_their_formulas():
    a, b = exact_result(A).e, exact_result(B).e
    assert exact_result(A * B).e == pytest.approx(a * b)
    assert exact_result(ev.mix(A, B, weights=[0.25, 0.75])).e == pytest.approx(a / 4 + 3 * b / 4)
    assert exact_result(ev.mix(A, B, weights=[0, 1])).e == pytest.approx(b)
    assert exact_result(ev.to_p(A)).p == pytest.approx(1 / a)
    assert exact_result(ev.to_p(Y.at_most(0.99))).p == 1


def test_a_huge_e_value_is_kept_on_the_log_scale():
    data = {D: {"y": np.ones(100_000)}}
    evidence, p = simulator(data).run(PRIVATE, ev.to_p(PRIVATE))
    assert evidence.log_e > 1e5
    assert (evidence.e, p.log_p) == (math.inf, -evidence.log_e)
    assert 0 < p.p < 1e-300
    assert "inf" not in repr(evidence) + repr(p)


def test_a_raw_combination_has_the_largest_sensitivity_of_its_parts():
    small_bets = ev.mean(D.where(k=1).binary("y")).at_most(0.3, bets=ev.Bets.uniform(0.1))
    for combined in (ev.mix(small_bets, A), small_bets * A):
        (sensitivity,) = combined.private(COST).validity.sensitivities
        assert sensitivity.value == pytest.approx(math.log(10))


def test_a_release_is_identified_by_its_statistic_and_noise_and_not_by_its_use():
    tally = releases(Y.private(COST))
    assert releases(ev.mean(D.binary("y"), expected_size=9).private(COST).at_least(0.1)) == tally
    assert releases(Y.private(ev.RDP(2.0, 0.50), "gaussian", temper=False)) == tally
    assert releases(Y.at_most(0.3, hypothesis=NoHarm).private(COST)) == releases(PRIVATE)
    assert ev.mix(A, B).private(COST) == ev.mix(B, A).private(COST)
    others = [
        Y.private(COST, label="again"),
        Y.private(COST, "laplace"),
        Y.private(ev.ZCDP(0.25)),
        ev.mean(D.binary("y", true=0)).private(COST),
        ev.mean(D.bounded("y", 0, 1)).private(COST),
        ev.mean(PEOPLE.binary("y")).private(COST),
        ev.mean(D.batch(1).binary("y")).private(COST),
    ]
    assert len({tally, *map(releases, others)}) == 8


def test_one_release_is_charged_once_however_often_it_is_used():
    family = Y.private(COST)
    assert ev.mix(family.at_most(0.1), family.at_most(0.2), PRIVATE, PRIVATE).cost.rdp(2) == 1


@pytest.mark.parametrize(
    "expr",
    [
        RAW,
        Y,
        Y.private(COST),
        ev.to_p(ev.mix(PRIVATE, (A * B).private(COST))),
        Y.on_grid(5).private(COST),
    ],
)
def test_expressions_are_frozen_values(expr):
    for duplicate in (pickle.loads(pickle.dumps(expr)), copy.deepcopy(expr)):
        assert (duplicate, hash(duplicate), type(duplicate)) == (expr, hash(expr), type(expr))
    with pytest.raises(AttributeError):
        expr._question = None


def test_repr_reads_like_the_source():
    expr = ev.to_p(
        ev.mix(PRIVATE, A.private(COST, "laplace", label="x") * B.private(COST), weights=[0.1, 0.9])
    )
    assert eval(repr(expr), vars(ev)) == expr


def test_a_raw_expression_has_no_finite_cost():
    assert RAW.cost.rdp(2) == RAW.cost.epsilon(1e-6) == math.inf


def test_different_quantities_combine_only_under_one_named_hypothesis():
    z = ev.mean(D.binary("z"))
    with pytest.raises(ev.InvalidComposition, match="hypothesis="):
        ev.mix(RAW, z.at_most(0.3))
    both = ev.mix(*(m.at_most(0.3, hypothesis=NoHarm) for m in (Y, z))).private(COST)
    assert "NoHarm" in both.validity.null
    assert "proportion with y" in both.validity.null
    assert "proportion with z" in both.validity.null
    assert any("conjunction" in line for line in both.validity.assumptions)
    assert any("Declared: NoHarm" in line for line in both.validity.assumptions)


def test_two_hypotheses_that_share_a_name_do_not_combine():
    duplicate = type("NoHarm", (ev.Hypothesis,), {"__module__": "elsewhere"})
    with pytest.raises(ev.InvalidComposition, match="elsewhere"):
        ev.mix(Y.at_most(0.3, hypothesis=NoHarm), Y.at_most(0.3, hypothesis=duplicate))


def test_a_contradictory_null_is_refused_at_any_depth():
    ev.mix(Y.at_most(0.3), Y.at_least(0.3))
    deep = ev.mix(ev.mix(Y.at_least(0.1), Y.at_most(0.3)), A).private(COST)
    with pytest.raises(ev.InvalidComposition, match="contradicts"):
        ev.mix(deep, Y.private(COST).equals(0.4))


def test_overlap_is_seen_through_mixtures_and_after_a_term_is_reused():
    a, b = A.private(COST), B.private(COST)
    both = a * b
    for _ in range(2):
        with pytest.raises(ev.InvalidComposition):
            both * a
    mixed = ev.mix(a, PRIVATE)
    with pytest.raises(ev.InvalidComposition):
        mixed * b
    assert a * b == both == b * a


def test_a_run_cannot_mix_rows_and_people_as_units():
    with pytest.raises(ev.InvalidComposition, match="unit"):
        simulator({}).run(PRIVATE, ev.mean(PEOPLE.binary("y")).private(COST))


INTERVAL = ev.invert_to_ci(Y.private(COST))


@pytest.mark.parametrize(
    ("program", "advice"),
    [
        (lambda: simulator({}).run(RAW), r"\.private\(cost\)"),
        (lambda: simulator({}).run(ev.to_p(RAW)), r"\.private\(cost\)"),
        (lambda: A * B.private(COST), "is raw"),
        (lambda: ev.mix(PRIVATE, RAW), "is raw"),
        (lambda: ev.e_bh([PRIVATE, RAW]), "is raw"),
        (lambda: PRIVATE.private(COST), "already private"),
        (lambda: Y.private(COST).private(COST), "already private"),
        (lambda: Y.private(COST).at_most(0.1).private(COST), "already private"),
        (lambda: PRIVATE + PRIVATE, "mix"),
        (lambda: sum([RAW, RAW]), "mix"),
        (lambda: PRIVATE * 2.0, "weights="),
        (lambda: np.float64(2) * RAW, "weights="),
        (lambda: ev.to_p(PRIVATE) * ev.to_p(PRIVATE), "not an e-value"),
        (lambda: ev.mix(INTERVAL, INTERVAL), "not an e-value"),
        (lambda: ev.product([A, B]), r"\*e_values"),
        (lambda: ev.to_p(INTERVAL), "not an e-value"),
        (lambda: ev.invert_to_ci(PRIVATE), "not a family"),
        (lambda: RAW.private(0.5), "RDP"),
        (
            lambda: ev.mix(Y.at_most(0.1, hypothesis=NoHarm), Y.at_most(0.1, hypothesis=NoGain)),
            "NoGain",
        ),
        (lambda: ev.mix(Y.at_most(0.1, hypothesis=NoHarm), RAW), "no hypothesis"),
        (lambda: Y.at_most(0.1, hypothesis="NoHarm"), "class NoHarm"),
        (lambda: ev.without_privacy(PRIVATE, {D: TABLE}), "leave out"),
        (lambda: bool(PRIVATE), "rejects"),
    ],
)
def test_ill_typed_programs_are_refused_at_run_time_with_advice(program, advice):
    with pytest.raises(TypeError, match=advice):
        program()


@pytest.mark.parametrize("weights", [[1], [0.5, 0.6], [-1, 2], [math.nan, 1], [0, 0]])
def test_bad_weights_are_refused(weights):
    with pytest.raises(ValueError, match="weights"):
        ev.mix(A, B, weights=weights)


def test_explain_shows_noise_bias_cost_and_a_cheaper_way():
    text = ev.mix(PRIVATE, Y.at_most(0.2).private(COST)).explain()
    scale = math.sqrt(2) * math.log(10)
    assert f"Gaussian noise of scale {scale:.3g}, bias {scale**2 / 2:.3g}" in text
    assert "Cost: RDP(order=2, epsilon=1)" in text
    assert "Cheaper: mean(" in text
    assert "Cheaper: mix the raw" in text
    assert "Cheaper" not in (A.private(COST) * B.private(COST)).explain()
    assert "tempered" in RAW.private(ev.PureDP(1)).explain()


def test_names_are_escaped_in_a_notebook():
    markup = ev.Dataset("<script>x</script>")
    expr = ev.mean(markup.binary("y")).private(COST, label="<b>").at_most(0.1)
    for shown in (expr, simulator({markup: TABLE}).run(expr)):
        assert "<script>" not in shown._repr_html_()
        assert "<b>" not in shown._repr_html_()
        assert "&lt;script&gt;" in shown._repr_html_()


def test_control_characters_in_names_are_escaped():
    dataset = ev.Dataset("\x1b[2J")
    expr = ev.mean(dataset.binary("y")).private(COST).at_most(0.1)
    shown = [
        expr.explain(),
        repr(expr),
        repr(expr.validity),
        repr(simulator({dataset: TABLE}).run(expr)),
    ]
    assert [text for text in shown if "\x1b" in text or "\\x1b" not in text] == []


def test_a_product_of_ten_thousand_leaves_runs_and_is_charged_once():
    size = 10_000
    whole, *rest = (
        ev.mean(p.binary("y")).at_most(0.5).private(COST) for p in D.partition("k", range(size))
    )
    for factor in rest:
        whole = whole * factor
    assert whole.cost.rdp(2) == 0.5
    assert pickle.loads(pickle.dumps(whole)) == whole
    assert len(whole.explain()) + len(repr(whole)) < 30_000
    evaluator = simulator({D: {"k": np.arange(size), "y": np.ones(size)}}, COST)
    per_leaf = ev.without_privacy(Y.at_most(0.5), {D: {"y": [1]}}).log_e
    assert evaluator.run(whole).log_e / size == pytest.approx(
        per_leaf - math.log(10) ** 2, abs=0.15
    )
    with pytest.raises(ev.InvalidComposition):
        whole * rest[5_000]


@pytest.mark.parametrize("start", [RAW, PRIVATE])
def test_a_graph_that_reuses_itself_at_fifty_levels_stays_small(start):
    expr = start
    for _ in range(50):
        expr = ev.mix(expr, ev.mix(expr, expr))
    private = expr.private(COST) if start is RAW else expr
    assert private.cost.rdp(2) == 0.5
    assert len(private.explain()) < 100_000
    assert pickle.loads(pickle.dumps(private)) == private
    assert simulator({D: TABLE}).run(private).log_e == pytest.approx(
        simulator({D: TABLE}).run(PRIVATE).log_e, abs=0.01
    )
