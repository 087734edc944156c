"""Differentially private e-values as typed expressions, with a budget and an auditable ledger."""

from evalgebra.algebra.estimates import Estimate, Table
from evalgebra.algebra.expressions import EValue, Expression, PrivateEValue, RawExpression
from evalgebra.algebra.families import joint_ratio as _joint_ratio  # noqa: F401 (ledgers hold it)
from evalgebra.algebra.families.base import Family, PrivateFamily
from evalgebra.algebra.families.blackbox import from_e_value, from_p_value
from evalgebra.algebra.families.cells import Cells, PrivateCells
from evalgebra.algebra.families.conformal import Predictor, conformal
from evalgebra.algebra.families.custom import custom, custom_family
from evalgebra.algebra.families.difference import RatioFamily, difference, odds_ratio, ratio
from evalgebra.algebra.families.frequencies import frequencies
from evalgebra.algebra.families.likelihood import likelihood_ratio
from evalgebra.algebra.families.mean import Mean, mean
from evalgebra.algebra.families.quantile import quantile
from evalgebra.algebra.families.regression import regression
from evalgebra.algebra.families.scores import conformal_scores
from evalgebra.algebra.nulls import Hypothesis, Unnamed, Validity
from evalgebra.algebra.one_look import estimate
from evalgebra.algebra.operators import e_bh, invert_to_ci, mix, product, to_p
from evalgebra.algebra.results import ConfidenceRegion, Discoveries, Evidence, Interval, PValue
from evalgebra.algebra.streams import MonitorUpdate
from evalgebra.data.classifiers import Ranges
from evalgebra.data.columns import Column
from evalgebra.data.dataset import Dataset
from evalgebra.data.formulas import Condition, Formula, col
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
from evalgebra.ledger.audit import Audit, audit
from evalgebra.ledger.bill import Plan
from evalgebra.planning.forecast import Forecast, forecast, least_cost, sample_size
from evalgebra.privacy.costs import RDP, ZCDP, ApproxDP, Cost, PureDP
from evalgebra.privacy.loss import Loss
from evalgebra.privacy.noise import SeededNoise
from evalgebra.report.forest import plot_estimates
from evalgebra.report.pages import write_report
from evalgebra.report.plots import plot_budget, plot_evidence, plot_monitor, plot_power
from evalgebra.runtime.binding import without_privacy
from evalgebra.runtime.evaluator import Evaluator
from evalgebra.runtime.monitor import Monitor
from evalgebra.spec.policy import Policy
from evalgebra.spec.study import Study
from evalgebra.stats.bets import Bets
from evalgebra.tables.recoding import Recoded
from evalgebra.tables.sources import File

__version__ = "0.1.0"

__all__ = [
    "RDP",
    "ZCDP",
    "ApproxDP",
    "Audit",
    "Bets",
    "BudgetExceeded",
    "Cells",
    "Column",
    "Condition",
    "ConfidenceRegion",
    "Cost",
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
    "File",
    "Forecast",
    "Formula",
    "Hypothesis",
    "Interval",
    "InvalidComposition",
    "LedgerError",
    "Loss",
    "Mean",
    "MechanismUnavailable",
    "Monitor",
    "MonitorUpdate",
    "PValue",
    "Plan",
    "Policy",
    "Predictor",
    "PrivateCells",
    "PrivateEValue",
    "PrivateFamily",
    "PureDP",
    "Ranges",
    "RatioFamily",
    "RawExpression",
    "Recoded",
    "SeededNoise",
    "SpecError",
    "Study",
    "Table",
    "Unnamed",
    "Validity",
    "audit",
    "col",
    "conformal",
    "conformal_scores",
    "custom",
    "custom_family",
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
    "mean",
    "mix",
    "odds_ratio",
    "plot_budget",
    "plot_estimates",
    "plot_evidence",
    "plot_monitor",
    "plot_power",
    "product",
    "quantile",
    "ratio",
    "regression",
    "sample_size",
    "to_p",
    "without_privacy",
    "write_report",
]
