"""The tallies of models and life tables match their definitions on every engine."""

import datetime as dt
import functools
import math
import random
import warnings
from fractions import Fraction

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import evalgebra as ev
from evalgebra.data.grouping_columns import classifier
from evalgebra.data.requested_sums import (
    ONE,
    BernsteinColumn,
    FractionalCounts,
    LifeTableCounts,
    LinearBinning,
    Moments,
    PerCellRequest,
)
from evalgebra.tables.plan.summands import Arithmetic, BernsteinSummands
from evalgebra.tables.tally import tally
from tests.support import PEOPLE, D, exact, releases, simulator
from tests.tables import oracle
from tests.tables.conftest import BACK_ENDS

COST = ev.PureDP(1)
EDGES = (0.0, 0.1, 1.0, 2.5)
ARM, SITE = classifier("arm", [0, 1]), classifier("site", ["A", "B"])
BY_ROW_AND_BY_PERSON = pytest.mark.parametrize("data", [D, PEOPLE], ids=["rows", "people"])


@functools.cache
def synthetic(people=150):
    """People with one to three rows, which mostly agree. Times lie on and beside the edges."""
    rng = random.Random(2)
    ties = [-1 + (rng.randrange(ONE) + 0.5) * 3.3 / ONE for _ in range(12)]
    days = [dt.date(2024, 2, 27) + dt.timedelta(days=n) for n in range(5)]
    choices = {
        "x": [*(math.nextafter(x, way) for x in ties for way in (-9, x, 9)), -7.0, math.inf],
        "w": [0.0, 0.3, 1.7, 5.0, 9.0],
        "y": [0.0, 1.0, 0.0, 1.0, 0.5, 2.0],
        "time": [*(math.nextafter(t, way) for t in EDGES for way in (-9, t, 9)), 0.5, math.inf],
        "arm": [0, 1, 0, 1, 2],
        "site": ["A", "B", "A", "B", "C"],
        "start": days[:3],
        "end": days[1:],
    }
    rows = []
    for person in range(people):
        usual = {name: rng.choice(values) for name, values in choices.items()}
        for _ in range(rng.choice([1, 1, 2, 3])):
            changed = {n: rng.choice([*v, None]) for n, v in choices.items() if rng.random() < 0.2}
            rows.append(
                usual | changed | {"id": person} | {rng.choice([*choices, *"?" * 30]): None}
            )
    rng.shuffle(rows)
    return pa.table({name: [row[name] for row in rows] for name in (*choices, "id")})


def requests_of(data):
    x, weight = (
        BernsteinColumn(data.bounded("x", -1, 2.3), 4),
        BernsteinColumn(data.bounded("w", 0, 5), 2),
    )
    life = LifeTableCounts(data.numeric("time"), data.binary("y"), EDGES)
    return [
        PerCellRequest(Moments(data.binary("y")), (ARM,), (x,)),
        PerCellRequest(
            Moments(x.column), (), (BernsteinColumn(data.bounded("time", 0, 2), 3), weight)
        ),
        PerCellRequest(life, ()),
        PerCellRequest(life, (ARM,), (x,)),
    ]


def check_tallies(bind, requests):
    answers = tally(bind(synthetic()), requests)
    assert all(answer.any() for answer in answers.values())
    oracle.check(answers, synthetic().to_pylist(), requests)


@pytest.mark.usefixtures("small_batches")
@pytest.mark.parametrize("back_end", [*BACK_ENDS, "csv"])
class TestEveryEngine:
    @BY_ROW_AND_BY_PERSON
    def test_matches_the_oracle(self, bind, data):
        days = data.numeric(ev.col("end") - ev.col("start"))
        dated = LifeTableCounts(days, data.binary("site", true="A"), (1.0, 2.0, 3.0))
        check_tallies(bind, [*requests_of(data), PerCellRequest(dated, (ARM,))])

    @BY_ROW_AND_BY_PERSON
    def test_matches_the_oracle_alongside_other_requests_and_slices(self, bind, data):
        first, second = data.partition("site", ["A", "B"])
        x = data.bounded("x", -1, 2.3)
        others = [
            Moments(x),
            LinearBinning(x, 8),
            PerCellRequest(FractionalCounts(data.categorical("arm", [0, 1])), (SITE,)),
        ]
        sliced = [*requests_of(first)[::3], *requests_of(second)[::3]]
        check_tallies(bind, [*others, *sliced, requests_of(data.between("w", 0, 2))[2]])

    def test_matches_the_oracle_for_formulas_of_a_person(self, bind):
        ever, longest = (
            PEOPLE.binary((ev.col("y") == 1).any()),
            PEOPLE.numeric(ev.col("time").max()),
        )
        total = BernsteinColumn(PEOPLE.bounded(ev.col("w").sum(), 0, 12), 2)
        arm = classifier(ev.col("arm").min(), [0, 1])
        outcomes = Moments(ever), LifeTableCounts(longest, ever, EDGES)
        check_tallies(bind, [PerCellRequest(each, (arm,), (total,)) for each in outcomes])


FIXED = st.integers(0, ONE) | st.sampled_from([0, 1, 2, ONE // 2, ONE - 1, ONE])


@given(
    st.integers(0, 2), FIXED, st.lists(st.tuples(FIXED, st.integers(2, 12)), min_size=1, max_size=2)
)
@example(2, 1, [(ONE - 1, 12), (1, 12)])
def test_a_persons_parts_are_the_bernstein_polynomials_and_add_up_exactly(outcome_degree, y, axes):
    summands = BernsteinSummands(outcome_degree, tuple(degree for _, degree in axes))
    axes = [(y, outcome_degree), *axes] if outcome_degree else axes
    values = [np.array([float(q)]) for q, _ in axes]
    parts = np.ravel(summands(values, Arithmetic(np.ceil, np.floor)))
    assert parts.min() >= 0
    assert (parts == parts.round()).all()
    assert parts.sum() == ONE
    wanted = [Fraction(ONE)]
    for q, n in axes:
        p = Fraction(q, ONE)
        basis = [math.comb(n, k) * p**k * (1 - p) ** (n - k) for k in range(n + 1)]
        wanted = [part * each for part in wanted for each in basis]
    # Each step of the recursion, and each division, rounds by at most 1.
    slack = sum(n + 1 for _, n in axes)
    assert max(abs(int(found) - each) for found, each in zip(parts, wanted, strict=True)) <= slack


@BY_ROW_AND_BY_PERSON
@pytest.mark.parametrize("outcome", ["rate", "mean", "life table"])
def test_pooling_over_continuous_columns_and_weights_gives_the_ordinary_tally(data, outcome):
    def statistic(family):
        return releases(family.private(COST))[0].statistic

    table = synthetic().drop_null()
    by = {"x": ev.Continuous(-1, 2.3), "arm": [0, 1], "w": ev.Continuous(0, 5, 3)}
    if outcome == "life table":
        plain = detailed = ev.survival(data.numeric("time"), data.binary("y"), EDGES)
    else:
        column = data.binary("y") if outcome == "rate" else data.bounded("time", 0, 2)
        plain, detailed = ev.mean(column), ev.mean(column, weights=data.bounded("w", 0, 9))
    ordinary, continuous = statistic(plain.by(arm=[0, 1])), statistic(detailed.by(by))
    sums = exact(continuous, table).reshape(continuous.shape)
    pooled = sums.sum(axis=(0, *range(2, sums.ndim - 1)))
    assert pooled.all()
    assert pooled.ravel().tolist() == exact(ordinary, table).tolist()


def curve(data, time="t", **event):
    life = ev.survival(data.numeric(time), data.binary("died", **event), [0, 1, 2])
    return ev.approximate(life.private(COST))


def warnings_of(expression, source, data=D):
    with warnings.catch_warnings(record=True, action="always") as raised:
        simulator({data: source}).run(expression)
    assert all(each.category is ev.DataWarning for each in raised)
    return [str(each.message) for each in raised]


TRIAL = {"id": [1, 1, 2, 3], "t": [-99.0, 0.0, 1.5, 9.0], "died": [0, 1, 0, 1]}


@BY_ROW_AND_BY_PERSON
def test_a_negative_time_is_warned_of_and_each_remedy_works(data):
    (message,) = warnings_of(curve(data), TRIAL, data)
    assert "some times in t are negative" in message
    assert "filter(col('t') >= 0)" in message
    assert "99" not in message
    assert not warnings_of(curve(data), ev.Recoded(TRIAL, {"t": {"missing": [-99]}}), data)
    assert not warnings_of(curve(data.filter(ev.col("t") >= 0)), TRIAL, data)


def test_dates_in_the_wrong_order_refuse_a_strict_run_before_any_charge(tmp_path):
    path = tmp_path / "trial.csv"
    path.write_text("start,end,died\n2024-01-01,2024-01-02,1\n2024-01-01,2024-01-03,0\n")
    evaluator = ev.Evaluator({D: path}, COST, strict=True)
    with pytest.raises(ev.DataError, match="order of the subtraction"):
        evaluator.run(curve(D, ev.col("start") - ev.col("end")))
    assert evaluator.spent.epsilon(0) == 0
    evaluator.run(curve(D, ev.col("end") - ev.col("start")))
    assert evaluator.spent.epsilon(0) == 1


def test_an_event_and_a_continuous_column_get_the_usual_checks():
    coded = {"t": [0.5, 1.0, 1.5], "died": [1, 2, 2]}
    (message,) = warnings_of(curve(D), coded)
    assert "'died' is read as binary but holds values other than 0 and 1" in message
    assert not warnings_of(curve(D, true=2), coded)
    cells = ev.mean(D.binary("died", true=2)).by(t=ev.Continuous(18, 90)).private(COST)
    (message,) = warnings_of(ev.approximate(ev.logistic(cells, ["t"])), coded)
    assert "no value of column 't' lies from 18 to 90" in message
