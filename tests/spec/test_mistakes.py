"""Each mistake is a SpecError that names its key and says what to write."""

import itertools
import tomllib
from pathlib import Path

import pytest

import evalgebra as ev
from evalgebra.algebra.study_file_schema import FORMS, REFERABLE_SECTIONS, Reference
from evalgebra.spec.parser.study import read_study
from tests.spec.studies import BASE, INVALID_VALUES, changed, from_catalogue, key_paths
from tests.support import COST, D

RATIO = '[tests.t]\nlikelihood_ratio = "smoker"\ncost.epsilon = 1\n'
RATIO += 'null = { distribution = "bernoulli", p = 0.5 }\nalternative.distribution = '
RAW = '[tests.t]\nof = "raw"\nat_most = 0.1\n'

CHANGED = [
    ("format = 1", "format = 2\nfuture = 1", "format", "upgrade"),
    ("format = 1", "", "format", "write format = 1"),
    ("budget = { epsilon = 10 }", "budget = 10", "budget", "{ epsilon = 1 }"),
    ("epsilon = 10", "epsilom = 10", "budget.epsilom", "did you mean 'epsilon'"),
    ("epsilon = 10", "epsilon = nan", "budget", "NaN"),
    ("epsilon = 10", "order = 2", "budget", "order and epsilon"),
    ("[tests.common]", "[test.common]", "test", "did you mean 'tests'"),
    ("[tests.common]", "[[tests]]", "tests", "[tests.NAME]"),
    ("[tests.common]", "[tests]", "tests.of", "[tests.NAME]"),
    ("at_most = 0.2", "at_mots = 0.2", "tests.common.at_mots", "did you mean 'at_most'"),
    ("at_most = 0.2", 'at_most = "0.2"', "tests.common.at_most", "without quotes"),
    ("at_most = 0.2", "at_most = true", "tests.common.at_most", "must be a number"),
    ("at_most = 0.2", "at_most = 20", "tests.common.at_most", "outside [0, 1]"),
    ("at_most = 0.2", "", "tests.common", "exactly one of the keys at_most"),
    ('of = "rate"', 'of = "Ｒａｔｅｓ"', "tests.common.of", "did you mean 'rate'"),
    ('in = "north"', 'in = "south"', "quantities.raw.in", "did you mean 'north'"),
    ('mean = "smoker", in', 'mean = "site", in', "quantities.raw", "with bounds"),
    ('in = "north"', "grid = 10_001", "quantities.raw.grid", "to 10,000"),
    ('in = "north"', "q = 0.5", "quantities.raw.q", "does not go with mean"),
    ('in = "north"', "bets.c = 0.5", "quantities.raw.bets", "belongs to a test"),
    ('in = "north"', 'label = "x"', "quantities.raw.label", "without a cost"),
    ("low = 0, ", "", "columns.age.low", "missing"),
    ("low = 0", "low = 200", "columns.age", "reversed"),
    ('{ binary = "smoker" }', "{}", "columns.smoker", "edit this entry"),
    ('data = "survey.csv"', 'date_order = "x"', "datasets.survey", "'dmy' or"),
    ('"survey.csv"', '"data\\new.csv"', "datasets.survey.data", "write the path with /"),
    ('where = { site = "Zürich" }', "between.age = [1]", "slices.north.between.age", "two ends"),
    ('where = { site = "Zürich" }', 'of = "north"', "slices.north", "north -> north"),
]
CELLS = '[quantities.c]\nmean = "age"\nby.k = [0, 1]\ncost.epsilon = 1\n'
ADDED = [
    (CELLS + '[intervals.i]\nof = "c"', "intervals.i.of", "under [estimates]"),
    ('ledger = "x"', "tests.common.ledger", "above the first [table]"),
    ("cost.epsilon = 1", "tests.common.cost", "already has a cost"),
    ('hypothesis = "H"', "tests.common.hypothesis", "define one"),
    ("[slices.s]\nbetween.t = [0001-01-01T00:00:00+05:00, 0]", "slices.s.between.t", "range"),
    ('[slices.s]\nfilter = "age = 3"', "slices.s.filter", "write == to compare"),
    ('[slices.s]\nfilter = "age + 3"', "slices.s.filter", "needs a condition"),
    ('[slices.s]\nfilter = "sum(age) > 3"', "slices.s.filter", "unit="),
    ('[slices.s]\nfilter = "exit(1)"', "slices.s.filter", "exit() is unknown"),
    ('[slices.s]\nbetween.formula = "a / b"', "slices.s.between.range", "missing"),
    ('[columns.c]\nbinary.formla = "a > b"', "columns.c.binary", "{ formula = "),
    (
        '[columns.c]\nbinary.formula = "any(a)"\n[quantities.q]\nmean = "c"',
        "quantities.q.mean",
        "unit",
    ),
    ('[partitions.p]\ncolumn = "k"\nkeys = [1]\nshared = "earliest"', "partitions.p", "time"),
    (
        "[datasets.survey.recode]\nage.mising = [9]",
        "datasets.survey.recode.age.mising",
        "'missing'",
    ),
    ("[datasets.other]", "slices.north.of", "name one of the [datasets]"),
    ("[slices.survey]", "slices.survey", "rename one"),
    ('[partitions.p]\ncolumn = "k"\nkeys = [1, 2]\nnames = ["a"]', "partitions.p", "one name"),
    ('[partitions.p]\ncolumn = "k"\nkeys = ["1", "1.0"]', "partitions.p", "the same value"),
    ('[tests."a b"]\nproduct = ["common", "common"]', 'tests."a b"', "share people"),
    ('[tests.t]\nmix = ["comon"]', "tests.t.mix", "did you mean 'common'"),
    ('[tests.t]\nmix = ["u"]\n[tests.u]\nmix = ["t"]', "tests.t", "t -> u -> t"),
    ('[tests.t]\nmix = ["common"]\nweights = [2]', "tests.t", "add up to 1"),
    (RAW, "tests.t", "give it or its quantity a cost"),
    (RAW + '[tests.u]\nmix = ["t", "common"]', "tests.u.mix", "only some of these"),
    (RAW + 'cost.epsilon = 1\nmechanism = "gaussian"', "tests.t", "Gaussian"),
    ('[intervals.i]\nof = "raw"', "intervals.i.of", "give it a cost"),
    ('[intervals.i]\nof = "rate"\nconfidence = 95', "intervals.i.confidence", "between 0 and 1"),
    ('[intervals.common]\nof = "rate"', "intervals.common", "rename one"),
    ('[monitors.m]\nof = "common"\nlevel = 5', "monitors.m", "between 0 and 1"),
    (RATIO + '"bernouli"', "tests.t.alternative.distribution", "did you mean 'bernoulli'"),
    (RATIO + '"test"', "tests.t.alternative.distribution", "has no distribution"),
    (RATIO + '"bernoulli"', "tests.t.alternative.p", "missing"),
    (RATIO + '"bernoulli"\nalternative.p = 2', "tests.t.alternative", "does not allow"),
    ("[planning.comon]", "planning.comon", "did you mean 'common'"),
    ("[planning.common]\nwidth = 1", "planning.common.width", "does not belong"),
    ("[planning.common]\nsize = 1", "planning.common.truth", "'smoker' in survey"),
    ("[planning.common]\ntruth.survey.smoker = 0.3", "planning.common", "needs a size"),
]
CASES = [(BASE.replace(old, new), key, advice) for old, new, key, advice in CHANGED]
CASES += [(BASE + added, key, advice) for added, key, advice in ADDED]


@pytest.mark.parametrize(("text", "key", "advice"), CASES, ids=[case[1] for case in CASES])
def test_a_mistake_names_its_key_and_a_remedy(load, text, key, advice):
    with pytest.raises(ev.SpecError) as caught:
        load(text)
    assert str(caught.value).startswith(f"{key}: ")
    assert advice in str(caught.value)


def is_refused(sample, place, value):
    try:
        ev.Study(**read_study(changed(sample, place, value), Path("study.toml")))
    except ev.SpecError:
        return True
    return False


def test_an_invalid_value_under_any_key_raises_only_spec_error():
    path = Path(__file__).parents[1] / "formats" / "format-1.toml"
    sample = tomllib.loads(path.read_text(encoding="utf-8"))
    assert (
        sum(
            is_refused(sample, *each)
            for each in zip(key_paths(sample), itertools.cycle(INVALID_VALUES))
        )
        > 200
    )


@pytest.mark.filterwarnings("ignore:invalid value:RuntimeWarning")
@pytest.mark.parametrize(("name", "expression"), from_catalogue(D).items(), ids=from_catalogue(D))
def test_an_invalid_value_in_any_form_raises_only_spec_error(name, expression):
    sample = tomllib.loads(ev.Study(COST, {name: expression}).to_toml())
    for place in key_paths(sample):
        if place[0] in FORMS and len(place) > 2:
            assert sum(is_refused(sample, place, value) for value in INVALID_VALUES) >= 5, place


def test_a_reference_to_the_wrong_kind_of_entry_raises_only_spec_error():
    sample = tomllib.loads(ev.Study(COST, from_catalogue(D)).to_toml())
    del sample["run"]
    tried = set()
    for section, forms in FORMS.items():
        for name, table in sample.get(section, {}).items():
            form = forms[next(iter(table))]
            for key in table.keys() & form.arguments.keys():
                if isinstance(kind := form.arguments[key], Reference) and (form, key) not in tried:
                    tried.add((form, key))
                    for other in one_of_each_shape(sample[kind.section]):
                        value = [other, *table[key][1:]] if list in kind.types else other
                        is_refused(
                            minimal_study(sample, section, name, other), (section, name, key), value
                        )
    assert len(tried) >= 7


def one_of_each_shape(section):
    return {tuple(table): name for name, table in section.items()}.values()


def minimal_study(sample, section, name, other):
    """The study reduced to two entries and everything that they refer to."""
    names, text = {name, other}, ""
    while text != (
        text := str(
            [sample[s].get(n) for s in (section, *REFERABLE_SECTIONS) for n in sorted(names)]
        )
    ):
        names |= {n for s in REFERABLE_SECTIONS for n in sample[s] if repr(n) in text}
    cut = {s: {n: t for n, t in sample.get(s, {}).items() if n in names} for s in FORMS}
    return sample | cut | {"run": []}
