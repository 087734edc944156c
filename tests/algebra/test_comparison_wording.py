"""How a comparison is described in words, and the advice given for common mistakes."""

import pytest

import evalgebra as ev
from evalgebra.cli.commands.audit import audit_ledger

COST = ev.PureDP(1)
TRIAL, VISITS = ev.Dataset("trial"), ev.Dataset("visits", unit="user")
ARMS = TRIAL.partition("arm", ["new", "old"])
NEW, OLD = (ev.mean(arm.binary("harm")).private(COST) for arm in ARMS)
CELLS = ev.mean(TRIAL.binary("harm")).by(arm=["new", "old"], sex=["f", "m"]).private(COST)


def rate(people, name="harm"):
    return ev.mean(people.binary(name)).private(COST)


def metric(people):
    return ev.ratio(*(ev.mean(people.bounded(name, 0, 9)) for name in "xy")).private(COST)


@pytest.mark.parametrize(
    ("family", "subject"),
    [
        (
            ev.difference(NEW, OLD),
            "the risk difference of harm (arm = new vs old) in trial",
        ),
        (ev.odds_ratio(OLD, NEW), "the odds ratio of harm (arm = old vs new) in trial"),
        (
            ev.ratio(CELLS.cell(arm="new", sex="f"), CELLS.cell(arm="old", sex="f")),
            "the risk ratio of harm (arm = new vs old) in trial where sex = f",
        ),
        (
            ev.ratio(CELLS.adjusted(arm="new"), CELLS.adjusted(arm="old")),
            "the adjusted risk ratio of harm (arm = new vs old) in trial (adjusted for sex, "
            "to the mix in trial; leaving out anyone whose arm or sex is missing or not listed)",
        ),
        (
            ev.difference(*map(metric, ARMS)),
            "the difference in mean of x over that of y (arm = new vs old) in trial (x is clamped "
            "to [0, 9]; y is clamped to [0, 9]; only rows with both values are counted)",
        ),
        # Whatever differs between the two sides is stated for each side.
        (
            ev.difference(CELLS.adjusted(arm="new"), CELLS.cell(arm="old")),
            "the difference of [adjusted proportion with harm where arm = new] minus [proportion "
            "with harm where arm = old] in trial (for the first, adjusted for sex, to the mix in "
            "trial; for the first, leaving out anyone whose arm or sex is missing or not listed; "
            "for the second, leaving out anyone whose sex is missing or not listed)",
        ),
        (
            ev.difference(NEW, rate(ARMS[1], "pain")),
            "the difference of [proportion with harm where arm = new] minus [proportion with pain "
            "where arm = old] in trial",
        ),
        (
            ev.difference(rate(TRIAL.batch(1)), rate(TRIAL.batch(2))),
            "the difference of [proportion with harm in trial (batch 1)] minus [proportion with "
            "harm in trial (batch 2)] (in two sources)",
        ),
        (
            ev.mean(VISITS.binary("harm")).by(year=[1, 2]).private(COST).cell(year=1),
            "the mean of harm in visits where year = 1 (each person's rows are averaged first; "
            "people seen in several cells are left out)",
        ),
    ],
)
def test_a_sentence_says_once_what_both_sides_share(family, subject):
    assert family.equals(1).validity.null == f"{subject} equals 1"


def test_ratio_metrics_warn_as_means_do_when_people_can_be_in_both_arms():
    with pytest.warns(ev.DataWarning, match="count in the first listed"):
        lift = ev.ratio(*map(metric, VISITS.partition("arm", ["new", "old"])))
    assert "count in the first listed" in lift.validity.null


def test_a_table_says_when_its_groups_are_too_small_and_the_audit_prints_its_rows(tmp_path):
    table = {"arm": ["new", "old"] * 5_000, "sex": ["f"] * 10_000, "harm": [0, 0, 1, 1] * 2_500}
    evaluator = ev.Evaluator({TRIAL: table}, COST, tmp_path / "a.ledger", ev.SeededNoise(0))
    cells, fit, arms = evaluator.run(
        ev.estimate(CELLS),
        ev.estimate(ev.regression(CELLS, ["arm", "sex"])),
        ev.estimate(CELLS.margin("arm")),
    )
    assert "may be empty" in repr(cells)
    assert "too few people" in repr(fit)
    assert arms.notes == ("In trial; leaving out anyone whose sex is missing or not listed.",)
    lines = audit_ledger(tmp_path / "a.ledger", None, 1e-6, None).lines
    assert f"  {repr(arms).splitlines()[-1]}" in lines


@pytest.mark.parametrize(
    ("mistake", "advice"),
    [
        (lambda: ev.ratio(ev.estimate(NEW), ev.estimate(OLD)), r"estimate\(ratio\(a, b\)\)"),
        (lambda: ev.regression(CELLS, "arm + sex"), "not a model formula"),
    ],
)
def test_the_error_for_a_common_mistake_says_what_to_write(mistake, advice):
    with pytest.raises(TypeError, match=advice):
        mistake()
