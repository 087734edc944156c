"""The benchmarks are too slow to run here, so these tests check that they still match the code."""

import importlib
import inspect

import pytest

from tests.benchmarks.__main__ import GROUPS
from tests.benchmarks.faults import FAULTS, ROOT


@pytest.mark.parametrize("group", GROUPS)
def test_each_group_can_be_loaded(group):
    assert inspect.isfunction(importlib.import_module(f"tests.benchmarks.{group}").figures)


def test_each_injected_fault_matches_exactly_one_place_in_the_source():
    counts = {
        name: (ROOT / "evalgebra" / file).read_text(encoding="utf-8").count(text)
        for name, (file, text, _, _) in FAULTS.items()
    }
    assert {name: count for name, count in counts.items() if count != 1} == {}
