"""With the noisy releases held fixed, an analyst's outputs are the same for any two tables."""

import datetime as dt
import random
from pathlib import Path
from types import SimpleNamespace

import matplotlib
import pytest

import evalgebra as ev
from evalgebra.ledger import storage as file
from evalgebra.runtime import curator
from tests.spec.studies import from_catalogue
from tests.spec.test_policy import CATALOGUE_POLICY

FIXED_CLOCK = SimpleNamespace(now=lambda zone: dt.datetime(2100, 1, 1, tzinfo=zone))
FIXED_CLOCK.fromisoformat = dt.datetime.fromisoformat
OUTPUTS = ["out.html", "out.csv", "policy.ledger"]


def tables():
    """An empty table, and one with repeated people, missing values and codebook violations."""
    rng = random.Random(0)
    choices = [*range(300), ""], [0, 1, 7, ""], [0, 2.5, "-inf", 1e9, ""], "uvwV?", [0, 1, 2, ""]
    rows = (",".join(str(rng.choice(each)) for each in choices) + "\n" for _ in range(700))
    return ["", "".join(rows)]


@pytest.mark.filterwarnings("ignore:.*people seen in several parts")
def test_results_reports_and_the_ledger_depend_on_the_releases_alone(cli, monkeypatch):
    monkeypatch.setattr(curator, "add_noise", lambda _, values, noises: [40.0] * len(values))
    monkeypatch.setattr(file, "dt", SimpleNamespace(datetime=FIXED_CLOCK, UTC=dt.UTC))
    monkeypatch.setitem(matplotlib.rcParams, "svg.hashsalt", "fixed")
    study = ev.Study(ev.RDP(2, 100), from_catalogue(ev.Dataset("d", "id")))
    Path("study.toml").write_text(study.to_toml(), encoding="utf-8")
    Path("policy.toml").write_text(CATALOGUE_POLICY + 'unit = "id"')
    run = "run study.toml --policy policy.toml --json --report out.html --csv out.csv"
    shared, warned = [], []
    for rows in tables():
        Path("d.csv").write_text("id,y,x,c,arm\n" + rows)
        reply = cli(*run.split())
        assert reply.code == 0, reply.out
        shared.append([reply.out, *(Path(name).read_bytes() for name in OUTPUTS)])
        warned.append("codebook" in reply.err)
        for name in OUTPUTS:
            Path(name).unlink()
    assert warned == [False, True]
    assert [a == b for a, b in zip(*shared, strict=True)] == [True] * 4
