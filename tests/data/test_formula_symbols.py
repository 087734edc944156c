"""Formulas as symbols: their kinds, limits, text and stored form."""

import datetime as dt
import hashlib
import pickle

import numpy as np
import pytest
from hypothesis import given, reject, settings
from hypothesis import strategies as st

import evalgebra as ev
from evalgebra import col
from evalgebra.algebra import codec
from evalgebra.data.columns import zero_one_status
from evalgebra.data.dataset import entry_cohort, region_of
from evalgebra.data.formula_parser import parse_formula
from evalgebra.data.formulas import variable_of
from evalgebra.data.grouping_columns import classifier
from evalgebra.data.requested_sums import Moments, PerCellRequest
from evalgebra.data.slice_wording import describe_slice
from tests.support import COST, PEOPLE, D

X, Y = col("x"), col("y")
TEXTS = st.text("ab '\"`\\.(é\n", min_size=1, max_size=4).filter(str.strip)
COLUMNS = st.one_of(st.sampled_from(["x", "not", "in", "log", "a.b", "1", "ﬁ"]), TEXTS).map(col)
CONSTANTS = st.floats(-1e15, 1e15)
LEAVES = st.one_of(
    COLUMNS,
    st.builds(lambda c, key: c == key, COLUMNS, TEXTS | st.dates()),
    st.builds(lambda c, time: c >= time, COLUMNS, st.datetimes()),
    st.builds(lambda c, key: c.is_in([key, "z"]), COLUMNS, TEXTS),
)
OPERATIONS = [
    *(f"a {sign} b" for sign in ["+", "-", "*", "/", "<", ">=", "==", "!=", "&", "|"]),
    *("k - a", "a / k", "k <= a", "-a", "~a", "a ** 2", "a.is_in([k])", "a.clip(-1, 2)"),
    *("a.fill_missing(b)", "a.fill_missing(True)", "a.log()", "a.is_missing()", "a.sum()"),
]


def combined(operation, a, b, k):
    try:
        return eval(operation)
    except TypeError:
        return a
    except ValueError:
        reject()


FORMULAS = st.recursive(
    LEAVES,
    lambda f: st.builds(combined, st.sampled_from(OPERATIONS), f, f, CONSTANTS),
    max_leaves=9,
)


@settings(derandomize=True, database=None, max_examples=120, deadline=None)
@given(FORMULAS)
def test_text_source_pickle_and_ledger_all_give_the_formula_back(formula):
    tree = variable_of(formula)
    assert variable_of(parse_formula(str(formula))) == tree
    assert variable_of(eval(repr(formula), {"col": col, "datetime": dt})) == tree
    assert variable_of(pickle.loads(pickle.dumps(formula))) == tree
    assert codec.decode(codec.encode(tree)) == tree


@pytest.mark.parametrize(
    ("text", "formula"),
    [
        ("x >= 30 & y < 2 | ~x == 1", (X >= 30) & (Y < 2) | ~(X == 1)),
        ("x or y and not x", X | (Y & ~X)),
        ("1 - x - y / 2 / x", 1 - X - Y / 2 / X),
        ("-x^2 * (1/4)", -(X * X) * 0.25),
        ('col("x").abs().sum() > -1', abs(X).sum() > np.int8(-1)),
        ("Sepal.Length.log()", col("Sepal.Length").log()),
        ("x == true", X == 1),
    ],
)
def test_parsed_text_equals_the_formula_built_in_python(text, formula):
    assert variable_of(parse_formula(text)) == variable_of(formula)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x >", "ends where"),
        ("x = 1", "write =="),
        ("body mass > 1", "backticks"),
        ("x == 'a", "never closed"),
        ("1 + 2", "must read a column"),
        ("x / (1 / 0)", "by 0"),
        ("x in [a]", "in quotes"),
        ("1 < x < 2", "is a condition"),
        ("x + 1 and y", "needs a condition"),
        ("x + 'a'", "not text"),
        ("x ^ 0.5", "whole number"),
        ("x > 1e999", "finite"),
        ("log(x, 2)", "takes 1"),
        ("open('notes')", "unknown"),
        ("x.__class__()", "unknown"),
        ("(" * 5000 + "x" + ")" * 5000, "nested"),
        ("x" + " + x" * 65, "nested 64"),
        ("x" * 100_001, "characters"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_text_names_its_cause(text, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        parse_formula(text)


def doubled(times):
    return X if not times else (half := doubled(times - 1)) + half


@pytest.mark.parametrize(
    ("build", "error", "cause"),
    [
        (lambda: 1 < X < 2, TypeError, "no truth value"),
        (lambda: X > 1 & Y, TypeError, "parentheses"),
        (lambda: X & Y > 1, TypeError, "parentheses"),
        (lambda: ~(X + 1), TypeError, "needs a condition"),
        (lambda: D.filter(X + 1), TypeError, "needs a condition"),
        (lambda: D.filter("x > 1"), TypeError, "needs a condition"),
        (lambda: X + 1 == "a", TypeError, "not text"),
        (lambda: X == None, TypeError, "is_missing"),  # noqa: E711
        (lambda: X == 2**53 + 1, ValueError, "as text"),
        (lambda: X - X.mean(), TypeError, "mixes"),
        (lambda: X.sum().max(), TypeError, "already"),
        (lambda: doubled(9), ValueError, "256 operations"),
        (lambda: D.bounded(X.sum(), 0, 1), ValueError, "unit="),
        (lambda: D.partition(X > 1, ["a"]), TypeError, "True or False"),
        (lambda: D.between(X + 1, "2024-01-01", "2024-02-01"), TypeError, "numbers"),
        (lambda: PEOPLE.partition("a", [1], shared="last"), ValueError, "shared"),
        (lambda: PEOPLE.partition("a", [1], shared="earliest"), ValueError, "time="),
        (lambda: PEOPLE.partition("a", [1], time="t"), ValueError, "time="),
        (lambda: entry_cohort(PEOPLE, "t", 0, 1, dt.timedelta(1)), TypeError, "number"),
        (lambda: entry_cohort(entry_cohort(PEOPLE, "t", 0, 1), "t", 0, 1), ValueError, "already"),
        (lambda: ev.Ranges([1, 1]), ValueError, "ascend"),
        (lambda: ev.Ranges([1, "2024-01-01"]), TypeError, "all numbers"),
        (
            lambda: PerCellRequest(Moments(D.binary("y")), (classifier("k", range(400)),) * 2),
            ValueError,
            "100,000 cells",
        ),
    ],
)
def test_bad_formulas_name_their_cause(build, error, cause):
    with pytest.raises(error, match=cause):
        build()


def test_a_formula_is_part_of_a_releases_identity():
    columns = [D.binary("x"), D.binary(X > 1), D.binary(X > 2), D.binary("x > 1"), D.binary(X)]
    releases = [ev.mean(column).private(COST) for column in columns]
    assert len(set(releases)) == 4
    assert releases[0] == releases[-1]
    assert D.filter(X > 1).where(a=1).filter(Y < 2) == D.filter(Y < 2).filter(~~(X > 1)).where(a=1)
    assert PEOPLE.filter(X.any()).where(a=1) != PEOPLE.where(a=1).filter(X.any())


def test_the_stored_form_of_each_slicing_step_is_unchanged():
    rows = PEOPLE.filter((X.log() > 1) | col("s").is_in(["a"]))
    part = rows.partition("arm", [0, 1], shared="earliest", time="t")[1]
    cut = entry_cohort(part.filter(X.sum() >= 2), "t", 0, 7, 3)
    recorded = codec.canonical(codec.encode((cut, region_of(cut)))) + repr(cut)
    assert hashlib.sha256(recorded.encode()).hexdigest()[:16] == "031d54a6d6754700"


def test_a_binary_columns_values_are_classed_as_proved_assumed_or_averaged():
    known = {
        "proved": [D.binary("x", "a"), D.binary(X > 1), PEOPLE.binary(X.any())],
        "assumed": [D.binary("x"), D.binary(X * Y), PEOPLE.binary(X.max())],
        "averaged": [PEOPLE.binary("x"), PEOPLE.binary("x", "a"), PEOPLE.binary(X > 1)],
    }
    assert {word: set(map(zero_one_status, each)) for word, each in known.items()} == {
        word: {word} for word in known
    }


def test_an_explicit_per_person_mean_gives_a_narrower_interval():
    rng = np.random.default_rng(0)
    table = {PEOPLE.unit: np.arange(200_000) // 40, "x": rng.random(200_000) < 0.4}
    old, new = (ev.mean(PEOPLE.binary(name)) for name in ("x", X.mean()))
    wide, narrow = (ev.without_privacy(each, {PEOPLE: table}) for each in (old, new))
    assert 0.4 in narrow
    assert wide.high - wide.low > 4 * (narrow.high - narrow.low)
    assert "binary(col('x').mean())" in old.private(COST).explain()
    assert "Narrower" not in new.private(COST).explain()


def test_slices_and_partition_rules_are_described_in_words():
    part = PEOPLE.between("age", 18, 65).partition("arm", ["old", "new"], shared="drop")[1]
    description = describe_slice(part.filter(~(X.sum() > 2)).batch(7))
    assert description.endswith("(batch 7) where 18 <= age < 65 and arm = new and not (sum(x) > 2)")
    assumptions = " ".join(ev.mean(part.bounded(X.sum(), 0, 9)).validity.assumptions)
    assert "by sum(x) over their rows" in assumptions
    assert "several parts of arm is left out" in assumptions
    first = ev.mean(PEOPLE.partition("arm", [0, 1])[0].binary("x"))
    assert "first listed" in " ".join(first.validity.assumptions)
    assert str(first.validity).endswith("for mean(binary('x')) in d where arm = 0")
