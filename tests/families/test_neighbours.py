"""Adding or removing a unit changes no statistic by more than its noise is calibrated for."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import evalgebra as ev
from evalgebra.data.requested_sums import MAX_ROWS, ONE
from evalgebra.testing import find_counterexample
from tests.families.catalogue import (
    catalogue,
    in_one_block,
    sensitivity_used,
    table,
    worst_neighbours,
)
from tests.support import COST, PEOPLE, D, exact, releases, simulator

NAMES = list(catalogue(D))
PRIVATE = {
    data: {n: raw.private(COST) for n, raw in catalogue(data).items()} for data in (D, PEOPLE)
}
UNUSUAL_VALUES = [math.nan, None, math.inf, -math.inf, -1e300, 1e300]
ROW = st.fixed_dictionaries(
    {
        "y": st.sampled_from([0, 1, 0, 1, 0.3, 7, *UNUSUAL_VALUES]),
        "x": st.one_of(st.sampled_from([-1, 1, 3, *UNUSUAL_VALUES]), st.floats(-2, 4)),
        "c": st.sampled_from(["u", "v", "w", "other", None]),
        "arm": st.sampled_from([0, 1, 2]),
    }
)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("data", [D, PEOPLE], ids=["rows", "people"])
@given(drawn=st.data())
@settings(max_examples=15)
def test_adding_a_unit_stays_within_the_sensitivity(name, data, drawn):
    unit = st.lists(ROW, min_size=1, max_size=1 if data is D else 4)
    units = drawn.draw(st.lists(unit, max_size=3)) * drawn.draw(st.sampled_from([1, 30]))
    assert (
        sensitivity_used(PRIVATE[data][name], table(units), table([drawn.draw(unit), *units])) <= 1
    )


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("data", [D, PEOPLE], ids=["rows", "people"])
def test_extreme_neighbours_come_close_to_the_sensitivity_and_never_exceed_it(name, data):
    worst = sensitivity_used(PRIVATE[data][name], *worst_neighbours(PRIVATE[data][name]))
    # Conformal levels use the paper's Proposition 4.3, which is loose by a factor of more than 2.
    assert (0.25 if name == "conformal levels" else 0.51) < worst <= 1


@pytest.mark.parametrize("name", NAMES)
def test_a_person_with_every_kind_of_row_stays_within_the_sensitivity(name):
    rows = [{"y": y, "x": x, "c": "u", "arm": 0} for y, x in itertools.product((0, 1), (0.5, 2, 3))]
    assert sensitivity_used(PRIVATE[PEOPLE][name], table([]), table([rows])) <= 1


def test_conformal_levels_have_the_bound_of_proposition_4_3_at_the_public_size():
    (sensitivity,) = PRIVATE[D]["conformal levels"].validity.sensitivities
    assert sensitivity.value == pytest.approx(2 * (3 / 1) / (3 + 1))


@pytest.mark.parametrize("name", NAMES)
def test_the_search_finds_no_counterexample(name):
    assert find_counterexample(PRIVATE[D][name], tries=60, max_rows=30) is None


@pytest.mark.parametrize("name", ["discrete ratio", "continuous ratio"])
def test_a_likelihood_ratio_is_private_when_a_row_is_replaced(name):
    rows = [{"y": y, "x": x, "c": "u", "arm": 0} for y, x in ((0, 0.3), (1, -9))]
    assert 0.99 < sensitivity_used(PRIVATE[D][name], table([[rows[0]]]), table([[rows[1]]])) <= 1


@pytest.mark.parametrize("name", ["binary leaf", "bounded leaf"])
def test_rounding_at_the_row_limit_stays_within_the_margin(name):
    (release,) = releases(PRIVATE[D][name])
    (request,), (coordinate,) = release.statistic.requests, release.coordinates
    rng = np.random.default_rng(0)
    for _ in range(20):
        counts = rng.multinomial(MAX_ROWS - 1, rng.dirichlet(np.ones(request.bins + 1)))
        counts = counts // 9 + (MAX_ROWS // 2) * (
            np.arange(len(counts)) == (len(counts) - 1) * (name == "binary leaf")
        )
        for knot in (0, request.bins):
            more = counts + (np.arange(len(counts)) == knot)
            old, new = (
                release.statistic.compute({request: c * float(ONE)}, None) for c in (counts, more)
            )
            assert abs(new - old) * release.calibration.base_noise.scale <= coordinate.noise.scale


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("value", ["empty", None, 1])
@pytest.mark.parametrize("data", [D, PEOPLE], ids=["rows", "people"])
def test_empty_missing_and_constant_tables_give_an_answer(name, value, data):
    rows = (
        [] if value == "empty" else [[{"y": value, "x": value, "c": value and "u", "arm": 0}]] * 5
    )
    expr = PRIVATE[data][name]
    if expr._question.why_approximate:
        found = simulator({data: table(rows)}).run(ev.approximate(expr))
        assert {(row.low, row.high) for row in found} == {(0, 1)}
        return
    expr = ev.estimate(expr) if name.endswith("by cell") else expr
    result = simulator({data: table(rows)}).run(
        expr.equals([0.2, 0.3, 0.5]) if name == "counts" else expr
    )
    assert "nan" not in repr(result)
    if isinstance(result, ev.Evidence):
        assert math.isfinite(result.log_e)


@pytest.mark.parametrize("name", NAMES)
def test_the_order_of_rows_changes_nothing(name):
    rng = np.random.default_rng(1)
    rows = {
        "y": rng.integers(2, size=300),
        "x": rng.normal(1, 1, 300),
        "arm": rng.integers(2, size=300),
    }
    rows |= {"c": rng.choice(["u", "v", "w"], 300), "id": rng.integers(90, size=300)}
    order = rng.permutation(300)
    for release in releases(PRIVATE[PEOPLE][name]):
        old = exact(release.statistic, rows, in_one_block)
        new = exact(
            release.statistic, {key: column[order] for key, column in rows.items()}, in_one_block
        )
        # A caller's function may add the people up in any order.
        assert new == pytest.approx(
            old, rel=1e-12 if "custom" in name or "blocks" in name else 0, abs=0
        )
