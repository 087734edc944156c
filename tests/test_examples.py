"""Each of the paper's experiments runs in its quick mode on small synthetic data."""

import importlib
import math
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from scipy import stats

EXAMPLES = Path(__file__).parents[1] / "docs" / "examples"


@pytest.fixture
def example(monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)
    return importlib.import_module


@pytest.fixture
def run(example, tmp_path, capsys):
    """Run a script. Return its output, and its tables indexed by title, row and column."""

    def run(script, columns, *options):
        data, output = tmp_path / "data.csv", tmp_path / "figure.png"
        pl.DataFrame(columns).write_csv(data)
        example(script).main([str(data), str(output), "--quick", *options])
        assert output.read_bytes().startswith(b"\x89PNG")
        printed, tables = capsys.readouterr().out, {}
        for block in printed.split("\n\n"):
            lines = [line[2:-2].split(" | ") for line in block.splitlines() if line[:2] == "| "]
            if lines:
                (title, *names), *rows = lines
                tables[title] = {row[0]: dict(zip(names, row[1:], strict=True)) for row in rows}
        return printed, tables

    return run


def percent(text):
    return float(text.strip("(%)"))


def test_diabetes_intervals_have_the_expected_widths_and_coverage(run):
    values = np.random.default_rng(0).permutation(np.arange(1_000) < 139).astype(int)
    _, tables = run("diabetes_intervals", {"Diabetes_binary": values})
    tight, loose = tables["Median width, n = 1,000"].values()
    assert tight["Laplace"] == "unavailable"
    assert float(tight["one release"]) < float(tight["non-private"]) < float(tight["Gaussian"])
    assert float(loose["Laplace"]) == pytest.approx(float(loose["non-private"]), abs=0.021)
    large = tables["No noise, mean 0.1390"]["n = 100,000"]
    # Away from the mean, the slope is close to that of the best bet: n(mean − θ) / θ(1 − θ).
    assert float(large["steepest slope"]) == pytest.approx(1e5 * 0.019 / (0.12 * 0.88), rel=0.02)
    assert percent(large["coverage as printed"]) < 5
    assert percent(large["coverage of our grid"]) >= 95


@pytest.mark.parametrize("drift", [0, 0.5])
def test_covertype_monitoring_alarms_only_after_a_change(run, drift):
    feature = np.random.default_rng(0).integers(30, size=8_000)
    columns = {"Elevation": feature, "Cover_Type": feature // 10 + 1}
    _, tables = run("covertype_monitoring", columns, "--drift", str(drift))
    row = tables["Delay in batches"]["RDP(2, 1)"]
    delays = [row[route] for route in ("one release", "non-private", "Gaussian")]
    if drift:
        assert 1 == int(delays[0]) <= int(delays[1]) <= int(delays[2])
    else:
        assert delays == ["no alarm"] * 3


def test_phishing_prediction_sets_are_small_and_cover(run):
    rng = np.random.default_rng(0)
    feature = rng.integers(2, size=8_000)
    labels = np.where(feature ^ (rng.random(8_000) < 0.02), 1, -1)
    printed, tables = run("phishing_prediction_sets", {"SSL": feature, "Result": labels})
    row = tables["Mean set size (coverage)"]["RDP(2, 0.1)"]
    size, coverage = row["one release"].split()
    assert float(size) < 1.02 < 1.3 < float(row["Gaussian"].split()[0])
    assert 95 <= percent(coverage) < 100
    assert "gives 1.0000 times the non-private size" in printed


def test_bernoulli_tables_match_the_expected_e_values_and_rejections(run):
    ones, bets = np.array([200, 500, 800]), np.linspace(-0.4, 0.4, 100)
    wealth = (1 + bets / 2) ** ones[:, None] * (1 - bets / 2) ** (1_000 - ones[:, None])
    inverse_e = np.minimum(1, 1 / wealth.mean(axis=1))
    settings = {"table": 4, "epsilon_in_caption": 0.05, "c": 0.2}
    columns = {"p_as_printed": ones / 1_000, "ones_of_1000": ones, "inverse_e": inverse_e}
    others = dict.fromkeys(["laplace", "gaussian", "tot_on_e", "tot_on_exact"], 0.5)
    printed, tables = run("bernoulli_tables", settings | columns | others)
    assert "within 0.00% of the paper's on all 3 rows" in printed
    row = tables["False nulls rejected (as printed)"]["Table 4: ε = 0.5, c = 0.2"]
    assert [row[route] for route in ("non-private", "Laplace", "one release")] == [
        "2.0 (2)",
        "2.0 (0)",
        "2.0",
    ]


@pytest.mark.parametrize("mean", [0.5, 0.6])
def test_the_baseline_keeps_its_level_and_has_the_power_that_it_plans_for(example, mean):
    def one_sided(ones, rows):
        return stats.binom.sf(ones - 1, rows, 0.5)

    design = example("baseline").tuned(one_sided, 200, epsilon=1, mean=0.6)
    rng, runs = np.random.default_rng(0), 1_500
    rate = np.mean([design.p_value(rng.random(200) < mean, rng) <= 0.05 for _ in range(runs)])
    assert rate == pytest.approx(design.power(mean), abs=4 * math.sqrt(rate * (1 - rate) / runs))
    assert rate <= 0.06 if mean == 0.5 else rate > 0.3
