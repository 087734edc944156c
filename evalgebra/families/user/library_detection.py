"""Distinguish a library's code, which is hashed by name, from the caller's, hashed in full."""

from __future__ import annotations

import functools
import re
import sys
import sysconfig

# Callers install their own code too, so being in site-packages does not make a module a library.
_WELL_KNOWN = frozenset(
    """attr attrs duckdb formulaic jax jaxlib joblib lifelines lightgbm matplotlib mpmath narwhals
    numba numpy pandas patsy pingouin polars pyarrow pydantic pyspark dask scipy sklearn statsmodels
    sympy tensorflow torch typing_extensions xarray xgboost""".split()  # noqa: SIM905
)
_STDLIB_PATHS = sysconfig.get_path("stdlib"), sys.base_prefix, sys.base_exec_prefix


def library_of(module: object) -> str | None:
    """The library that a module belongs to, or None if the module is the caller's own.

    A library that is neither standard nor well known is named with its version.
    """
    if not isinstance(module, str) or module not in sys.modules:
        return None
    package, file = module.partition(".")[0], getattr(sys.modules[module], "__file__", None) or ""
    folder, installed, _ = file.rpartition("-packages")
    # A caller's own statistics.py is not the standard library's.
    standard = package in sys.stdlib_module_names and (not file or file.startswith(_STDLIB_PATHS))
    if package == "evalgebra":
        return package
    if installed:
        return package if package in _WELL_KNOWN else _name_and_version(folder + installed, package)
    return package if standard else None


@functools.cache
def _name_and_version(folder: str, package: str) -> str | None:
    """The name and version of a package that came from an index and does not require evalgebra."""
    from importlib import metadata

    package_file = re.compile(rf"^{re.escape(package)}[/.]", re.MULTILINE)
    for each in metadata.distributions(path=[folder]):
        if package_file.search(each.read_text("RECORD") or ""):
            is_local = each.read_text("direct_url.json") is not None
            is_dependent = any(name.lower().startswith("evalgebra") for name in each.requires or ())
            return None if is_local or is_dependent else f"{package} {each.version}"
    return None
