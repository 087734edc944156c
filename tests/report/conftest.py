"""Fixtures for plots and reports: a synthetic survey, its evaluator and a monitor."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import evalgebra as ev


@pytest.fixture
def ax():
    return Figure(layout="constrained").add_subplot()


@pytest.fixture
def hostile():
    """A name with HTML, terminal markup, mathtext, rare glyphs and a right-to-left override."""
    return "<script>\"&'\x1b[31m$x^$ 日本\u202e"


@pytest.fixture
def survey():
    return ev.Dataset("survey")


@pytest.fixture
def table(hostile):
    """Synthetic people."""
    rng = np.random.default_rng(0)
    return {
        "ill": rng.random(2_000) < 0.2,
        "sex": rng.integers(2, size=2_000),
        "days": rng.gamma(2, 10, 2_000),
        hostile: rng.random(2_000) < 0.5,
    }


@pytest.fixture
def ledger(tmp_path):
    return tmp_path / "survey.ledger"


@pytest.fixture
def evaluator(survey, table, ledger):
    return ev.Evaluator({survey: table}, ev.RDP(2, 4), ledger, noise=ev.SeededNoise(0))


@pytest.fixture
def monitor(evaluator):
    errors = ev.mean(ev.Dataset("live").binary("wrong")).private(ev.RDP(2, 0.5))
    return ev.Monitor(errors.at_most(0.15), evaluator, level=0.01)


@pytest.fixture
def alarmed(monitor):
    """A monitor whose fourth batch of five is the first bad one."""
    for day, wrong in enumerate([10, 10, 10, 60, 60]):
        monitor.update(day, {"wrong": np.arange(100) < wrong})
    return monitor
