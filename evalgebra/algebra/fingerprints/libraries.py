"""Which modules are a library's, and so count by name, and which the caller's own."""

from __future__ import annotations

import functools
import re
import sys
import sysconfig

# Where code lies does not tell whose it is, since callers install theirs too. These are libraries
# however they were installed.
_WELL_KNOWN = frozenset(
    """attr attrs duckdb formulaic jax jaxlib joblib lifelines lightgbm matplotlib mpmath narwhals
    numba numpy pandas patsy pingouin polars pyarrow pydantic pyspark dask scipy sklearn statsmodels
    sympy tensorflow torch typing_extensions xarray xgboost""".split()  # noqa: SIM905
)
_STANDARD = sysconfig.get_path("stdlib"), sys.base_prefix, sys.base_exec_prefix


def _file(module_name: str) -> str:
    return getattr(sys.modules.get(module_name), "__file__", None) or ""


def is_library(module_name: object) -> bool:
    if not isinstance(module_name, str) or module_name not in sys.modules:
        return False
    package, file = module_name.partition(".")[0], _file(module_name)
    if ("-packages" in file and package in _WELL_KNOWN) or edition(module_name):
        return True
    # A caller's statistics.py is not the standard library's.
    standard = package in sys.stdlib_module_names and (not file or file.startswith(_STANDARD))
    return standard or package == "evalgebra"


def edition(module_name: object) -> tuple[str, ...]:
    """The version of a library that is not well known, since it may be the caller's after all."""
    if not isinstance(module_name, str):
        return ()
    package = module_name.partition(".")[0]
    folder, mark, _ = _file(module_name).rpartition("-packages")
    return _published(folder + mark, package) if mark and package not in _WELL_KNOWN else ()


@functools.cache
def _published(folder: str, package: str) -> tuple[str, ...]:
    """The version of a package that came from an index, and knows nothing of evalgebra."""
    from importlib import metadata

    owns = re.compile(rf"^{re.escape(package)}[/.]", re.MULTILINE)
    for each in metadata.distributions(path=[folder]):
        if owns.search(each.read_text("RECORD") or ""):
            # An installer notes the address of whatever it did not find by name.
            is_local = each.read_text("direct_url.json") is not None
            needs_us = any(name.lower().startswith("evalgebra") for name in each.requires or ())
            return () if is_local or needs_us else (each.version,)
    return ()
