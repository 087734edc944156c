"""A study of models and survival, from its rehearsal to its run under a custodian's policy."""

import datetime as dt
from pathlib import Path

import pytest

import evalgebra as ev

POLICY = """\
format = 1
budget = { epsilon = 100 }

[datasets.cohort]
data = "cohort.csv"

[codebook.cohort]
arm = { categories = ["old", "new"] }
age = { low = 18, high = 90 }
weight = { low = 0.0, high = 4.0 }
died = { binary = true }
start = { low = 2020-01-01, high = 2024-12-31 }
end = { low = 2020-01-01, high = 2024-12-31 }
"""
STUDY = """\
format = 1
columns.years.numeric.formula = "(end - start) / 365.25"

[quantities.cells]
mean = "died"
weights = "weight"
by = { arm = ["old", "new"], age = "continuous" }
cost = { epsilon = 1 }

[quantities.life]
survival = "years"
event = "died"
edges = [0, 1, 2, 3]
by = { arm = ["old", "new"] }
cost = { epsilon = 1 }

[quantities]
fit = { logistic = ["arm", "age"], of = "cells", exp = true }
hazards = { cox = ["arm"], of = "life", exp = true }

[estimates]
odds_ratios = { of = "fit", approximate = true }
curves = { of = "life", approximate = true }
hazard_ratio = { of = "hazards", approximate = true }

[p_values]
log_rank = { log_rank = "arm", of = "life", approximate = true }
"""
ARGUMENTS = "study.toml", "--policy", "policy.toml"
COHORT = ev.Dataset("cohort")


def write_custodian_files(*more_rows, people=100, study=STUDY):
    """Write a policy, a study and a synthetic cohort with complete rows. Return the policy."""
    start = dt.date(2020, 1, 1)
    rows = [
        f"{('old', 'new')[n % 2]},{20 + n % 60},1,{n % 3 % 2},{start},{start + dt.timedelta(9 * n)}"
        for n in range(people)
    ]
    Path("cohort.csv").write_text("\n".join(["arm,age,weight,died,start,end", *rows, *more_rows]))
    Path("policy.toml").write_text(POLICY)
    Path("study.toml").write_text(study)
    return ev.Policy.load("policy.toml")


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ('"continuous"', ev.Continuous(18, 90)),
        ("{ degree = 6 }", ev.Continuous(18, 90, 6)),
        ("{ high = 70 }", ev.Continuous(18, 70)),
    ],
)
def test_the_codebook_gives_the_bounds_of_a_continuous_column_and_of_weights(cli, written, meant):
    study = write_custodian_files(study=STUDY.replace('"continuous"', written)).study("study.toml")
    died = ev.mean(COHORT.binary("died"), weights=COHORT.bounded("weight", 0, 4))
    cells = died.by(arm=["old", "new"], age=meant).private(ev.PureDP(1))
    odds_ratios = ev.approximate(ev.logistic(cells, ["arm", "age"]).exp())
    assert study.expressions["odds_ratios"] == odds_ratios


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('age = "c', 'agee = "c', "cells.by: the codebook of 'cohort' has no column 'agee'"),
        ('age = "c', 'start = "c', "cells.by: give 'start' public bounds"),
        ('"continuous"', '"continuous", start = { low = 0, high = 1 }', "read as a number"),
        ('"continuous"', "{ low = 100, high = 200 }", "would clamp every value"),
        ('weights = "weight"', 'weights = "arm"', "weights need a column with bounds"),
        ("(end - start)", "(end - age)", "all as dates or all as numbers"),
        ("(end - start)", "arm", "read as a number"),
        ('event = "died"', 'event = "age"', "for the event"),
        ("[0, 1, 2, 3]", "[0, 2, 1]", "life: edges must ascend"),
        ('"fit", approximate = true', '"fit"', "odds_ratios: add approximate = true"),
        ('"arm", of = "life", approximate = true', '"arm", of = "life"', "add approximate = true"),
        ('cox = ["arm"], of = "life"', 'cox = ["arm"], of = "cells"', "hazards.of: "),
        ('log_rank = "arm", of = "life"', 'log_rank = "arm", of = "fit"', "must name a life table"),
        ("[p_values]", "[tests]", r"put this entry under \[p_values\]"),
        ("[p_values]", 'a = { of = "life" }\n[p_values]', "estimates.a: add approximate = true"),
        ("[p_values]", '[intervals.a]\nof = "fit"\n[p_values]', "with approximate = true"),
        ("[p_values]", '[tests.a]\nof = "fit"\nequals = 1\n[p_values]', "with approximate = true"),
    ],
)
def test_a_mistake_is_refused_before_the_data_is_read(cli, old, new, message):
    assert old in STUDY
    policy = write_custodian_files(study=STUDY.replace(old, new))
    Path("cohort.csv").unlink()
    with pytest.raises(ev.SpecError, match=message):
        policy.study("study.toml")


@pytest.mark.parametrize(
    ("people", "row"),
    [
        (100, "new,30,1,1,2023-01-01,2021-01-01"),
        (100, "new,,,1,,2021-01-01"),
        (100, "new,30,0,1,2021-01-01,2021-01-01"),
        (0, ",,,,,2021-01-01"),
    ],
    ids=["negative time", "missing values", "no time and no weight", "nobody"],
)
def test_a_row_that_fits_the_codebook_provokes_no_warning_even_in_a_strict_run(cli, people, row):
    write_custodian_files(row, people=people)
    reply = cli("run", *ARGUMENTS, "--strict")
    assert (reply.code, reply.err) == (0, "")


def test_a_rehearsal_uses_everyone_and_finds_no_effect(cli):
    write_custodian_files()
    found = cli("rehearse", *ARGUMENTS, "--json").json["results"]
    (hazard_ratio,) = found["hazard_ratio"]["rows"]
    assert hazard_ratio["size"] == pytest.approx(10_000, abs=50)
    assert 0.85 < hazard_ratio["low"] < hazard_ratio["high"] < 1.15
    assert all(0.5 < row["low"] < row["high"] < 2 for row in found["odds_ratios"]["rows"])
    first, second, third = (row["value"] for row in found["curves"]["rows"][:3])
    assert 1 > first > second > third > 0.2


def test_a_rehearsal_in_python_gives_the_same_results_as_the_command(cli):
    write_custodian_files()
    by_command = cli("rehearse", *ARGUMENTS, "--json").json["results"]["hazard_ratio"]["text"]
    policy = ev.Policy.load("policy.toml")
    results = policy.rehearsal().run(policy.study("study.toml").expressions)
    assert by_command == f"SYNTHETIC: {results['hazard_ratio']!r}"


def test_inspect_counts_the_rows_that_each_release_uses(cli):
    write_custodian_files(
        *["new,,1,1,2021-01-01,2022-01-01"] * 1,
        *["new,30,,1,2021-01-01,2022-01-01"] * 2,
        *["new,30,1,1,2023-01-01,2022-01-01"] * 4,
        *["new,30,1,1,2021-01-01,"] * 8,
        *[",30,1,1,2021-01-01,2022-01-01"] * 16,
    )
    model, life = cli("inspect", *ARGUMENTS, "--json").json["tables"]["cohort"]["cells"]
    assert (model["units"], model["used"], model["left_out"]) == (128, 112, {"arm": 16})
    assert (life["units"], life["used"], list(life["left_out"].values())) == (123, 103, [4, 16])
    assert "4 left out by (end - start) / 365.25, as below" in cli("inspect", *ARGUMENTS).out
