"""Ledgers that were written in format 1 must open in every later version. Never rewrite them."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import evalgebra as ev
from tests.formats.ledger_one import BUDGET, WATCHED, expressions, table

STORED = {
    None: (
        "format-1.ledger",
        "7cf4f8f167b54df0acc6db372fdeb63f6e63494d938a367335fcfc43a5c6369f",
        13.02939200344466,
    ),
    "id": (
        "format-1-people.ledger",
        "ad9bc3154c108365f19af28105e6c08b2883cb29a4810169548df38ba3cc3644",
        12.175430181622835,
    ),
}


def opened(unit, folder):
    path = shutil.copy(Path(__file__).with_name(STORED[unit][0]), folder)
    return path, ev.Evaluator({}, BUDGET, path)


@pytest.mark.parametrize("unit", STORED)
def test_it_opens_whole_and_every_result_is_derived_again(unit, tmp_path):
    (path, evaluator), (_, head, spent) = opened(unit, tmp_path), STORED[unit]
    report = ev.audit(path, head)
    assert (report.problems, evaluator.head) == ((), head)
    assert report.spent.rdp(2) == evaluator.spent.rdp(2) == pytest.approx(spent)
    assert evaluator.remaining.epsilon == pytest.approx(100 - spent)


@pytest.mark.parametrize("unit", STORED)
def test_every_leaf_keeps_its_identity(unit, tmp_path):
    path, evaluator = opened(unit, tmp_path)
    recorded, results = ev.audit(path).results, evaluator.run(expressions(unit))
    assert all(result.replayed for result in results)
    assert results == recorded[: len(results)]


def test_its_monitor_resumes(tmp_path):
    path, evaluator = opened(None, tmp_path)
    monitor = ev.Monitor(WATCHED, evaluator)
    assert [update.key for update in monitor.history] == ["1", "2024-01-08"]
    assert monitor.update("later", table(np.random.default_rng(1))).batches == 3
    assert ev.audit(path).ok
