"""Formulas, partitions of people, cells and joint moments match the oracle on every engine."""

import datetime as dt
import math
import random

import mpmath
import numpy as np
import pyarrow as pa
import pytest

from evalgebra import Ranges, col
from evalgebra.data.dataset import Dataset, entry_cohort
from evalgebra.data.formula_tree import MAX_DEPTH
from evalgebra.data.grouping_columns import classifier
from evalgebra.data.requested_sums import (
    FractionalCounts,
    Histogram,
    LinearBinning,
    Moments,
    PairedMoments,
    PerCellRequest,
    Rows,
)
from evalgebra.tables.tally import tally
from tests.tables import oracle

ROWS, PEOPLE = Dataset("synthetic"), Dataset("synthetic", unit="id")
X, Y, N, SITE, DAY = map(col, ["x", "y", "n", "site", "day"])
MARCH = dt.date(2024, 3, 1)


@pytest.fixture(params=["lists", "lazy", "duckdb", "dask", "spark"])
def back_end(request):
    """The other sources differ only in how they read values, and then use one of these engines."""
    return request.param


def synthetic(size=300, seed=2):
    rng = random.Random(seed)

    def column(choices, dtype=None):
        return pa.array(rng.choices([*choices, None], k=size), dtype)

    plain = [rng.uniform(-3, 9) for _ in range(12)]
    return pa.table(
        {
            "id": column(range(size // 3), pa.int64()),
            "x": column([*plain, 0.0, -0.0, 0.1, 0.3, 1.0, math.inf, -math.inf, math.nan]),
            "y": column([*plain, 0.0, 1.0]),
            "n": column(range(4), pa.int64()),
            "arm": column([0, 0, 0, 1, 1, 2], pa.int64()),
            "flag": column([True, False]),
            "site": column(["A", "B", "it's", "NA"]),
            "day": column([MARCH + dt.timedelta(days) for days in range(6)]),
        }
    )


def check_tallies(bind, requests):
    table = synthetic()
    oracle.check(tally(bind(table), requests), table.to_pylist(), requests)


def test_formulas_of_a_row_match_the_oracle(bind):
    exact = [
        X + Y * 0.1 - N,
        X / 3,
        7 / X,
        X / Y,
        X * 0,
        (X - X).fill_missing(Y),
        (-X).abs().clip(0.5, 2),
        (X > 1) * Y + (Y <= X) + (N != 2) + (X * 0 >= 0),
        (X < 1) & (SITE == "it's"),
        ~(N.is_in([0, 3]) | col("flag")),
        (N / Y).is_missing() | SITE.is_missing() | DAY.is_missing() | X.is_missing(),
        (N * 2).is_in([4, 0]).fill_missing(True),
        (DAY > MARCH) & (DAY <= "2024-03-04") | (DAY == MARCH),
        DAY < "2024-03-03",
    ]
    check_tallies(bind, [Rows((ROWS.numeric(formula),)) for formula in exact])


@pytest.mark.parametrize("data", [ROWS, PEOPLE], ids=["rows", "people"])
def test_a_formula_can_be_used_wherever_a_column_name_can(bind, data):
    slices = [
        data.filter(X > Y),
        data.filter(~(X > Y)).between(Y / N, 0, 2),
        *data.partition(N * col("arm"), [2, 0]),
    ]
    requests = [Moments(each.bounded(Y.log(), -1, 2)) for each in slices]
    requests += [
        Moments(data.binary(N + 1, true=2)),
        LinearBinning(data.bounded(X * Y, 0, 9), 8),
        Histogram(data.bounded(X * Y, 0, 9), (1.0, 4.0)),
        FractionalCounts(data.categorical(N - 1, [2, -1, 0])),
    ]
    check_tallies(bind, requests)


def test_aggregates_of_a_persons_rows_match_the_oracle(bind):
    values = [X.sum(), X.mean(), X.max(), (X / N).min(), (Y > 5).any(), X.sum() / (N > 0).sum()]
    check_tallies(bind, [Rows((PEOPLE.where(arm=0).numeric(value),)) for value in values])


def test_slices_by_a_persons_aggregate_match_the_oracle(bind):
    slices = [
        PEOPLE.filter(Y.max() > 6).where(arm=0),
        PEOPLE.where(arm=0).filter(Y.max() > 6),
        *PEOPLE.partition(N.max(), [3, 2]),
    ]
    requests = [Moments(each.bounded((Y > 1).sum(), 0, 3)) for each in slices]
    check_tallies(bind, [*requests, Histogram(slices[0].bounded(Y.min(), 0, 9), (3.0,))])


def test_partitions_that_drop_or_assign_shared_people_match_the_oracle(bind):
    slices = [
        *PEOPLE.partition("arm", [1, 0], shared="drop"),
        *PEOPLE.partition("arm", [1, 0], shared="earliest", time="day"),
        *PEOPLE.where(site="A").partition("arm", [2, 1, 0], shared="earliest", time="x")[1:],
    ]
    check_tallies(bind, [Moments(each.bounded("y", 0, 9)) for each in slices])


def test_entry_windows_match_the_oracle(bind):
    arm = PEOPLE.partition("arm", [0, 1], shared="drop")[0]
    slices = [
        entry_cohort(arm, "day", MARCH, "2024-03-02"),
        entry_cohort(arm, "day", "2024-03-02", "2024-03-05"),
        entry_cohort(PEOPLE, "day", MARCH, "2024-03-03", dt.timedelta(days=2)),
        entry_cohort(PEOPLE, "n", 1, 3, follow_up=1),
    ]
    check_tallies(bind, [Moments(each.bounded("y", 0, 9)) for each in slices])


@pytest.mark.parametrize("data", [ROWS, PEOPLE], ids=["rows", "people"])
def test_cells_and_joint_moments_match_the_oracle(bind, data):
    by = classifier("arm", [1, 0]), classifier(Y * 2, Ranges([-math.inf, 1, 12]))
    dated = (classifier("day", Ranges([MARCH, "2024-03-03", "2024-03-06"])),)
    requests = [
        PerCellRequest(Moments(data.bounded("x", 0, 9)), by),
        PerCellRequest(FractionalCounts(data.categorical("site", ["B", "A", "it's"])), by[:1]),
        PerCellRequest(
            FractionalCounts(data.categorical("n", range(4))), (classifier(col("id") * 0, [0]),)
        ),
        *(
            PerCellRequest(Moments(each.binary("flag")), dated)
            for each in data.partition("n", [1, 2])
        ),
        PairedMoments(data.bounded("x", -1, 5), data.bounded("y", 0, 9)),
        PairedMoments(data.where(arm=0).binary("flag"), data.where(arm=0).bounded(N * Y, 0, 9)),
    ]
    check_tallies(bind, requests)


def test_a_log_is_accurate_and_has_the_same_bits_everywhere(bind):
    rng = np.random.default_rng(0)
    powers = np.ldexp([[1.0], [math.sqrt(2)]], [-1074, -1022, -1, 0, 1, 49, 1023]).ravel()
    edges = [np.nextafter(powers, direction) for direction in (5e-324, powers, math.inf)]
    extremes = [np.finfo(float).max, math.inf]
    x = np.concatenate(
        [*edges, extremes, rng.uniform(0.5, 2, 300), np.exp(rng.uniform(-700, 700, 300))]
    )
    request = Rows((ROWS.numeric("x"), ROWS.numeric(X.log())))
    ours, in_memory = (tally(t, [request])[request] for t in (bind(pa.table({"x": x})), {"x": x}))
    assert sorted(ours.T.tolist()) == sorted(in_memory.T.tolist())
    assert in_memory.shape[1] == len(x)
    for value, log in in_memory.T.tolist():
        true = float(mpmath.log(value))
        assert log == true or abs(log - true) <= 2 * math.ulp(true)


@pytest.mark.parametrize("scale", [1e-310, 1e-12, 1, 1e300])
def test_a_persons_sum_is_accurate_in_any_order(scale):
    rng = np.random.default_rng(0)
    x = rng.normal(size=2000) * rng.choice([1, 1e-3, 1e3], 2000) * scale
    person, request = rng.integers(600, size=2000), Rows((PEOPLE.numeric(X.sum()),))
    found = [
        tally({"id": person[order], "x": x[order]}, [request])[request][0][np.argsort(order)]
        for order in (np.arange(2000), rng.permutation(2000))
    ]
    assert np.array_equal(*found)
    for each, total in zip(person, found[0], strict=True):
        person_values = x[person == each]
        tolerance = math.ulp(total) + len(person_values) * np.abs(person_values).max() * 2.0**-64
        assert abs(total - math.fsum(person_values)) <= tolerance * (len(person_values) > 1)


def test_the_deepest_formula_makes_a_query_of_modest_size(bind):
    formula = X
    for _ in range(MAX_DEPTH // 4):
        formula = (formula * Y + 1).abs().fill_missing(N)
    check_tallies(bind, [Moments(ROWS.bounded(formula, 0, 9))])
