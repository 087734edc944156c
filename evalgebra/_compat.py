"""Let pickles from earlier versions load, although their classes have moved or gained fields.

A pickle names each class by its module. No two classes of the library share a name, so a module
that an old pickle names can look any class up by its name alone.
"""

import sys
import types
from typing import Any

import attrs

_FORMER_MODULES = {
    "algebra": (
        "combinations distributions estimates families functions nulls one_look questions releases "
        "results sharp streams terms windows"
    ),
    "algebra.families": (
        "arms base blackbox cell_frequencies cell_tallies cells conformal contrasts custom "
        "difference estimand frequencies grid joint_ratio likelihood mean mean_nodes quantile "
        "ranks regression scores strata"
    ),
    "algebra.results": "named",
    "data": "classifiers derived slice_steps steps",
    "estimands": "grid histograms joint_ratio",
    "estimands.grouped": "frequencies margins",
    "families": "cox",
    "ledger": "audit audit_report bill findings plan",
    "privacy": "regions",
    "runtime": "audit forecast monitor plan stream",
    "spec": "codebook_columns codings data_files study",
    "stats": "bets",
    "tables": "recoding",
}
_RENAMED_CLASSES = {
    "Conformal": "MeanCalibration",
    "ConformalLevels": "ConformalCalibration",
    "Holding": "DatasetFiles",
    "Invertible": "InvertibleFamily",
    "PrivateInvertible": "PrivateInvertibleFamily",
    "Mark": "AxisRange",
    "Seen": "ObservedValue",
    "Trace": "MonitorHistory",
    "Watch": "MonitorSettings",
}
_RENAMED_FIELDS = {
    "_faint": "_may_be_empty",
    "_holdings": "_files",
    "_logs": "_values",
    "_obstacle": "_warning",
    "_refutation": "_allocation_warning",
}
_CLASSES_WITH_NEW_FIELDS = (
    "ApproximateEstimate ApproximatePValue Derived Estimate File Forecast MonitorSettings "
    "MonitorUpdate Origin Plan Planning Policy Predictor Sensitivity Study Where"
)


def _definition_named(name: str) -> Any:
    name = _RENAMED_CLASSES.get(name, name)
    for module_name, module in list(sys.modules.items()):
        candidate = vars(module).get(name) if module_name.startswith("evalgebra.") else None
        if getattr(candidate, "__module__", None) == module_name:
            return candidate
    raise AttributeError(f"evalgebra has no class or function called {name}")


def _accept_earlier_fields(cls: Any) -> None:
    """Let unpickling rename fields, and fill a missing one with its default (not a factory)."""
    restore = cls.__setstate__
    defaults = {f.name: f.default for f in attrs.fields(cls) if f.default is not attrs.NOTHING}

    def __setstate__(self: object, state: dict[str, object]) -> None:
        renamed = {_RENAMED_FIELDS.get(name, name): value for name, value in state.items()}
        restore(self, defaults | renamed)

    cls.__setstate__ = __setstate__


def install() -> None:
    """Call this once every module that defines a stored class has been imported."""
    for package, names in _FORMER_MODULES.items():
        for name in (f"evalgebra.{package}.{each}" for each in names.split()):
            module = sys.modules.setdefault(name, types.ModuleType(name))
            vars(module)["__getattr__"] = _definition_named
    for name in _CLASSES_WITH_NEW_FIELDS.split():
        _accept_earlier_fields(_definition_named(name))
