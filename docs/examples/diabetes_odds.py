"""Is diabetes rarer among the active, given sex, blood pressure, age and body mass?

The data is the CDC's Behavioral Risk Factor Surveillance System of 2015, as cleaned by Alex Teboul
(UCI id 891, doi:10.24432/C53919). In its codebook Sex is 1 for men, and Age is a class from 1
(18 to 24) to 13 (80 and over), in steps of five years.
"""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from side_by_side import BUDGET, Answers, Frame, Ordinary, Questions, command_line, compare
from statsmodels.formula.api import logit
from statsmodels.stats.proportion import proportion_confint

import evalgebra as ev

SURVEY = ev.Dataset("survey")
TERMS = ["PhysActivity", "Sex", "HighBP", "Age", "BMI"]
ROWS = {
    "Odds ratio, physically active": "PhysActivity=1",
    "Odds ratio, male": "Sex=1",
    "Odds ratio, high blood pressure": "HighBP=1",
    "Odds ratio, five years older": "Age",
    "Odds ratio, one unit of BMI": "BMI",
}


def private() -> Questions:
    ill, binary = ev.mean(SURVEY.binary("Diabetes_binary")), [0, 1]
    age, bmi = ev.Continuous(1, 13), ev.Continuous(18, 50)
    cells = ill.by(PhysActivity=binary, Sex=binary, HighBP=binary, Age=age, BMI=bmi).private(BUDGET)
    odds_ratios = ev.logistic(cells, TERMS).exp()
    return {
        "Prevalence, exact": ev.estimate(cells.cell()),
        **{row: ev.approximate(odds_ratios[term]) for row, term in ROWS.items()},
    }


def ordinary(table: Frame) -> Answers:
    """Wilson's interval, and logistic regression with robust (HC0) standard errors."""
    ill, clamped = table.Diabetes_binary, table.assign(BMI=table.BMI.clip(18, 50))
    fit = logit(f"Diabetes_binary ~ {' + '.join(TERMS)}", clamped).fit(disp=0, cov_type="HC0")
    odds_ratios = np.exp(pd.concat([fit.params, fit.conf_int()], axis=1))
    limits = proportion_confint(ill.sum(), len(ill), method="wilson")
    return {
        "Prevalence, exact": Ordinary(ill.mean(), *limits),
        **{row: Ordinary(*odds_ratios.loc[term]) for row, term in zip(ROWS, TERMS, strict=True)},
    }


def main(argv: Sequence[str] | None = None) -> None:
    parser = command_line(__doc__)
    parser.add_argument("data", type=Path, help="a CSV file, which may be gzipped")
    options = parser.parse_args(argv)
    compare(SURVEY, pd.read_csv(options.data), private, ordinary, options.draws)


if __name__ == "__main__":
    main()
