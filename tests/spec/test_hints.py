"""The hint for a mistake in a policy or a study names its cause, and following it fixes it."""

import pytest

import evalgebra as ev

DATA = 'format = 1\nbudget = { epsilon = 1 }\n[datasets.d]\ndata = "d.csv"\n'
CODEBOOK = '[codebook.d]\ny.binary = true\n"flc.grp" = { low = 1, high = 9 }\n'
STUDY = 'format = 1\nquantities.q = { mean = "y", cost = { epsilon = 1 } }\nestimates.q.of = "q"\n'
PLANNED = 'planning.q = { size = 9, truth.d = { y = 0.5, flc.grp = { distribution = "norm" } } }'


def load(folder, place, line):
    """Add the line to the policy's dataset, to its codebook, or to a study."""
    lines = dict.fromkeys(["dataset", "codebook", "study"], "") | {place: f"{line}\n"}
    policy = DATA + lines["dataset"] + CODEBOOK + lines["codebook"]
    (folder / "policy.toml").write_text(policy, encoding="utf-8")
    (folder / "study.toml").write_text(STUDY + lines["study"], encoding="utf-8")
    ev.Policy.load(folder / "policy.toml").study(folder / "study.toml")


@pytest.mark.parametrize(
    ("place", "line", "name"),
    [
        ("codebook", "sample.yr = { low = 1, high = 10 }", "sample.yr"),
        ("codebook", "a.b.c = { binary = true }", "a.b.c"),
        ("codebook", "bmi.high = { binary = true }", "bmi.high"),
        ("codebook", "is.missing.binary = true", "is.missing"),
        ("codebook", "[codebook.d.ph.ecog]\ncategories = [0, 1]", "ph.ecog"),
        ("codebook", "age group = { binary = true }", "age group"),
        ("codebook", "größe.binary = true", "größe"),
        ("codebook", "top10% = { binary = true }", "top10%"),
        ("codebook", "[codebook.d.age (years)]\nlow = 0\nhigh = 9", "age (years)"),
        ("dataset", "recode.flc.grp = { missing = [9] }", "flc.grp"),
        ("dataset", 'batches = { 2024.01 = "a.csv" }', "2024.01"),
        ("study", "slices.s.where = { flc.grp = 1 }", "flc.grp"),
        ("study", "slices.s.between.flc.grp = [1, 2]", "flc.grp"),
        ("study", 'columns.is.dead = { binary = "y" }', "is.dead"),
        ("study", '[tests.p0.05]\nof = "q"\nat_most = 0.5', "p0.05"),
        ("study", 'quantities.r = { mean = "y", by = { flc.grp = [1, 2] } }', "flc.grp"),
        ("study", PLANNED, "flc.grp"),
    ],
)
def test_a_name_that_needs_quotes_gets_a_hint_that_fixes_it(tmp_path, place, line, name):
    with pytest.raises(ev.SpecError) as refused:
        load(tmp_path, place, line)
    advice = "or symbols" if "not valid TOML" in str(refused.value) else "in quotes"
    assert str(refused.value).endswith(f'{advice}, as in "{name}"')
    load(tmp_path, place, line.replace(name, f'"{name}"'))


@pytest.mark.parametrize(
    ("place", "line", "ending"),
    [
        ("codebook", "a = { categories = [F, M] }", 'put text in quotes, as in "text"'),
        ("codebook", "a = { low = 01/02/2020, high = 2021-01-01 }", "as in 2024-01-31"),
        ("codebook", 'y = { categories = ["10%"] }', "give each name only once"),
        ("codebook", 'a = { categories = ["18–25" "26–30"] }', "between the items of a list"),
        ("codebook", "a = { binary = true  # don’t", ")"),
        ("codebook", "a: { binary = true }", "write = in place of :"),
        ("codebook", "a = { high = 1 }", "a.low: this key is missing; add it"),
        ("codebook", "a = { binary = true, missing = [9] }", "recode.a.missing under [datasets.d]"),
        ("codebook", "a = { binary = true, format = 1 }", "low, high, categories, binary"),
        ("codebook", "strict = true", "move it above the first [table]"),
        ("codebook", "[codebook.age]\nlow = 1\nhigh = 2", "as in [codebook.d]"),
        ("codebook", '[quantities.q]\nmean = "y"', "in a study file, and not in its policy"),
        ("study", 'quantities.r = { mean = "y", budget.epsilon = 1 }', "cost = { epsilon = 1 }"),
        ("study", 'quantities.r = { mean = "y", cots = { epsilon = 1 } }', "did you mean 'cost'?"),
        (
            "study",
            '[estimates.r]\nof = "q"\ncap = { epsilon = 1 }',
            "confidence, simultaneous, approximate",
        ),
    ],
)
def test_other_mistakes_end_with_the_right_hint(tmp_path, place, line, ending):
    with pytest.raises(ev.SpecError) as refused:
        load(tmp_path, place, line)
    assert str(refused.value).endswith(ending)
