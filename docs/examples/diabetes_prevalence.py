"""How common is diabetes, and is it rarer among the active, given sex, age and obesity?

The data is the CDC's Behavioral Risk Factor Surveillance System of 2015, as cleaned by Alex Teboul
(UCI id 891, doi:10.24432/C53919). In its codebook Sex is 1 for men, and Age is a class from 1
(18 to 24) to 13 (80 and over), in steps of five years.
"""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import pandas as pd
from side_by_side import BUDGET, Answers, Frame, Ordinary, Questions, command_line, compare, ratio
from statsmodels.stats.proportion import proportion_confint

import evalgebra as ev

SURVEY = ev.Dataset("survey")
AGES, EDGES = ["18 to 44", "45 to 64", "65 and over"], [1, 6, 10, 14]


def private() -> Questions:
    obese = ev.col("BMI") >= 30
    ill = ev.mean(SURVEY.binary("Diabetes_binary"))
    cells = ill.by(
        {"PhysActivity": [0, 1], "Sex": [0, 1], "Age": ev.Ranges(EDGES), obese: [False, True]}
    ).private(BUDGET)
    crude = ev.ratio(cells.cell(PhysActivity=1), cells.cell(PhysActivity=0))
    adjusted = ev.ratio(cells.adjusted(PhysActivity=1), cells.adjusted(PhysActivity=0))
    by_age = zip(AGES, EDGES, strict=False)
    return {
        "Prevalence": ev.estimate(cells.cell()),
        **{f"Aged {age}": ev.estimate(cells.cell(Age=edge)) for age, edge in by_age},
        "Risk ratio, crude": ev.estimate(crude),
        "Risk ratio, adjusted": ev.estimate(adjusted),
    }


def ordinary(table: Frame) -> Answers:
    """Wilson's intervals, and the ratio of directly standardised rates."""
    ill, age = table.Diabetes_binary, pd.cut(table.Age, EDGES, right=False, labels=AGES)

    def prevalence(group: Frame) -> Ordinary:
        return Ordinary(group.mean(), *proportion_confint(group.sum(), len(group), method="wilson"))

    def risk(active: int, strata: Frame) -> tuple[float, float]:
        shares = strata.value_counts(normalize=True)
        cells = ill[table.PhysActivity == active].groupby(strata)
        return (shares * cells.mean()).sum(), (shares**2 * cells.sem() ** 2).sum()

    strata = table.groupby(["Sex", age, table.BMI >= 30], observed=True).ngroup()
    return {
        "Prevalence": prevalence(ill),
        **{f"Aged {each}": prevalence(ill[age == each]) for each in AGES},
        "Risk ratio, crude": ratio(risk(1, 0 * strata), risk(0, 0 * strata)),
        "Risk ratio, adjusted": ratio(risk(1, strata), risk(0, strata)),
    }


def main(argv: Sequence[str] | None = None) -> None:
    parser = command_line(__doc__)
    parser.add_argument("data", type=Path, help="a CSV file, which may be gzipped")
    options = parser.parse_args(argv)
    compare(SURVEY, pd.read_csv(options.data), private, ordinary, options.draws)


if __name__ == "__main__":
    main()
