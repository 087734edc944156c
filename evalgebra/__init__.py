"""Differentially private statistics, with exact error rates, a budget and an auditable ledger.

An analysis has four steps, and only the last reads data:

1. Name a table with `Dataset`, and declare a column's public bounds or categories.
2. Choose a quantity, such as a `mean`, and give it a privacy cost with ``.private(cost)``.
3. Ask a question: `estimate` for a confidence interval, or ``.at_most(t)`` for an e-value.
4. Run the question on an `Evaluator`, which holds the data, the budget and the ledger.

E-values combine by ``*`` and `mix`, and a `Monitor` tests a stream of batches. Models and survival
curves have large-sample answers, which only `approximate` gives. `forecast` plans a study without
data, and `audit` checks a ledger.

Examples
--------
>>> import evalgebra as ev
>>> survey, synthetic = ev.Dataset("survey"), {"smoker": [1, 0, 0, 0] * 2500}
>>> rate = ev.mean(survey.binary("smoker")).private(ev.PureDP(1))
>>> evaluator = ev.Evaluator({survey: synthetic}, budget=ev.PureDP(3))
>>> round(evaluator.run(ev.estimate(rate)).value, 2)
0.25
>>> evaluator.run(rate.at_most(0.2)).rejects(0.05)  # the same release, so this is free
True
>>> evaluator.remaining
PureDP(epsilon=2)
"""

from evalgebra import _compat
from evalgebra.algebra.expressions import EValue, Expression, PrivateEValue, RawExpression
from evalgebra.algebra.nulls import Hypothesis, Unnamed
from evalgebra.algebra.operators import e_bh, mix, product
from evalgebra.algebra.results.estimates import Estimate, Table
from evalgebra.algebra.results.result import (
    ConfidenceRegion,
    Discoveries,
    Evidence,
    Interval,
    PValue,
)
from evalgebra.algebra.results.summary_table import SummaryTable
from evalgebra.algebra.validity import Validity
from evalgebra.data.columns import Binary, Bounded, Categorical, Column, Numeric
from evalgebra.data.dataset import Dataset
from evalgebra.data.formulas import Condition, Formula, NamedColumn, PersonMean, col
from evalgebra.data.grouping_columns import Continuous, Ranges
from evalgebra.errors import (
    BudgetExceeded,
    DataError,
    DataWarning,
    EvalgebraError,
    InvalidComposition,
    LedgerError,
    MechanismUnavailable,
    SpecError,
)
from evalgebra.families.comparison import RatioFamily, difference, odds_ratio, ratio
from evalgebra.families.conformal import (
    ConformalCalibration,
    MeanCalibration,
    conformal,
    conformal_scores,
)
from evalgebra.families.conformal_predictor import Predictor
from evalgebra.families.family import (
    Family,
    InvertibleFamily,
    Private,
    PrivateFamily,
    PrivateInvertibleFamily,
    Raw,
)
from evalgebra.families.frequencies import (
    Frequencies,
    FrequencyCells,
    PrivateFrequencies,
    PrivateFrequencyCells,
    frequencies,
)
from evalgebra.families.large_sample import LargeSampleQuantity, LargeSampleTable, LargeSampleTest
from evalgebra.families.likelihood_ratio import likelihood_ratio
from evalgebra.families.mean import Cells, Mean, PrivateCells, mean
from evalgebra.families.quantile import quantile
from evalgebra.families.regression import (
    CoxModel,
    Model,
    PrivateRegression,
    Regression,
    cox,
    logistic,
    poisson,
    regression,
)
from evalgebra.families.survival import GroupedSurvival, Survival, survival
from evalgebra.families.user.custom import CustomFamily, custom, custom_family
from evalgebra.families.user.subsample_and_aggregate import from_e_value, from_p_value
from evalgebra.inference.budget_shares import allocate
from evalgebra.inference.fixed_sample import estimate
from evalgebra.inference.inversion import invert_to_ci
from evalgebra.inference.large_sample import approximate
from evalgebra.inference.p_values import to_p
from evalgebra.inference.table_one import RawSummary, describe
from evalgebra.ledger.audit import Audit, audit
from evalgebra.ledger.run_preview import Plan
from evalgebra.planning.forecast import Forecast, forecast, least_cost, sample_size
from evalgebra.privacy.costs import RDP, ZCDP, ApproxDP, Cost, PureDP
from evalgebra.privacy.loss import Loss
from evalgebra.privacy.noise import SeededNoise
from evalgebra.report.forest_plot import plot_estimates
from evalgebra.report.pages import write_report
from evalgebra.report.plots import plot_budget, plot_evidence, plot_monitor, plot_power
from evalgebra.report.survival_plot import plot_survival
from evalgebra.runtime.evaluator import Evaluator
from evalgebra.runtime.monitor import Monitor
from evalgebra.runtime.non_private import without_privacy
from evalgebra.sequential.updates import MonitorUpdate
from evalgebra.spec.policy import Policy
from evalgebra.spec.study import Study
from evalgebra.stats.betting.strategies import Bets
from evalgebra.stats.descriptive import Figure
from evalgebra.tables.parsing.recoding import Recoded
from evalgebra.tables.sources import File

_compat.install()

__version__ = "0.1.0"

__all__ = [
    "RDP",
    "ZCDP",
    "ApproxDP",
    "Audit",
    "Bets",
    "Binary",
    "Bounded",
    "BudgetExceeded",
    "Categorical",
    "Cells",
    "Column",
    "Condition",
    "ConfidenceRegion",
    "ConformalCalibration",
    "Continuous",
    "Cost",
    "CoxModel",
    "CustomFamily",
    "DataError",
    "DataWarning",
    "Dataset",
    "Discoveries",
    "EValue",
    "Estimate",
    "EvalgebraError",
    "Evaluator",
    "Evidence",
    "Expression",
    "Family",
    "Figure",
    "File",
    "Forecast",
    "Formula",
    "Frequencies",
    "FrequencyCells",
    "GroupedSurvival",
    "Hypothesis",
    "Interval",
    "InvalidComposition",
    "InvertibleFamily",
    "LargeSampleQuantity",
    "LargeSampleTable",
    "LargeSampleTest",
    "LedgerError",
    "Loss",
    "Mean",
    "MeanCalibration",
    "MechanismUnavailable",
    "Model",
    "Monitor",
    "MonitorUpdate",
    "NamedColumn",
    "Numeric",
    "PValue",
    "PersonMean",
    "Plan",
    "Policy",
    "Predictor",
    "Private",
    "PrivateCells",
    "PrivateEValue",
    "PrivateFamily",
    "PrivateFrequencies",
    "PrivateFrequencyCells",
    "PrivateInvertibleFamily",
    "PrivateRegression",
    "PureDP",
    "Ranges",
    "RatioFamily",
    "Raw",
    "RawExpression",
    "RawSummary",
    "Recoded",
    "Regression",
    "SeededNoise",
    "SpecError",
    "Study",
    "SummaryTable",
    "Survival",
    "Table",
    "Unnamed",
    "Validity",
    "allocate",
    "approximate",
    "audit",
    "col",
    "conformal",
    "conformal_scores",
    "cox",
    "custom",
    "custom_family",
    "describe",
    "difference",
    "e_bh",
    "estimate",
    "forecast",
    "frequencies",
    "from_e_value",
    "from_p_value",
    "invert_to_ci",
    "least_cost",
    "likelihood_ratio",
    "logistic",
    "mean",
    "mix",
    "odds_ratio",
    "plot_budget",
    "plot_estimates",
    "plot_evidence",
    "plot_monitor",
    "plot_power",
    "plot_survival",
    "poisson",
    "product",
    "quantile",
    "ratio",
    "regression",
    "sample_size",
    "survival",
    "to_p",
    "without_privacy",
    "write_report",
]
