"""Pickles and predictors of the first release must load in every later one. Never rewrite them."""

import pickle
from pathlib import Path

import pytest

import evalgebra as ev
from tests.formats.stored_one import every_expression
from tests.formats.tools_one import tools

THRESHOLDS = {
    "format-1": [2.304962801784843, 3.22694792249878],
    "format-1-grid": [2.3157894736842106, 3.3684210526315788],
}


def test_pickled_expressions_are_those_that_the_same_program_builds_today():
    stored = pickle.loads(Path(__file__).with_name("format-1.pickle").read_bytes())
    for old, new in zip(stored, every_expression(), strict=True):
        assert (type(old), repr(old), old.explain()) == (type(new), repr(new), new.explain())
        # A function's fingerprint depends on the version of Python.
        assert old == new or "<f>" in repr(new)


def test_pickled_values_get_the_defaults_of_the_fields_that_were_added_later():
    stored = pickle.loads(Path(__file__).with_name("format-1-tools.pickle").read_bytes())
    today = tools()
    assert stored["file"] == today["file"]
    assert stored["study"] == today["study"]
    assert stored["study"].to_toml() == today["study"].to_toml()
    assert stored["forecast"].assumptions == ()
    assert "1 (proved) for mean" in repr(stored["validity"])
    assert stored["update"].drawn is None
    assert "No alarm after 1 batch" in repr(stored["update"])
    assert stored["plan"].shares == ()


@pytest.mark.parametrize("name", THRESHOLDS)
def test_a_saved_predictor_gives_the_same_thresholds(name):
    predictor = ev.Predictor.load(Path(__file__).with_name(f"{name}.predictor"))
    assert [predictor.threshold(c) for c in (0.3, 0.5)] == pytest.approx(THRESHOLDS[name])


def test_a_saved_rank_predictor_keeps_its_bins():
    predictor = ev.Predictor.load(Path(__file__).with_name("format-1-rank.predictor"))
    edges = [100 * (step / 28) ** 2 for step in (15, 20)]
    assert [predictor.threshold(c) for c in (0.5, 0.9)] == pytest.approx(edges)


@pytest.mark.parametrize(
    ("module", "name", "today"),
    [
        ("privacy.regions", "Mark", "AxisRange"),
        ("ledger.bill", "Plan", "Plan"),
        ("ledger.findings", "Audit", "Audit"),
        ("ledger.findings", "Trace", "MonitorHistory"),
    ],
)
def test_a_pickle_finds_the_classes_of_a_loss_a_plan_and_an_audit(module, name, today):
    assert pickle.loads(f"cevalgebra.{module}\n{name}\n.".encode()).__name__ == today
