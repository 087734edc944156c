"""Print every measured figure: ``python -m tests.benchmarks [GROUP ...]``, from the checkout."""

import argparse
import importlib
import os
import platform
import sys
import warnings

import evalgebra as ev

GROUPS = [
    "peers",
    "speed",
    "files",
    "scaling",
    "ledger",
    "sample_sizes",
    "efficiency",
    "fixed_sample",
    "cells",
    "survival",
    "large_sample",
    "quantiles",
    "table_1",
    "experiments",
    "planning",
    "checks",
    "policy",
    "validity",
    "sequential",
    "privacy",
    "faults",
]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=f"any of {', '.join(GROUPS)}")
    groups = parser.parse_args().groups or GROUPS
    if unknown := set(groups) - set(GROUPS):
        parser.error(f"no group is called {', '.join(sorted(unknown))}")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    warnings.simplefilter("ignore", ev.DataWarning)  # many tables are extreme on purpose
    missed = 0
    for group in groups:
        print(f"\n== {group}")
        for figure in importlib.import_module(f"tests.benchmarks.{group}").figures():
            print(figure, flush=True)
            missed += figure.missed
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
