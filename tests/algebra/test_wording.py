"""A result's first line, the names that `alias` gives, and how results display together."""

import math
import pickle

import numpy as np
import pytest

import evalgebra as ev
from evalgebra.data.formula_parser import parse_formula
from evalgebra.data.formula_tree import Derived

COST, TRIAL = ev.PureDP(1), ev.Dataset("trial")
RNG = np.random.default_rng(0)
TABLE = {
    "arm": ["new", "old"] * 1_000,
    "sex": RNG.integers(0, 2, 2_000),
    "ill": RNG.integers(0, 2, 2_000),
    "bmi": RNG.uniform(18, 42, 2_000),
    "time": RNG.exponential(3_000, 2_000),
}
ILL, BMI = TRIAL.binary("ill"), TRIAL.bounded("bmi", math.log(0.25), 50)
ARMS = TRIAL.partition("arm", ["new", "old"])
CELLS = ev.mean(ILL).by(arm=["old", "new"], sex=[0, 1]).private(COST)
OBESE, YEARS = ev.col("bmi") >= 30, ev.col("time") / 365.25


def evaluator(ledger=None):
    return ev.Evaluator({TRIAL: TABLE}, ev.PureDP(20), ledger, ev.SeededNoise(0))


def life_table(time):
    table = ev.survival(TRIAL.numeric(time), ILL, edges=[0, 2, 5])
    return table.by(arm=["old", "new"]).private(COST)


def effect(sex):
    return ev.difference(CELLS.cell(arm="new", sex=sex), CELLS.cell(arm="old", sex=sex))


TITLES = {
    "Risk ratio of ill, new vs old": ev.ratio(*(ev.mean(a.binary("ill")) for a in ARMS)),
    "Mean difference of bmi, new vs old": ev.difference(
        *(ev.mean(arm.bounded("bmi", 0, 50)) for arm in ARMS)
    ),
}
TITLES = {title: family.private(COST) for title, family in TITLES.items()} | {
    "Adjusted odds ratio of ill, sex = 1 vs 0": ev.logistic(CELLS, ["arm", "sex"]).exp()["sex=1"],
    # Beside an interaction, a coefficient is no longer the effect of its column.
    "Odds ratio of ill for the term sex=1 where arm=old": ev.logistic(
        CELLS, ["arm", "sex", "arm:sex"]
    ).exp()["sex=1"],
    "Difference in risk difference of ill (arm = new vs old), sex = 1 vs 0": ev.difference(
        effect(1), effect(0)
    ),
    "Hazard ratio of ill, new vs old": ev.cox(life_table(YEARS), ["arm"]).exp()["arm=new"],
    "Survival at time 5 (event: ill), by arm": life_table(YEARS).at(5),
    "5-year survival (event: ill), by arm": life_table(YEARS.alias("years")).at(5),
    "Wald test of the null that the term sex in the logistic regression of ill has no effect": (
        ev.logistic(CELLS, ["sex"]).test("sex")
    ),
}


@pytest.mark.parametrize(("title", "quantity"), TITLES.items(), ids=TITLES)
def test_the_first_line_names_the_finding_and_says_that_it_is_approximate(title, quantity):
    first, second, *_ = repr(evaluator().run(ev.approximate(quantity))).splitlines()
    assert first.startswith(f"{title}: ")
    assert "approximate" in first
    assert all(each in second for each in ("n trial", "Cost: PureDP(epsilon=1)", "NOT PRIVATE"))


def test_conditions_follow_the_finding_with_their_bounds_rounded():
    found = evaluator().run(ev.estimate(ev.quantile(BMI, 0.5).private(COST)))
    first, second = repr(found).splitlines()
    assert first.startswith("Median of bmi: ")
    assert "approximate" not in first
    assert "bmi is clamped to [-1.386, 50]" in second


def test_a_survival_result_keeps_its_conditions_and_shows_no_nan():
    medians = evaluator().run(ev.approximate(life_table(YEARS).median()))
    assert math.isnan(medians[0].value)
    for text in map(repr, (medians, medians[0])):
        assert "nan" not in text
        for part in ("not estimable", "time / 365.25", "grouped", "taken to be independent"):
            assert part in text


def questions(obese, sex):
    cells = ev.mean(ILL).by({obese: [0, 1], sex: [0, 1]}).private(COST)
    shares = ev.frequencies(TRIAL.categorical(obese, [0, 1])).private(COST)
    return {
        "cells": ev.estimate(cells.margin(obese)),
        "model": ev.approximate(ev.logistic(cells, [obese, sex]).exp()),
        "shares": ev.estimate(shares),
        "slice": ev.estimate(ev.mean(TRIAL.filter(obese & (sex == 1)).binary("ill")).private(COST)),
        "table 1": ev.describe({"BMI": BMI}, by={obese: [0, 1]}).private(COST),
    }


@pytest.mark.parametrize("aliases_first", [True, False])
def test_an_alias_labels_rows_replays_for_free_and_passes_the_audit(tmp_path, aliases_first):
    plain = questions(OBESE, ev.col("sex"))
    named = questions(OBESE.alias("obese"), ev.col("sex").alias("male"))
    run = evaluator(tmp_path / "a.ledger").run
    first, second = (run(each) for each in ((named, plain) if aliases_first else (plain, named)))
    assert all(each.replayed for each in second.values())
    named, plain = (first, second) if aliases_first else (second, first)
    assert [row.term for row in named["model"]] == ["intercept", "obese=1", "male=1"]
    assert named["cells"]["obese=1"].value == plain["cells"]["(bmi >= 30)=1"].value
    assert named["shares"][1].term == "obese=1"
    assert named["slice"].title == "Proportion with ill where obese and male == 1"
    assert "bmi >= 30" not in repr(named)
    assert ev.audit(tmp_path / "a.ledger").problems == ()


def test_two_formulas_do_not_become_one_quantity_by_sharing_an_alias():
    def fit(formula):
        counts = ev.frequencies(TRIAL.categorical("sex", [0, 1])).by({formula.alias("a"): [0, 1]})
        return counts.private(COST).cell(a=1).equals([0.5, 0.5])

    with pytest.raises(ev.InvalidComposition, match="different quantities"):
        ev.mix(fit(OBESE), fit(ev.col("bmi") >= 25))
    with pytest.raises(ValueError, match="an alias is given twice"):
        ev.mean(ILL).by({OBESE.alias("sex"): [0, 1], "sex": [0, 1]})


def test_an_alias_keeps_the_type_and_survives_pickling():
    for formula in (OBESE, YEARS, ev.col("x"), ev.col("x").mean()):
        assert type(formula.alias("a")) is type(formula)
    rate = ev.mean(TRIAL.binary(parse_formula("alias(bmi >= 30, 'obese')")))
    assert "with obese" in pickle.loads(pickle.dumps(rate)).validity.null
    old = Derived.__new__(Derived)
    old.__setstate__({"operator": ">=", "operands": ("bmi", 30.0), "keys": ()})
    assert (old, old.alias) == (OBESE._tree, None)


def test_the_results_of_a_mapping_are_a_dict_that_displays_as_a_table():
    found = evaluator().run({"<i>": ev.estimate(CELLS), "effect": ev.estimate(effect(1))})
    assert isinstance(found, dict)
    assert repr(found).splitlines()[-3:-1] == [
        "effect",
        f"  {repr(found['effect']).splitlines()[0]}",
    ]
    html = found._repr_html_()
    assert all(each in html for each in ("&lt;i&gt;", "arm=new, sex=1", found["effect"].title))
    found["note"] = "mine"
    assert "'note': 'mine'" in repr(found)
    assert found._repr_html_() is None


def test_an_explanation_is_text_that_displays_as_a_tree():
    tree = ev.estimate(CELLS).explain()
    assert isinstance(tree, str)
    assert "<pre" in tree._repr_html_()
    assert "└─" in tree._repr_html_()


def test_an_error_opens_with_its_remedy_and_shortens_the_expression():
    cells = ev.mean(ILL).by({f"column_{i}": [0, 1] for i in range(10)})
    for mistake in (lambda: evaluator().run(ev.estimate(cells)), lambda: cells + cells):
        with pytest.raises(TypeError, match=r"^(call \.private|write mix).*…") as raised:
            mistake()
        assert len(str(raised.value)) < 280


STUDY = """format = 1
budget = { epsilon = 1 }
datasets.trial.data = "synthetic.csv"
columns.obese.binary = { formula = "bmi >= 30", alias = "obese" }
estimates.rates.of = "rates"
[quantities.rates]
mean = "obese"
by.sex = { keys = [0, 1], alias = "male" }
cost = { epsilon = 1 }
"""


def test_a_study_file_reads_and_writes_aliases(tmp_path):
    path, text = tmp_path / "study.toml", STUDY
    for _ in range(2):
        path.write_text(text, encoding="utf-8")
        study = ev.Study.load(path)
        table = evaluator().run(study.expressions["rates"])
        assert (table.title, table[1].term) == ("Proportion with obese, by male", "male=1")
        text = study.to_toml()


def fit_with(first, second):
    columns = {ev.col("sex").alias(first): [0, 1], OBESE.alias(second): [0, 1]}
    return ev.regression(ev.mean(ILL).by(columns), ["exposure"])


def test_each_question_keeps_its_own_aliases_of_a_shared_release(tmp_path):
    fits = {"sex": fit_with("exposure", "other"), "obesity": fit_with("other", "exposure")}
    inner = ev.mean(ILL).by({ev.col("bmi").alias("mass") >= 30: [0, 1]})
    fits["inner alias"] = ev.regression(inner, ["mass >= 30"])
    raw = {name: ev.estimate(fit) for name, fit in fits.items()}
    paper = ev.allocate(raw, COST)
    assert [question.cost.epsilon(0) for question in paper.values()] == [0.5] * 3
    results = ev.Evaluator({TRIAL: TABLE}, COST).run(paper)
    assert [results[name][1].term for name in ("sex", "obesity")] == ["exposure=1"] * 2
    for expressions in paper, dict(paper):
        (tmp_path / "study.toml").write_text(ev.Study(COST, expressions).to_toml())
        assert ev.Study.load(tmp_path / "study.toml").expressions == paper


def test_an_alias_cannot_pass_for_another_column_or_coefficient():
    with pytest.raises(ValueError, match="no column 'bmi'; they have 'sex'"):
        ev.mean(ILL).by({ev.col("sex").alias("bmi"): [0, 1]}).margin(ev.col("bmi"))
    cells = ev.mean(ILL).by({ev.col("bmi").alias("intercept"): ev.Continuous(18, 42)})
    with pytest.raises(ValueError, match="two coefficients would have one name"):
        ev.regression(cells, ["intercept"])
