"""The reported privacy loss, checked by brute force over every possible person."""

import datetime as dt
import itertools
import random
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import evalgebra as ev
from evalgebra.data.dataset import region_of
from evalgebra.privacy import accountant
from evalgebra.privacy.population_regions import RegionIndex
from tests.support import COST, PEOPLE, D, simulator

ROWS = [dict(zip("abc", values, strict=True)) for values in itertools.product(range(3), repeat=3)]
COLUMN = st.sampled_from("abc")
STEP = st.one_of(
    st.tuples(st.just("where"), COLUMN, st.integers(0, 2)),
    st.tuples(
        st.just("between"), COLUMN, st.sampled_from([(0, 1), (0, 2), (1, 3), (2, 3), (0.5, 2)])
    ),
    st.tuples(
        st.just("part"),
        COLUMN,
        st.tuples(st.sampled_from([(0, 1, 2), (2, 1, 0)]), st.integers(0, 2)),
    ),
)
TABLES = [("d", None), ("d", "jan"), ("d", "feb"), ("e", None)]
CHARGE = st.tuples(
    st.sampled_from([TABLES[0]] * 4 + TABLES), st.lists(STEP, max_size=3), st.integers(1, 9)
)


def symbol(table, steps, unit=None):
    dataset = ev.Dataset(table[0], unit)
    dataset = dataset if table[1] is None else dataset.batch(table[1])
    for kind, column, value in steps:
        if kind == "where":
            dataset = dataset.where(**{column: value})
        elif kind == "between":
            dataset = dataset.between(column, *value)
        else:
            dataset = dataset.partition(column, value[0])[value[1]]
    return dataset


def is_in_slice(steps, rows):
    """Whether any of one person's rows is left in the slice."""
    for kind, column, value in steps:
        if kind == "where":
            rows = [row for row in rows if row[column] == value]
        elif kind == "between":
            rows = [row for row in rows if value[0] <= row[column] < value[1]]
        else:
            keys, index = value
            earlier = any(row[column] in keys[:index] for row in rows)
            rows = [] if earlier else [row for row in rows if row[column] == keys[index]]
    return bool(rows)


def max_individual_loss(charges, persons):
    def within(table):
        return max(
            sum(n for t, steps, n in charges if t == table and is_in_slice(steps, p))
            for p in persons
        )

    whole, january, february, other = map(within, TABLES)
    return whole + max(january, february) + other


def leaves(charges, unit=None):
    return [
        ev.mean(symbol(table, steps, unit).binary("y"))
        .private(ev.RDP(2, n), label=str(i))
        .at_most(0.5)
        for i, (table, steps, n) in enumerate(charges)
    ]


ONE_ROW = [[row] for row in ROWS]


@given(st.lists(CHARGE, min_size=1, max_size=10))
@settings(max_examples=300)
def test_the_loss_for_rows_is_the_maximum_over_all_possible_rows(charges):
    reported, true = ev.mix(*leaves(charges)).cost.rdp(2), max_individual_loss(charges, ONE_ROW)
    assert reported >= true
    if all(any(is_in_slice(steps, p) for p in ONE_ROW) for _, steps, _ in charges):
        assert reported == true


@given(st.lists(CHARGE, min_size=1, max_size=8))
def test_the_loss_for_people_is_at_least_the_maximum_over_possible_people(charges):
    persons = [*ONE_ROW, *map(list, itertools.combinations(ROWS, 2)), ROWS]
    assert ev.mix(*leaves(charges, "id")).cost.rdp(2) >= max_individual_loss(charges, persons)


@given(st.lists(CHARGE, min_size=1, max_size=10), st.integers(1, 3))
def test_the_ledger_adds_up_across_runs_as_within_one(charges, per_run):
    tests = leaves(charges)
    empty = {"a": [], "b": [], "c": [], "y": []}
    evaluator = simulator({symbol(table, []): empty for table in TABLES}, ev.RDP(2, 100))
    for start in range(0, len(tests), per_run):
        evaluator.run(tests[start : start + per_run])
        so_far = ev.mix(*tests[: start + per_run]).cost.rdp(2)
        assert evaluator.remaining.epsilon == 100 - so_far
    assert evaluator.spent.rdp(2) == so_far


@given(st.lists(CHARGE, min_size=1, max_size=10), st.integers(0, 20))
def test_a_search_that_reaches_its_work_limit_still_gives_an_upper_bound(charges, work):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(accountant, "_BASE_WORK", work)
        patch.setattr(accountant, "_WORK_PER_BOX", 0)
        reported = ev.mix(*leaves(charges)).cost.rdp(2)
    assert max_individual_loss(charges, ONE_ROW) <= reported <= sum(n for _, _, n in charges)


def test_the_search_finishes_on_many_overlapping_slices():
    rng = random.Random(0)
    slices = [
        D.where(**{f"c{rng.randrange(150)}": rng.randrange(2) for _ in range(3)})
        for _ in range(600)
    ]
    everyone_zero = sum(all(step.key == 0 for step in each.steps) for each in slices)
    assert (
        everyone_zero
        <= accountant.max_individual_loss((region_of(s), Fraction(1)) for s in slices)
        < 600
    )


@given(st.lists(CHARGE, max_size=8), CHARGE)
@settings(max_examples=300)
def test_the_region_index_finds_an_overlap_exactly_when_there_is_one(members, candidate):
    regions = [region_of(symbol(table, steps)) for table, steps, _ in members]
    index, new = RegionIndex(), region_of(symbol(*candidate[:2]))
    for region in regions:
        index.add(region, True)
    assert bool(index.overlapping(new)) == any(region.overlaps(new) for region in regions)


JAN, FEB, MAR = (dt.date(2024, month, 1) for month in (1, 2, 3))


def leaf(dataset):
    return ev.mean(dataset.binary("y")).at_most(0.5).private(COST)


@pytest.mark.parametrize(
    ("a", "b"),
    [
        (D.where(k="a"), D.where(k="b")),
        (D.where(k=1), D.between("k", 0, 1)),
        (D.between("k", 18, 65), D.between("k", 65, float("inf"))),
        (D.between("t", JAN, FEB), D.between("t", "2024-02-01", MAR)),
        (D.between("t", JAN, FEB), D.where(t=FEB)),
        (D.batch(1).where(k=1), D.where(k=1).batch(2)),
        PEOPLE.where(site="A").partition("k", [0, 1]),
        (D.batch("9" * 30 + "1"), D.batch("9" * 30 + "2")),
        (PEOPLE.batch("jan"), PEOPLE.batch("feb")),
    ],
)
def test_disjoint_slices_can_be_multiplied_and_are_charged_once(a, b):
    assert (leaf(a) * leaf(b)).cost.rdp(2) == 0.5


@pytest.mark.parametrize(
    ("a", "b"),
    [
        *[(D.where(k=1), D.where(k=same, j=0)) for same in (1.0, True, "1", "yes")],
        (D.where(k="07"), D.where(k="7")),
        (D.where(k="Yes"), D.where(k="true")),
        (D.where(k=" a"), D.where(k="a", j=0)),
        (D.where(k=0), D.where(K=1)),
        (D.between("k", 0, 2), D.between("k", 1.999, 3)),
        (D.between("t", JAN, "2024-02-01T00:00:01"), D.where(t=FEB)),
        (D.between("t", JAN, FEB), D.between("t", "2024-02-01T00:00+01:00", MAR)),
        (D, D.batch(1)),
        (D.where(k=0), D.batch(1).where(k=1)),
        (D.batch(1), D.batch("1").where(k=0)),
        (D.batch(7), D.batch("07")),
        (D.batch(1), D.batch("1.0")),
        (D.batch(JAN), D.batch("2024-01-01 00:00:00")),
        (D.batch(1), ev.Dataset("e").batch(2)),
        (D.where(k=0), ev.Dataset("e").where(k=1)),
        (PEOPLE.where(k=0), PEOPLE.where(k=1)),
        (PEOPLE.partition("k", [0, 1])[0], PEOPLE.partition("k", [1, 0])[0]),
        (PEOPLE.where(j=0).partition("k", [0, 1])[1], PEOPLE.partition("k", [0, 1])[0]),
    ],
)
def test_slices_that_may_overlap_are_charged_twice_and_cannot_be_multiplied(a, b):
    assert ev.mix(leaf(a), leaf(b)).cost.rdp(2) == 1
    with pytest.raises(ev.InvalidComposition, match="share people"):
        leaf(a) * leaf(b)


def test_an_empty_slice_does_not_multiply_with_itself():
    nobody = leaf(D.where(k=0).where(k=1))
    with pytest.raises(ev.InvalidComposition):
        nobody * nobody


@pytest.mark.parametrize(
    "slices", [(D, D.where(k=0)), (D, ev.Dataset("e")), (D.where(k=0), D.where(k=1))]
)
def test_a_raw_mixture_is_one_release_charged_to_everyone_in_it(slices):
    once = ev.mix(*(ev.mean(each.binary("y")).at_most(0.5) for each in slices)).private(COST)
    assert once.cost.rdp(2) == 0.5
    assert [ev.mix(once, leaf(each)).cost.rdp(2) for each in slices] == [1, 1]
