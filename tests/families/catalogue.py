"""A catalogue of every kind of release and question, on the columns y, x, c and arm."""

import math

import numpy as np
from scipy import stats

import evalgebra as ev
from tests.support import COST, exact, releases

BETS = ev.Bets.uniform(0.4, 9)


def share_of_ones(y):
    return 1 - y.mean()


def nine_times(y):
    return 9 * y.mean()


def fixed_bet(y, theta=0.5):
    return np.log1p(0.5 * (y - theta)).sum()


def catalogue(data):
    """Raw expressions by name. Each has ``.private``."""
    return first_release(data) | added_since_first_release(data)


def added_since_first_release(data):
    """Raw expressions that the first version lacked. Add any new kind of release here."""
    rates = [ev.mean(arm.binary("y")) for arm in data.partition("arm", [0, 1])]
    amounts = [ev.mean(arm.bounded("x", 1, 3)) for arm in data.partition("arm", [0, 1])]
    joint = ev.ratio(ev.mean(data.binary("y")), ev.mean(data.bounded("x", 1, 3)))
    ill, amount = ev.mean(data.binary("y")), ev.mean(data.bounded("x", -1, 3))
    weighted = ev.mean(data.binary("y"), weights=data.bounded("x", 0, 3))
    life = ev.survival(data.numeric(abs(ev.col("x"))), data.binary("y"), [0, 1, 2.5])
    return {
        "ratio of arms": ev.ratio(*amounts).equals(1.5, bets=BETS),
        "odds ratio of arms": ev.odds_ratio(*rates).at_most(3, bets=BETS),
        "rates by cell": ev.mean(data.binary("y")).by(arm=[0, 1], c=["u", "w"]),
        "means by cell": ev.mean(data.bounded("x", -1, 3)).by({ev.col("y") > 0: [0, 1]}),
        "counts by cell": ev.frequencies(data.categorical("c", ["u", "v", "w"])).by(
            x=ev.Ranges([-10, 0, 10])
        ),
        "joint tally": joint,
        "joint leaf": joint.at_most(0.02, bets=BETS),
        "weighted tally": ev.mean(data.bounded("x", -1, 3), weights=data.bounded("y", 0.2, 1)),
        "tree": ev.quantile(data.bounded("x", -1, 3), 0.5, resolution=20),
        "conformal ranks": ev.conformal(data.bounded("x", -1, 3), min_size=3, method="rank"),
        "continuous rates by cell": ill.by(arm=[0, 1], x=ev.Continuous(-1, 3)),
        "continuous means by cell": amount.by(
            {"y": ev.Continuous(0, 1, 2), ev.col("x") + ev.col("arm"): ev.Continuous(-2, 5, 3)}
        ),
        "weighted rates by cell": weighted.by(c=["u", "w"]),
        "life table": life,
        "grouped life table": life.by(arm=[0, 1]),
        "continuous life table": life.by(c=["u", "w"], arm=ev.Continuous(0, 1, 3)),
    }


def questions(data):
    """Private questions by name. Add any new question about an existing release here.

    Other tests check that each survives a study file, and runs under a policy and in a rehearsal.
    """
    rate = ev.mean(data.binary("y")).private(COST)
    arms = [ev.mean(arm.binary("y")).private(COST) for arm in data.partition("arm", [0, 1])]
    by = {"arm": [0, 1], "x": ev.Ranges([-10, 0, 10])}
    cells = ev.mean(data.binary("y")).by(by).private(COST)
    counts = ev.frequencies(data.categorical("c", ["u", "v"])).by(by).private(COST)
    fit = ev.regression(cells, ["arm", "x", "arm:x"])
    weighted = ev.mean(data.binary("y"), weights=data.bounded("x", 0, 3)).private(COST)
    return (
        {
            "table 1": ev.describe(
                {
                    "Y": data.binary("y"),
                    "C": data.categorical("c", ["u", "v"]),
                    "X": data.bounded("x", 0, 3),
                    "Quartiles": ev.quantile(data.bounded("x", 0, 3), 0.5, edges=[1, 2]),
                },
                by={"arm": [0, 1]},
            ).private(COST),
            "margin": ev.estimate(cells.margin("x"), simultaneous=True),
            "two cells": ev.estimate(ev.difference(cells.cell(arm=1, x=0), cells.cell(arm=0))),
            "adjusted ratio": ev.ratio(cells.adjusted(arm=1), cells.adjusted(arm=0)).at_most(1),
            "same across": cells.same_across("arm"),
            "regression": ev.estimate(fit),
            "coefficient": ev.invert_to_ci(fit["arm=1"]),
            "cross-table": ev.estimate(counts),
            "adjusted share": ev.estimate(counts.share("v").adjusted(arm=1)),
            "shares in a cell": ev.estimate(counts.cell(x=0)),
            "fit in a cell": counts.cell(arm=0).equals([0.4, 0.6]),
            "weighted mean": ev.estimate(weighted),
            "relative lift": ev.ratio(*arms, allocation=0.3).at_most(1),
            "lift": ev.difference(*arms, allocation=0.3).at_most(0),
            "odds ratio": ev.invert_to_ci(ev.odds_ratio(*arms)),
            "estimate": ev.estimate(rate, 0.9),
            "estimated ratio": ev.estimate(ev.ratio(*arms)),
            "shares": ev.estimate(
                ev.frequencies(data.categorical("c", ["u", "v"])).private(COST), simultaneous=True
            ),
            "sharp p-value": ev.to_p(rate.at_most(0.1), sharp=True),
            "named discoveries": ev.e_bh({"low": rate.at_most(0.1), "high": rate.at_least(0.9)}),
            "p-value": ev.to_p(rate.at_most(0.1)),
            "discoveries": ev.e_bh([rate.at_most(0.1), rate.at_least(0.9)], 0.2),
            "private mix": ev.mix(rate.at_most(0.1), rate.at_most(0.9)),
            "fit": ev.frequencies(data.categorical("c", ["u", "v"]))
            .private(COST)
            .equals([0.4, 0.6]),
        }
        | model_questions(data)
        | survival_questions(data)
    )


def model_questions(data):
    by = {"arm": [0, 1], "c": ["u", "v"], "x": ev.Continuous(-1, 3)}
    cells = ev.mean(data.binary("y")).by(by).private(COST)
    fit = ev.logistic(cells, ["arm", "x", "x^2", "arm:x"])
    weighted = ev.mean(data.binary("y"), weights=data.bounded("x", 0, 3)).by(arm=[0, 1])
    gaps = [ev.difference(cells.cell(arm=1, c=c), cells.cell(arm=0, c=c)) for c in "uv"]
    questions = {
        "logistic": fit,
        "adjusted odds ratio": fit.exp()["arm=1"],
        "poisson": ev.poisson(cells, ["c"]).exp(),
        "exponentiated regression": ev.regression(cells, ["arm"]).exp(),
        "model's means": ev.ratio(fit.adjusted(arm=1, x=0.5), fit.adjusted(arm=0)),
        "interaction": fit.test("arm:x"),
        "weighted cells": weighted.private(COST),
        "difference in differences": ev.difference(*gaps),
    }
    return {name: ev.approximate(each) for name, each in questions.items()}


def survival_questions(data):
    raw = ev.survival(data.numeric(ev.col("x") + 1), data.binary("y"), [0, 1, 2.5])
    pooled, life = raw.private(COST), raw.by(arm=[0, 1], c=["u", "v"]).private(COST)
    new, old = life.cell(arm=1), life.cell(arm=0)
    questions = {
        "curve": pooled,
        "pooled curve": life.cell().at(1),
        "medians": new.margin("c").median(),
        "restricted means": ev.difference(new.restricted_mean(2.5), old.restricted_mean(2.5)),
        "log-rank": life.log_rank("arm"),
        "hazard ratios": ev.cox(life, ["arm", "c"]).exp(),
        "subgroup": ev.cox(new, ["c"])["c=v"],
        "hazards' interaction": ev.cox(life, ["arm", "c", "arm:c"]).test("arm:c"),
    }
    return {name: ev.approximate(each) for name, each in questions.items()} | {
        "simultaneous curves": ev.approximate(life.margin("arm"), 0.9, simultaneous=True),
        "risk": pooled.risk(1).at_most(0.1),
        "risks": ev.estimate(life.margin("c").risk(2.5)),
        "risk ratio": ev.estimate(ev.ratio(new.risk(1), life.risk(1).cell(arm=0))),
    }


NOT_IN_STUDY_FILES = {
    "ConfidenceSequence",  # only a monitor makes this
    *("Blocked", "Custom", "CustomGrid", "Boxes"),  # these call a function
    *("Entering", "Monitored", "Stream"),  # these are never a result
}


def first_release(data):
    """The stored fixtures in ``tests/formats`` hold these, so the list never changes."""
    y, x, free = data.binary("y"), data.bounded("x", -1, 3), data.numeric("x")
    a, b = data.partition("arm", [0, 1])
    means = [ev.mean(arm.binary("y")) for arm in (a, b)]
    amounts = [ev.mean(arm.bounded("x", -1, 3)) for arm in (a, b)]
    categories = ev.frequencies(data.categorical("c", ["u", "v", "w"]))
    scores = ev.conformal(data.bounded("x", 1, 3), min_size=3)
    named = {"null": "the null", "name": "f"}
    declared = {"log_sensitivity": math.log(2), "bounds": (0, 1), "lipschitz": 50}
    return {
        "binary tally": ev.mean(y),
        "bounded tally": ev.mean(x),
        "binary leaf": ev.mean(y).at_most(0.1),
        "bounded leaf": ev.mean(x).at_least(2, bets=BETS),
        "two-sided leaf": ev.mean(x).equals(0, bets=BETS),
        "sized leaf": ev.mean(y, expected_size=100).equals(0.3),
        "grid": ev.mean(x).on_grid(4, bets=BETS),
        "raw mix": ev.mix(ev.mean(y).at_most(0.5, bets=BETS), means[0].at_most(0.1, bets=BETS)),
        "raw product": means[0].at_most(0.5, bets=BETS) * means[1].at_most(0.1, bets=BETS),
        "difference tallies": ev.difference(*means),
        "binary difference": ev.difference(*means).at_most(0.2, bets=BETS),
        "bounded difference": ev.difference(*amounts).equals(-3, bets=BETS),
        "histogram": ev.quantile(x, 0.5, edges=[0, 1, 2]),
        "quantile leaf": ev.quantile(x, 0.8).equals(1, bets=BETS),
        "counts": categories,
        "fit leaf": categories.equals([0.2, 0.3, 0.5]),
        "conformal": scores,
        "conformal levels": scores.on_grid(3),
        "discrete ratio": ev.likelihood_ratio(y, stats.bernoulli(0.1), stats.bernoulli(0.5)),
        "continuous ratio": ev.likelihood_ratio(free, stats.norm(), stats.norm(-1, 2)),
        "p-value blocks": ev.from_p_value(share_of_ones, y, blocks=3, **named),
        "e-value blocks": ev.from_e_value(nine_times, y, blocks=3, cap=5, **named),
        "custom": ev.custom(fixed_bet, y, log_sensitivity=-math.log(0.75), **named),
        "custom grid": ev.custom_family(fixed_bet, y, **declared, **named).on_grid(2),
    }


def table(units):
    """A table from a list of units, each of which is a list of rows."""
    rows = [row | {"id": person} for person, rows in enumerate(units) for row in rows]
    return {name: [row[name] for row in rows] for name in ("y", "x", "c", "arm", "id")}


def in_one_block(blocks, units):
    return np.zeros(units, dtype=int)


def sensitivity_used(expr, before, after):
    """The change in the statistics between two tables, as a fraction of what the noise covers."""
    total = 0.0
    for release in releases(expr):
        old, new = (exact(release.statistic, each, in_one_block) for each in (before, after))
        scales = [
            c.noise.scale / c.power / release.calibration.base_noise.scale
            for c in release.coordinates
        ]
        shifts = np.abs(new - old) / scales
        total += (
            shifts.sum() / release.calibration.parts if release.statistic.is_tally else shifts.max()
        )
    return total


def worst_neighbours(expr):
    """Of some extreme tables and their neighbours, the pair that is easiest to tell apart."""
    extremes = (0, -9, "u"), (1, 9, "w")
    units = [[{"y": y, "x": x, "c": c, "arm": arm}] for y, x, c in extremes for arm in (0, 1)]
    samples = [
        [],
        *([unit] * n for unit in units for n in (2, 200)),
        units[1:3] * 200,
        units[::3] * 200,
    ]
    pairs = [(table(sample), table([unit, *sample])) for sample in samples for unit in units]
    return max(pairs, key=lambda pair: round(sensitivity_used(expr, *pair), 9))
