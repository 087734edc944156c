"""Any expression without a Python function can be written as TOML and loaded back unchanged."""

import datetime as dt
import subprocess
import sys
import tomllib

import attrs
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import evalgebra as ev
from evalgebra.algebra import codec
from evalgebra.algebra.nodes import Node, rewrite
from evalgebra.data.formula_tree import alias_of
from evalgebra.spec.parser.datasets import READ_OPTIONS, RECODE_KEYS
from evalgebra.spec.study import Study
from evalgebra.spec.toml_syntax import toml_pairs
from evalgebra.tables.parsing.recoding import Recode, Recoded
from tests.families.catalogue import NOT_IN_STUDY_FILES
from tests.spec.studies import from_catalogue, node_names


class NoHarm(ev.Hypothesis): ...


COST, BETS = ev.RDP(2, 0.5), ev.Bets.uniform(0.3, points=7)
DATA = ev.Dataset("data")
A, B = DATA.partition("arm", ["a", "b"])
PEOPLE = ev.Dataset("people", unit="id")
RATE, AGE = ev.mean(DATA.binary("y")), ev.mean(DATA.bounded("age", -1.5, 1e20), expected_size=50)
ARMS = ev.mean(A.binary("y"), expected_size=10), ev.mean(B.binary("y"))
GAP = ev.difference(*ARMS)
MEDIAN = ev.quantile(DATA.bounded("age", 0, 110), 0.5)
TAIL = ev.quantile(DATA.numeric("x"), 0.9, edges=[-1, 0.25])
SPLIT = ev.frequencies(DATA.categorical("day", [dt.date(2024, 1, 1), dt.date(2024, 1, 2)]))
SCORES = ev.conformal(DATA.bounded("score", 1, 100), min_size=30)
RATIOS = [
    ev.likelihood_ratio(arm.numeric("x"), stats.poisson(2), stats.poisson(mu=3), hypothesis=NoHarm)
    for arm in (A, B)
]
X = ev.col("x")
SLICES = [
    DATA.where(k=1).where(k="1").where(day=dt.date(2024, 2, 29)),
    DATA.between("x", float("-inf"), 3).between("x", 0, 1e-7).batch(7),
    DATA.between("t", "2024-01-01T00:00:00.000001", "2024-02-01T03:00:00+02:00"),
    PEOPLE.where(z=1).partition("arm", [2, 1])[1].where(a=1).partition("site", ["x"])[0],
    ev.Dataset("where_1").where(**{'a "b".c\n': "é\\"}),
    DATA.filter((X >= 30) & ev.col("a `b`").is_in(["it's", 'a "c"'])).filter(~(X == 2)),
    DATA.between(X / ev.col("z"), 1, 2).partition(X * 2, [4, 2])[1].partition(~(X > 1), [1])[0],
    PEOPLE.filter(X > 0).filter(X.sum() > 2).where(k=1).partition(X.max(), [1, 2])[0],
    PEOPLE.partition("arm", [0, 1], shared="drop")[1].partition(X > 1, [0, 1])[0],
    PEOPLE.partition("arm", [0, 1], shared="earliest", time="day")[0],
    PEOPLE.partition("arm", [0, 1], shared="earliest", time=X * -1)[0],
]

CATALOGUE = from_catalogue(DATA)
EXAMPLES = {
    "leaf": AGE.equals(3).private(COST),
    "condition": ev.invert_to_ci(ev.mean(DATA.binary(X.log() > 1)).private(COST)),
    "a person's share": ev.invert_to_ci(ev.mean(PEOPLE.binary(X.mean())).private(COST)),
    "a name like a formula": ev.invert_to_ci(ev.mean(DATA.binary("x > 1")).private(COST)),
    "bets": AGE.at_least(3, bets=BETS).private(ev.ZCDP(0.1), label="again"),
    "mechanism": RATE.at_most(0.5).private(COST, mechanism="laplace"),
    "untempered": RATE.at_most(0.5, bets=ev.Bets.uniform(0.6)).private(ev.PureDP(1), temper=False),
    "tally": AGE.private(ev.ApproxDP(1, 1e-9)).at_most(2, bets=BETS, hypothesis=NoHarm),
    "interval": ev.invert_to_ci(AGE.private(COST), 0.999),
    "grid": ev.invert_to_ci(RATE.on_grid(5, bets=BETS).private(COST)),
    "raw difference": GAP.at_most(0.1, bets=BETS).private(COST),
    "difference": ev.invert_to_ci(GAP.private(COST)),
    "uneven arms": ev.difference(ARMS[0].private(COST), ARMS[1].private(ev.PureDP(1))).equals(0),
    "raw quantile": MEDIAN.at_most(110).private(COST),
    "raw unbounded quantile": TAIL.at_least(7).private(COST),
    "quantile": ev.invert_to_ci(MEDIAN.private(COST)),
    "quantile with edges": TAIL.private(COST).equals(0),
    "raw frequencies": SPLIT.equals([0.1, 0.9]).private(COST),
    "frequencies": SPLIT.private(COST).equals([0.1, 0.9], hypothesis=NoHarm),
    "conformal": SCORES.private(COST),
    "conformal levels": SCORES.on_grid(4).private(COST),
    "ratios": RATIOS[0].private(COST) * RATIOS[1].private(ev.PureDP(1)),
    "raw combination": ev.mix(RATIOS[0] * RATIOS[1], RATIOS[0], weights=[0.3, 0.7]).private(COST),
    "p-value": ev.to_p(ev.mix(*(RATE.private(COST).at_most(t) for t in (0.1, 0.2, 0.3)))),
    "discoveries": ev.e_bh([RATIOS[0].private(COST), RATE.private(COST).at_most(0.1)], 0.2),
} | {repr(each): ev.invert_to_ci(ev.mean(each.binary("y", "on")).private(COST)) for each in SLICES}


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_expression_comes_back_equal(load, name):
    study = Study(ev.ZCDP(5), {name: EXAMPLES[name]})
    assert load(study.to_toml()).expressions == study.expressions


@pytest.mark.parametrize("name", CATALOGUE)
def test_each_entry_of_the_catalogue_comes_back_equal(load, name):
    loaded = load(Study(ev.ZCDP(5), {name: CATALOGUE[name]}).to_toml())
    assert loaded.expressions[name]._question == CATALOGUE[name]._question


HEAVY = ((ev.col("kg").alias("weight") / (X * X).alias("it's")).alias("bmi") >= 30).alias("obese")
OLD = ev.col("years").alias("age")
ALIASED = {
    "column": ev.mean(DATA.binary(HEAVY)),
    "inner": ev.mean(DATA.binary(HEAVY & ~(OLD > 65).alias("old") | (OLD == "unknown"))),
    "filter": ev.mean(DATA.filter(~HEAVY).filter(OLD > 1).binary("y")),
    "between": ev.mean(DATA.between(OLD, 18, 65).between(OLD * 12, 0, 900).binary("y")),
    "partition": ev.mean(
        PEOPLE.partition(HEAVY, [0, 1], shared="earliest", time=OLD)[1].binary("y")
    ),
    "by": RATE.by({HEAVY: [0, 1], OLD * 12: ev.Ranges([0, 600, 1200])}),
}


def aliases_in(expression):
    found = set()
    rewrite(expression._question, lambda value: found.add(alias_of(value)) or value)
    return found - {None}


@pytest.mark.parametrize("name", ALIASED)
def test_every_alias_comes_back(load, name):
    question = ev.estimate(ALIASED[name].private(COST))
    loaded = load(Study(COST, {name: question}).to_toml()).expressions[name]
    assert loaded == question
    assert aliases_in(loaded) == aliases_in(question) != set()
    assert loaded.validity == question.validity


def test_every_node_is_in_the_catalogue():
    """A new node needs a form, and an entry of the catalogue that uses it."""
    nodes = {
        name
        for name, kind in codec._KINDS.items()
        if isinstance(kind, type) and issubclass(kind, Node)
        if kind.__module__.startswith("evalgebra.")
    }
    assert nodes - node_names(CATALOGUE.values()) == NOT_IN_STUDY_FILES


def test_every_read_option_has_a_key():
    assert {"path", *READ_OPTIONS} == set(attrs.fields_dict(ev.File)) | {"recode"}
    assert set(RECODE_KEYS) == set(attrs.fields_dict(Recode))


def test_read_options_come_back_equal(load, tmp_path):
    file = ev.File(tmp_path / "a.csv", serial_dates=1900, short_rows=True, names=["x", "y"])
    source = Recoded(file, {"x": {"missing": [9, "UNK"], "case": "upper"}, "y": {"blank": 0}})
    assert load(Study(COST, {}, {DATA: source}).to_toml()).data == {DATA: source}


def test_generated_names_do_not_replace_given_ones(load):
    low, high = (RATE.private(COST).at_most(t) for t in (0.1, 0.2))
    study = Study(COST, {"first": ev.mix(low, high), "test_1": high, "twice": high})
    assert load(study.to_toml()).expressions == study.expressions


def test_a_graph_that_is_reused_at_fifty_levels_stays_small(load):
    level = RATE.private(COST).at_most(0.1)
    for _ in range(50):
        level = ev.mix(level, level)
    text = Study(COST, {"top": level}).to_toml()
    assert text.count("[tests.") == 51
    assert load(text).expressions == {"top": level}
    assert len(load(text.replace('run = ["top"]', "")).expressions) == 51


def test_a_chain_that_no_file_could_load_is_refused_when_written():
    first, *others = (
        ev.mean(part.binary("y")).private(COST).at_most(0.1)
        for part in DATA.partition("k", range(1200))
    )
    for other in others:
        first *= other
    with pytest.raises(ev.SpecError, match="nested more than 100 deep"):
        Study(COST, {"chain": first}).to_toml()


def test_a_function_cannot_be_written():
    own = ev.from_p_value(lambda x: 1.0, DATA.numeric("x"), blocks=5, null="none", name="own")
    with pytest.raises(ev.SpecError, match="calls a Python function"):
        Study(COST, {"own": own.private(COST)}).to_toml()


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({DATA: "a.csv", DATA.batch(1): ev.File("b.csv", decimal=",")}, "same read options"),
        ({DATA: "a.csv", ev.Dataset("data", unit="id"): "b.csv"}, "same unit"),
    ],
)
def test_data_that_a_file_cannot_tell_apart_is_refused(data, message):
    with pytest.raises(ev.SpecError, match=message):
        Study(COST, {}, data).to_toml()


def test_data_is_not_bound_to_a_slice():
    with pytest.raises(ValueError, match="not to the slice"):
        Study(COST, {}, {A: "a.csv"})


@given(st.text(), st.text() | st.floats(allow_nan=False) | st.dates() | st.datetimes())
def test_any_key_and_value_is_spelt_as_toml(key, value):
    (line,) = toml_pairs({key: [value]})
    assert line.isprintable()
    assert tomllib.loads(line) == {key: [value]}


def test_importing_the_study_type_is_cheap():
    slow = "{'typer', 'rich', 'polars', 'scipy.stats'}"
    code = f"import sys, evalgebra.spec.study; print(sorted({slow} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_an_empty_part_loaded_from_a_file_is_accepted_by_a_strict_run(tmp_path):
    trial = ev.Dataset("trial")
    _, empty = trial.partition("arm", ["new", "old"])
    rate = ev.estimate(ev.mean(empty.binary("harm")).private(COST))
    (tmp_path / "study.toml").write_text(Study(COST, {"rate": rate}).to_toml())
    loaded = Study.load(tmp_path / "study.toml").expressions["rate"]
    evaluator = ev.Evaluator({trial: {"arm": ["new"] * 2, "harm": [0, 1]}}, COST, strict=True)
    assert loaded == rate
    assert evaluator.run(loaded).confidence == 0.95
