"""A policy from Python: its mistakes, what it refuses of a study, and its evaluators."""

import os
import tomllib
import warnings

import numpy as np
import pytest

import evalgebra as ev
from evalgebra.spec.parser.policy import read_policy
from evalgebra.spec.synthetic_tables import synthetic_table
from tests.spec.policies import POLICY, STUDY, cohort, write_custodian_files
from tests.spec.studies import INVALID_VALUES, changed, from_catalogue, key_paths

COHORT, HALF = ev.Dataset("cohort"), ev.PureDP(0.5)


@pytest.fixture
def policy(tmp_path):
    write_custodian_files(tmp_path)
    return ev.Policy.load(tmp_path / "policy.toml")


def interval(column, cost=HALF):
    return ev.invert_to_ci(ev.mean(column).private(cost))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 1", "format = 2\nfuture = 1", "format: .*upgrade"),
        ("budget = { epsilon = 2 }", "", "budget: this key is missing"),
        ("cap =", "caps =", "caps: .*did you mean 'cap'"),
        ("[codebook.cohort]", "[codebook.cohrt]", "codebook.cohrt: .*did you mean 'cohort'"),
        ("[codebook.cohort]", "[datasets.b]\n[codebook.cohort]", "codebook.b: lists no column"),
        ("[codebook.cohort]", '[datasets.b]\nunit = "id"\n[codebook.cohort]', "one kind of unit"),
        ("low = 18, ", "", "age.low: this key is missing"),
        (", high = 110", "", "age.high: this key is missing"),
        ("high = 110", "high = 1", "age: .*low less than high"),
        ("high = 110", "high = inf", "age: needs finite bounds"),
        ("high = 110", "high = 2020-01-01", "two numbers or two dates"),
        ("binary = true", "binary = false", "died.binary: must be true"),
        ('"M", "X"', "1", "sex: .*mix text"),
        ("[datasets.cohort]", "[datasets.cohort", "the policy is not valid TOML"),
    ],
)
def test_a_mistake_in_a_policy_names_the_file_and_the_key(tmp_path, old, new, message):
    write_custodian_files(tmp_path, POLICY.replace(old, new))
    with pytest.raises(ev.SpecError, match=f"^in the policy policy.toml: .*{message}"):
        ev.Policy.load(tmp_path / "policy.toml")


def test_an_invalid_value_in_a_policy_raises_only_spec_error(tmp_path):
    sample, refused = tomllib.loads(POLICY), 0
    for place in key_paths(sample):
        for value in INVALID_VALUES:
            try:
                read_policy(changed(sample, place, value), tmp_path / "policy.toml")
            except ev.SpecError:
                refused += 1
    assert refused > 200


REFUSED = {
    "budget = { epsilon = 50 }": "budget: the policy sets this differently; remove it",
    'ledger = "mine.ledger"': "ledger: the policy sets",
    'datasets.cohort.data = "late.csv"': "datasets.cohort.data: the policy sets",
    'datasets.cohort.unit = "id"': "datasets.cohort.unit: the policy sets",
    'datasets.cohort.missing = ["1"]': "datasets.cohort.missing: the policy sets",
    'datasets.cohort.batches.late = "cohort.csv"': "batches.late: the policy sets",
    'datasets.cohort.batches.later = "late.csv"': "no batch 'later' .* did you mean 'late'",
    "datasets.cohrt = {}": "datasets.cohrt: .*did you mean 'cohort'",
    "codebook.cohort.secret.binary = true": "codebook: this belongs in a policy",
    "cap.epsilon = 2": "cap: this belongs in a policy",
    'slices.s.batch = "later"': "slices.s.batch: .*did you mean 'late'",
    'slices.s.where.secret = "s1"': "slices.s: .*no column 'secret'",
    'slices.s.where.Sex = "F"': "did you mean 'sex'",
    'slices.s.where.sex = "f"': "slices.s: .*no key \"f\"; did you mean 'F'",
    "slices.s.where.sex = 1": "no key 1",
    'slices.s.where.grade = "1"': "without quotes",
    "slices.s.where.age = 111": "numbers from 18 to 110, so it has no key 111",
    "slices.s.where.seen = 2019-12-31": "no key 2019-12-31",
    "slices.s.between.sex = [0, 1]": "cannot be read as a number",
    "slices.s.between.seen = [0, 1]": "cannot be read as a number",
    "slices.s.between.age = [2020-01-01, 2021-01-01]": "cannot be read as a date",
    "slices.s.between.age = [0, 18]": "no row is in",
    "slices.s.between.seen = [2025-01-01, 2026-01-01]": "no row is in",
    'partitions.p = { column = "sex", keys = ["F", "W"] }': 'partitions.p: .*no key "W"',
    'columns.c.binary = "sex"': "columns.c: .*name its keys with true",
    'columns.c.binary = "grade"': "it is not binary",
    'columns.c = { binary = "sex", true = "f" }': "columns.c: .*did you mean 'F'",
    'columns.c = { bounded = "age", low = 0, high = 1 }': "clamp every value",
    'columns.c = { categorical = "grade", categories = [1, 4] }': "no key 4",
    'columns.c.numeric = "id"': "no column 'id'",
    'slices.s.filter = "age > 30 and is_missing(secret)"': "no column 'secret'",
    "slices.s.filter = \"sex in ['F', 'm']\"": "did you mean 'M'",
    'slices.s.filter = "sex > 1"': "cannot be read as a number",
    'slices.s.filter = "not grade == 7"': "no key 7",
    "slices.s.filter = \"age < date('2020-01-01')\"": "cannot be read as a date",
    'columns.c.numeric.formula = "fill_missing(age, id)"': "no column 'id'",
    'partitions.p = { column.formula = "secret > 1", keys = [0, 1] }': "no column 'secret'",
    'quantities.q.mean = "agee"': "quantities.q.mean: .*did you mean 'age'",
    'quantities.q.mean = "seen"': "quantities.q.mean: .*between",
}


@pytest.mark.parametrize("line", REFUSED)
def test_a_study_that_breaks_the_policy_is_refused_with_no_data(policy, tmp_path, line):
    (tmp_path / "cohort.csv").unlink()
    (tmp_path / "study.toml").write_text(STUDY + line)
    with pytest.raises(ev.SpecError, match=REFUSED[line]):
        policy.study(tmp_path / "study.toml")


def test_a_study_may_repeat_the_policy_from_another_folder(policy, tmp_path):
    (tmp_path / "in").mkdir()
    repeated = 'budget.epsilon = 2\nledger = "../cohort.ledger"\ncolumns.died.binary = "died"\n'
    repeated += 'datasets.cohort = { data = "../cohort.csv", quotes = true }'
    (tmp_path / "in" / "study.toml").write_text(STUDY + repeated)
    study = policy.study(tmp_path / "in" / "study.toml")
    assert study == policy.study(tmp_path / "study.toml")
    assert study.expressions == {"rate": interval(COHORT.binary("died"))}


@pytest.mark.parametrize("name", ["trial", "trial [2025]", "trial [*]"])
@pytest.mark.parametrize("has_data", [True, False])
def test_a_studys_paths_are_never_looked_up(tmp_path, monkeypatch, name, has_data):
    (folder := tmp_path / name).mkdir()
    write_custodian_files(folder)
    if not has_data:
        (folder / "cohort.csv").unlink()
    monkeypatch.setenv("HOME", str(tmp_path))
    policy, looked_up = ev.Policy.load(folder / "policy.toml"), []

    def record(module, function):
        real = getattr(module, function)
        monkeypatch.setattr(module, function, lambda p, **k: looked_up.append(p) or real(p, **k))

    for function in ("stat", "lstat", "scandir", "listdir", "readlink"):
        record(os, function)
    record(os.path, "expanduser")
    owned = {"ledger": "cohort.ledger", "datasets.cohort.data": "cohort.csv"}
    owned["datasets.cohort.batches.late"] = "late.csv"
    for key, file in owned.items():
        for start in ("", f"{folder}/", f"~/{name}/"):
            (folder / "study.toml").write_text(f"{STUDY}{key} = '{start}PROBE/../{file}'")
            assert policy.study(folder / "study.toml").ledger == policy.ledger
        for path in ("PROBE", "~PROBE/other.csv", "~PROBE", "PROBE*"):
            (folder / "study.toml").write_text(f"{STUDY}{key} = '{path}'")
            with pytest.raises(ev.SpecError, match="the policy sets this differently"):
                policy.study(folder / "study.toml")
    assert looked_up
    assert not [path for path in looked_up if "PROBE" in str(path)]


def test_a_rehearsal_keeps_a_key_that_ends_with_a_zero_character(tmp_path):
    write_custodian_files(tmp_path, POLICY.replace('"F", "M", "X"', '"F", "F\\u0000"'))
    book = ev.Policy.load(tmp_path / "policy.toml")._codebooks["cohort"]
    assert set(synthetic_table(book, 50, np.random.default_rng(0))["sex"]) == {"F", "F\0"}


def test_a_column_of_one_dataset_cannot_be_read_in_another(tmp_path):
    other = '[datasets.b]\ndata = "late.csv"\n[codebook.b]\nsecret.binary = true'
    study = STUDY.replace('"died"', '"s"') + 'datasets.cohort = {}\ncolumns.s.binary = "secret"'
    write_custodian_files(tmp_path, POLICY + other, study)
    with pytest.raises(ev.SpecError, match=r"intervals.rate: .*'cohort' has no column 'secret'"):
        ev.Policy.load(tmp_path / "policy.toml").study(tmp_path / "study.toml")


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        (interval(COHORT.binary("secret", "s1")), "no column 'secret'"),
        (interval(COHORT.batch("later").binary("died")), "no batch 'later'"),
        (interval(ev.Dataset("other").binary("died")), "no dataset 'other'"),
        (interval(ev.Dataset("cohort", unit="secret").binary("died")), "unit=None"),
        (
            ev.from_p_value(max, COHORT.numeric("age"), blocks=2, null="n", name="f").private(HALF),
            "no function",
        ),
    ],
)
def test_the_evaluator_enforces_the_policy_on_expressions_built_in_python(
    policy, expression, message
):
    with pytest.raises(ev.SpecError, match=message):
        policy.evaluator().run(expression)
    assert policy.evaluator().remaining == policy.budget


def test_the_cap_applies_only_to_the_new_releases_of_each_run(policy):
    evaluator = policy.evaluator()
    a, b, c = (interval(COHORT.bounded("age", 18, high)) for high in (70, 80, 90))
    assert "cap of PureDP(epsilon=1)" in evaluator.plan(a, b, c).refusal
    with pytest.raises(ev.BudgetExceeded, match="cap"):
        evaluator.run(a, b, c)
    evaluator.run(a, b)
    evaluator.run(a, b, c)
    assert evaluator.remaining == HALF
    assert ev.audit(policy.ledger).ok


def test_an_error_about_the_data_carries_no_detail(policy, tmp_path):
    (tmp_path / "cohort.csv").write_text(cohort("0,old,F,1,0,2021-01-01,s"))
    with pytest.raises(ev.DataError, match=r"^cohort cannot be read") as caught:
        policy.evaluator().run(interval(COHORT.binary("died")))
    assert caught.value.__context__ is None
    assert "age" not in str(caught.value)


def test_a_monitor_cannot_take_another_batchs_file_or_key(policy, tmp_path):
    test = ev.mean(COHORT.binary("died")).private(HALF).at_most(0.5)
    monitor = ev.Monitor(test, policy.evaluator())
    with pytest.raises(ev.SpecError, match="bound to one file"):
        monitor.update("again", tmp_path / "late.csv")
    with pytest.raises(ev.SpecError, match="another file"):
        monitor.update("late", tmp_path / "cohort.csv")
    assert monitor.update("late", tmp_path / "late.csv").batches == 1


def test_a_rehearsal_draws_each_column_uniformly_from_the_codebook(policy):
    early = COHORT.between("seen", "2020-01-01", "2022-07-02")
    truths = {
        COHORT.bounded("age", 0, 200): 64,
        COHORT.binary("age", 110): 1 / 93,
        COHORT.binary("sex", "X"): 1 / 3,
        early.where(grade=3).binary("died"): 0.5,
    }
    for column, truth in truths.items():
        found = policy.rehearsal(100_000).run(interval(column, ev.PureDP(1)))
        assert found.simulated
        assert 0.8 * truth < found.low < truth < found.high < 1.2 * truth
    assert not policy.ledger.exists()


CATALOGUE_POLICY = """\
format = 1
budget = { order = 2, epsilon = 100 }
[codebook.d]
y = { binary = true }
x = { low = -1.0, high = 3.0 }
c = { categories = ["u", "v", "w"] }
arm = { categories = [0, 1] }
[datasets.d]
data = "d.csv"
"""


@pytest.mark.filterwarnings("ignore:.*people seen in several parts")
@pytest.mark.parametrize("unit", [None, "id"])
def test_the_whole_catalogue_runs_under_a_policy_and_in_a_rehearsal(tmp_path, unit):
    expressions = from_catalogue(ev.Dataset("d", unit))
    text = ev.Study(ev.RDP(2, 100), expressions).to_toml()
    write_custodian_files(tmp_path, CATALOGUE_POLICY + (f'unit = "{unit}"' if unit else ""), text)
    rows = (f"{n},{n % 3 % 2},{n % 4 - 1},{'uvw'[n % 3]},{n % 2}\n" for n in range(200))
    (tmp_path / "d.csv").write_text("id,y,x,c,arm\n" + "".join(rows))
    policy = ev.Policy.load(tmp_path / "policy.toml")
    study = policy.study(tmp_path / "study.toml")
    with warnings.catch_warnings(action="error", category=ev.DataWarning):
        for evaluator in (policy.rehearsal(200), policy.evaluator(strict=True)):
            assert evaluator.run(study.expressions).keys() == expressions.keys()
