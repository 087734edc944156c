"""Slices that are charged as disjoint share nobody, and one person adds at most one unit."""

import datetime as dt
import itertools
import math
import random

import numpy as np
import pytest

from evalgebra import Ranges, col
from evalgebra.data.dataset import Dataset, entry_cohort, region_of
from evalgebra.data.grouping_columns import classifier
from evalgebra.data.requested_sums import (
    ONE,
    FractionalCounts,
    Moments,
    PairedMoments,
    PerCellRequest,
)
from evalgebra.tables.tally import tally

ROWS, PEOPLE = Dataset("synthetic"), Dataset("synthetic", unit="id")
X, Y, SITE, DAY = map(col, ["x", "y", "site", "day"])
DAYS = [dt.date(2024, 1, day) for day in (1, 2, 3)]
COLUMN_VALUES = {
    "x": [0, 1, 2, math.inf, None],
    "y": [0, 1, 2, None],
    "site": ["a", "b", "c", None],
    "day": [*DAYS, None],
}
BOTH = (X > 0) & (SITE == "a")
CONDITIONS = [
    *(X < 1, X <= 1, X > 1, X >= 1, X == 1, X != 1, X.is_in([0, 2]), X.is_missing()),
    *(X < Y, X >= Y, X / Y > 1, X / Y < 1, X.fill_missing(2) > 1, BOTH, (X < 1) | (Y < 1)),
    *(SITE == "b", SITE.is_in(["a", "c"]), DAYS[1] > DAY, DAYS[1] >= DAY, DAYS[1] == DAY),
]
PERSON_CONDITIONS = [X.sum() > 1, X.sum() <= 1, X.max() < 1, (X.min() < 1) & BOTH.any(), BOTH.any()]


def slices_of(data):
    found = [data, data.where(x=1), data.where(site="a"), data.between("x", 1, 2)]
    found += [data.filter(c) for each in CONDITIONS for c in (each, ~each)]
    found += data.partition(X + Y, [1, 2])
    for window in itertools.combinations(DAYS, 2):
        found += [
            entry_cohort(data.where(y=1), "day", *window),
            entry_cohort(data, "day", *window, 1),
        ]
    found += [entry_cohort(data, "x", 0, 1), entry_cohort(data, "y", 1, 2)]
    rules = [{}, {"shared": "drop"}, *({"shared": "earliest", "time": t} for t in ("day", "x"))]
    for parent in (data, data.where(y=0), data.filter(Y > 0)) if data.unit else ():
        found += [parent.filter(c) for each in PERSON_CONDITIONS for c in (each, ~each)]
        found += [parent.between(X.sum(), 0, 1), *parent.partition(X.max(), [0, 1])]
        for keys, rule in itertools.product((["a", "b"], ["b", "a"]), rules):
            found += parent.partition("site", keys, **rule)
    return list(dict.fromkeys(found))


def people(rng, data, count):
    rows = [i for i in range(count) for _ in range(rng.randint(1, 4) if data.unit else 1)]
    columns = {name: rng.choices(values, k=len(rows)) for name, values in COLUMN_VALUES.items()}
    return columns | {"id": rows}


@pytest.mark.parametrize("data", [ROWS, PEOPLE], ids=["rows", "people"])
def test_slices_that_are_charged_as_disjoint_share_nobody(data):
    slices, table = slices_of(data), people(random.Random(0), data, 3000)
    everyone = (classifier("id", range(3000)),)
    requests = [PerCellRequest(Moments(each.binary("id")), everyone) for each in slices]
    answers = tally(table, requests)
    inside = np.array([answers[request][::3] for request in requests])
    shared = inside @ inside.T
    pairs = itertools.product(enumerate(map(region_of, slices)), repeat=2)
    disjoint = [(i, j) for (i, a), (j, b) in pairs if not a.overlaps(b)]
    assert len(disjoint) > 100
    assert [(slices[i], slices[j]) for i, j in disjoint if shared[i, j] or i == j] == []


@pytest.mark.parametrize(
    ("a", "b"),
    [
        *((ROWS.filter(each), ROWS.filter(~each)) for each in CONDITIONS),
        *((PEOPLE.filter(each), PEOPLE.filter(~each)) for each in PERSON_CONDITIONS),
        (ROWS.filter(X < Y), ROWS.filter(X >= Y)),
        (ROWS.filter(BOTH), ROWS.where(site="b")),
        (ROWS.filter(X > 2), ROWS.between("x", 0, 2)),
        (ROWS.between(X / Y, 0, 1), ROWS.filter(X / Y >= 1)),
        (PEOPLE.filter(X.sum() > 1), PEOPLE.between(X.sum(), 0, 1)),
        PEOPLE.partition("site", ["a", "b"], shared="earliest", time="day"),
        (
            entry_cohort(PEOPLE.where(y=1), "day", *DAYS[:2], 5),
            entry_cohort(PEOPLE, "day", *DAYS[1:]),
        ),
    ],
)
def test_slices_that_a_user_expects_to_be_disjoint_are_proved_so(a, b):
    assert not region_of(a).overlaps(region_of(b))


@pytest.mark.parametrize("data", [ROWS, PEOPLE], ids=["rows", "people"])
def test_one_more_person_adds_just_their_own_term(data):
    by = classifier("site", ["a", "b"]), classifier(X + Y, Ranges([0, 2, 4]))
    amount = data.bounded(Y.sum() if data.unit else Y.log(), 0, 4)
    cells, shares = (
        PerCellRequest(Moments(amount), by),
        PerCellRequest(FractionalCounts(data.categorical("y", [0, 1])), by),
    )
    counted = [Moments(each.bounded(amount.name, 0, 4)) for each in slices_of(data)[::7]]
    counted += [PairedMoments(amount, data.bounded("x", 0, 2))]
    requests, rng = [cells, shares, *counted], random.Random(1)
    others = people(rng, data, 12)
    before = tally(others, requests)
    for _ in range(12):
        added = people(rng, data, 1)
        added["id"] = [99] * len(added["id"])
        after = tally({name: added[name] + others[name] for name in others}, requests)
        alone = tally(added, requests)
        assert all(np.array_equal(after[each], before[each] + alone[each]) for each in requests)
        assert alone[cells][::3].sum() <= 1
        assert alone[shares].sum() in (0, ONE)
        assert all(alone[each][0] <= 1 and alone[each].max() <= ONE for each in counted)


@pytest.mark.parametrize(
    ("rule", "share", "unbiased"),
    [
        ({}, 0.5, False),
        ({"shared": "drop"}, 0.5, True),
        ({"shared": "drop"}, 0.1, False),
        ({"shared": "earliest", "time": "visit"}, 0.1, True),
    ],
)
def test_which_rules_for_people_in_both_arms_are_unbiased_under_the_null(rule, share, unbiased):
    """Frequent visitors buy more, and a tenth of visits are randomised to an arm again."""
    rng, users = np.random.default_rng(0), 60_000
    frequent = rng.random(users) < 0.3
    user = np.repeat(np.arange(users), np.where(frequent, 8, 1))
    own, reassigned = (rng.random(size) < share for size in (users, len(user)))
    arm = np.where(rng.random(len(user)) < 0.1, reassigned, own[user])
    table = {"id": user, "arm": arm, "x": frequent[user], "visit": rng.random(len(user))}
    requests = [Moments(part.binary("x")) for part in PEOPLE.partition("arm", [0, 1], **rule)]
    (m, a, _), (n, b, _) = tally(table, requests).values()
    z = (a / m - b / n) / ONE / math.sqrt(0.3 * 0.7 * (1 / m + 1 / n))
    assert abs(z) < 3 if unbiased else abs(z) > 10
