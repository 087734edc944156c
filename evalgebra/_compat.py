"""Let pickles from earlier versions find the classes that have since moved.

A pickle names each class by its module. No two classes of the library share a name, so a module
that an old pickle names can look any class up by its name alone.
"""

import sys
import types

_FORMER_MODULES = {
    "algebra": (
        "combinations distributions estimates families functions nulls one_look results sharp "
        "streams windows"
    ),
    "algebra.families": (
        "arms base blackbox cell_frequencies cell_tallies cells conformal contrasts custom "
        "difference estimand frequencies grid joint_ratio likelihood mean mean_nodes quantile "
        "ranks regression scores strata"
    ),
    "data": "derived steps",
    "ledger": "audit bill findings",
    "privacy": "regions",
    "runtime": "monitor",
    "spec": "codings study",
    "stats": "bets",
    "tables": "recoding",
}
_RENAMED_CLASSES = {
    "Conformal": "MeanCalibration",
    "ConformalLevels": "ConformalCalibration",
    "Invertible": "InvertibleFamily",
    "PrivateInvertible": "PrivateInvertibleFamily",
    "Mark": "AxisRange",
}


def _class_named(name: str) -> type:
    name = _RENAMED_CLASSES.get(name, name)
    for module_name, module in list(sys.modules.items()):
        candidate = vars(module).get(name) if module_name.startswith("evalgebra.") else None
        if isinstance(candidate, type) and candidate.__module__ == module_name:
            return candidate
    raise AttributeError(f"evalgebra has no class called {name}")


def install() -> None:
    """Call this once every module that defines a stored class has been imported."""
    for package, names in _FORMER_MODULES.items():
        for name in (f"evalgebra.{package}.{each}" for each in names.split()):
            module = sys.modules.setdefault(name, types.ModuleType(name))
            vars(module)["__getattr__"] = _class_named
