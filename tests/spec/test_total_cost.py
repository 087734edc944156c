"""A study file that gives one total cost in place of a cost on each quantity."""

import json
import pickle

import pytest

import evalgebra as ev
from evalgebra.cli.main import main
from tests.spec.policies import cohort, write_custodian_files

TOTAL = "allocate = { cost = { epsilon = 1 }, weights = { deaths = 3 } }\n"
QUESTIONS = """\
quantities.died = { mean = "died" }
quantities.age = { mean = "age" }
estimates.deaths = { of = "died" }
intervals.age = { of = "age" }
tests.rare = { of = "died", at_most = 0.1 }
p_values.p = { of = "rare", sharp = true }
"""
DATA = """\
budget = { epsilon = 2 }
datasets.cohort = { data = "cohort.csv" }
columns.died = { binary = "died" }
columns.age = { bounded = "age", low = 18, high = 110 }
columns.sex = { categorical = "sex", categories = ["F", "M"] }
"""
STUDY = "format = 1\n" + TOTAL + DATA + QUESTIONS
ADDED = 'estimates.sexes = { of = "sex" }\nquantities.sex.frequencies = "sex"\n'

COHORT = ev.Dataset("cohort")
DIED, AGE = ev.mean(COHORT.binary("died")), ev.mean(COHORT.bounded("age", 18, 110))
RAW = {
    "deaths": ev.estimate(DIED),
    "p": ev.to_p(DIED.at_most(0.1), sharp=True),
    "age": ev.invert_to_ci(AGE),
}


def paper():
    return ev.allocate(RAW, ev.PureDP(1), {"deaths": 3})


def test_a_total_cost_gives_the_same_questions_as_allocate(load):
    assert load(STUDY).expressions == paper()


def test_a_test_is_a_result_if_it_is_listed_or_nothing_uses_it(load):
    listed = load('run = ["deaths", "rare"]\n' + STUDY).expressions
    assert listed["rare"] == DIED.private(ev.PureDP(1)).at_most(0.1)
    assert "old" in load(STUDY + 'tests.old = { of = "age", at_most = 40 }').expressions


def test_every_kind_of_question_is_written_with_its_total(load):
    halves = COHORT.partition("sex", ["F", "M"])
    life = ev.survival(COHORT.numeric("age"), COHORT.binary("died"), [0, 50, 99]).by(sex=["F", "M"])
    tests = [ev.mean(half.binary("died")).at_most(0.1) for half in halves]
    questions = RAW | {
        "Table 1": ev.describe({"Age": COHORT.bounded("age", 18, 110)}, by={"sex": ["F", "M"]}),
        "curves": ev.approximate(life),
        "log-rank": ev.approximate(life.log_rank("sex")),
        "median": ev.quantile(COHORT.bounded("age", 18, 110), 0.5).at_most(50),
        "women": tests[0],
        "both": ev.product(*tests),
        "screen": ev.e_bh(tests),
        "grid": ev.invert_to_ci(DIED.on_grid(4)),
        "sets": ev.conformal(COHORT.bounded("age", 18, 110), min_size=100),
    }
    study = ev.Study(ev.ZCDP(2), ev.allocate(questions, ev.ZCDP(1), {"Table 1": 0.5}))
    text = study.to_toml()
    assert text.count("rho") == 2
    loaded = load(text)
    assert loaded.expressions == study.expressions
    assert pickle.loads(pickle.dumps(loaded)).to_toml().count("rho") == 2


def test_a_result_with_its_own_cost_is_paid_for_beside_the_total(load):
    study = load(STUDY + ADDED + "quantities.sex.cost = { epsilon = 0.5 }")
    assert paper().items() < study.expressions.items()
    assert "allocate" in study.to_toml()
    assert load(study.to_toml()).expressions == study.expressions


def test_an_allocation_with_a_question_removed_is_written_with_separate_costs(load):
    shorter = paper()
    del shorter["age"]
    assert load(ev.Study(ev.PureDP(1), shorter).to_toml()).expressions == shorter


@pytest.mark.parametrize(
    ("total", "message"),
    [
        ("{ cost = { epsilon = 1 }, weights = { death = 2 } }", r"weights\.death: .*'deaths'"),
        ("{ cost = { epsilon = 1 }, weights = { deaths = 0 } }", r"deaths: .* must be positive"),
        ('{ cost = { epsilon = 1 }, weights = { deaths = "2" } }', r"deaths: must be a number"),
        ("{ weights = { deaths = 2 } }", r"allocate\.cost: this key is missing"),
        ("{ epsilon = 1 }", r"allocate\.epsilon: .* cost = \{ epsilon = 1 \}"),
        ("1", "allocate: must be a table"),
    ],
)
def test_a_mistake_is_reported_at_its_key(load, total, message):
    with pytest.raises(ev.SpecError, match=message):
        load(STUDY.replace(TOTAL, f"allocate = {total}\n"))


def test_a_total_with_nothing_to_pay_for_is_refused(load):
    priced = STUDY.replace('mean = "died"', 'mean = "died", cost = { epsilon = 1 }')
    with pytest.raises(ev.SpecError, match=r"allocate\.weights\.deaths: there is no result that"):
        load(priced)
    with pytest.raises(ev.SpecError, match="allocate: remove this"):
        load(priced.replace('mean = "age"', 'mean = "age", cost = { epsilon = 1 }'))


def test_a_monitor_needs_a_cost_of_its_own(load):
    with pytest.raises(ev.SpecError, match=r"monitors\.m\.of: the test 'rare' is not private"):
        load(STUDY + 'monitors.m = { of = "rare" }')


def test_plan_shows_shares_and_widths_and_then_warns_of_a_new_question(tmp_path, capsys):
    (tmp_path / "cohort.csv").write_text(cohort(), encoding="utf-8")

    def command(name, text, *options):
        (tmp_path / "study.toml").write_text(text, encoding="utf-8")
        assert main([name, str(tmp_path / "study.toml"), *options]) == 0
        return capsys.readouterr().out

    planned = STUDY + "planning.deaths = { size = 400, truth.cohort.died = 0.25 }\n"
    assert "75.0% of the total" in command("plan", planned)
    found = json.loads(command("plan", planned, "--json"))
    expected = ev.forecast(ev.estimate(DIED.private(ev.PureDP(0.75))), 0.25, 400)
    assert found["results"]["deaths"]["forecast"]["width"] == pytest.approx(expected.width)
    assert [share for _, share in found["run"]["shares"]] == [0.75, 0.25]

    command("run", STUDY)
    assert "The shares have changed" in " ".join(command("plan", STUDY + ADDED).split())
    separately = STUDY + ADDED + "quantities.sex.cost = { epsilon = 0.5 }"
    assert "Charged: PureDP(epsilon=0.5)" in command("run", separately)


def test_under_a_policy_the_total_meets_the_cap_and_changed_shares_give_a_warning(tmp_path):
    def run(study):
        (tmp_path / "study.toml").write_text("format = 1\n" + study, encoding="utf-8")
        policy = ev.Policy.load(tmp_path / "policy.toml")
        evaluator = policy.evaluator()
        evaluator.run(policy.study(tmp_path / "study.toml").expressions)
        return evaluator.remaining.epsilon

    write_custodian_files(tmp_path)
    with pytest.raises(ev.BudgetExceeded, match="cap"):
        run(TOTAL.replace("= 1", "= 1.5") + QUESTIONS)
    assert run(TOTAL + QUESTIONS) == run(TOTAL + QUESTIONS) == 1
    with pytest.warns(ev.DataWarning, match="The shares have changed"):
        assert run(TOTAL + QUESTIONS + ADDED) == 0
