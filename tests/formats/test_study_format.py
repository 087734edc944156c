"""A study file in format 1 keeps its meaning, and so its place in existing ledgers."""

import datetime as dt
from pathlib import Path

from scipy import stats

import evalgebra as ev
from evalgebra.families.distributions import Distribution
from evalgebra.spec.study import Study
from evalgebra.spec.study_settings import MonitorSettings, Planning

FOLDER = Path(__file__).resolve().parent


class NoHarm(ev.Hypothesis): ...


def in_python() -> Study:
    trial = ev.Dataset("trial", unit="patient")
    adults = trial.where(site="Zürich", consent=True).between("age", 18, 65)
    adults = adults.between("seen", dt.date(2024, 1, 1), dt.datetime(2024, 7, 1, 12))
    new, old = adults.partition("arm", ["new", "old"])
    women, men = trial.partition("sex", [0, 1])
    late, half, whole = trial.batch("late"), ev.PureDP(0.5), ev.PureDP(1)

    harm, days = ev.mean(trial.binary("harm")), trial.bounded("stay", 0, 30)
    arm = trial.categorical("arm", ["new", "old"])
    new_days, old_days = (each.bounded("stay", 0, 30) for each in (new, old))
    bold = harm.at_most(0.1, bets=ev.Bets.uniform(0.1, 20)).private(
        ev.RDP(2, 0.35), mechanism="laplace", temper=False, label="second look"
    )
    first = ev.mean(women.binary("harm")).at_most(0.1, hypothesis=NoHarm).private(half)
    second = ev.mean(men.binary("symptom", "fever")).at_most(0.2, hypothesis=NoHarm).private(half)
    gain = ev.difference(ev.mean(new_days), ev.mean(old_days)).private(ev.ApproxDP(1, 1e-6))
    median = ev.quantile(days, 0.5, edges=[1, 2, 7, 14]).private(half)
    rate = ev.mean(late.binary("harm"), expected_size=1000).private(ev.ZCDP(0.1))
    grid = ev.mean(days).on_grid(10, bets=ev.Bets.uniform(0.3)).private(ev.RDP(2, 0.5))
    shifted = ev.likelihood_ratio(adults.numeric("change"), stats.norm(), stats.t(5, 0.5, 2))
    levels = ev.conformal(trial.bounded("score", 1, 100), 500).on_grid(20)
    options = {
        "delimiter": ";",
        "quotes": False,
        "encoding": "cp1250",
        "header_row": 2,
        "sheet": "Visits",
        "totals": "drop",
        "decimal": ",",
        "date_order": "dmy",
        "earliest_year": 1950,
        "missing": ("-99",),
    }
    laws = (Distribution.of(stats.uniform(scale=scale), "truth") for scale in (20, 30))
    return Study(
        ev.RDP(2, 20),
        {
            "bold": bold,
            "both": first * second,
            "either": ev.mix(first, second, weights=[0.25, 0.75]),
            "pooled": ev.mix(harm.at_least(0.05), harm.at_most(0.1)).private(half),
            "better": gain.at_least(0),
            "short": median.equals(7),
            "balanced": ev.frequencies(arm).private(ev.ZCDP(0.02)).equals([0.5, 0.5]),
            "shifted": shifted.private(whole),
            "both_p": ev.to_p(first * second),
            "screen": ev.e_bh([gain.at_least(0), median.equals(7)], level=0.1),
            "rate": ev.invert_to_ci(rate, 0.9),
            "rate_on_grid": ev.invert_to_ci(grid),
            "median": ev.invert_to_ci(median),
            "sets": ev.conformal(late.bounded("score", 1, 100), 500).private(whole),
            "sets_on_grid": levels.private(whole),
        },
        {
            trial: ev.File(FOLDER / "trial-*.csv", **options),
            late: ev.File(FOLDER / "late.csv", **options),
        },
        FOLDER / "records" / "trial.ledger",
        _monitors={"safety": MonitorSettings(bold, 0.01, False, options)},
        _planning={
            "better": Planning(
                dict(zip([new_days, old_days], laws, strict=True)),
                size={new: 900, old: 300},
                power=0.8,
                level=0.01,
            ),
            "balanced": Planning({arm: (0.45, 0.55)}, size=1000),
            "rate": Planning({late.binary("harm"): 0.1}, width=0.05),
        },
    )


def test_format_1_loads_to_the_same_study_as_ever():
    assert Study.load(FOLDER / "format-1.toml") == in_python()


def test_format_1_is_written_back_to_an_equal_study(tmp_path):
    copy = tmp_path / "copy.toml"
    copy.write_text(Study.load(FOLDER / "format-1.toml").to_toml(), encoding="utf-8")
    assert Study.load(copy) == in_python()
