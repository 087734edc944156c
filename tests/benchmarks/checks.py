"""Measure the processor time that the checks behind `DataWarning` add to a run."""

import statistics
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np
import polars as pl

import evalgebra as ev
from tests.benchmarks.measure import not_installed, ratio
from tests.support import COST, D

ROWS = 2_000_000

FAMILIES = {
    "a rate": ev.mean(D.binary("died")),
    "a mean": ev.mean(D.bounded("y", 0, 1)),
    "a rate by text keys": ev.mean(D.where(sex="F").binary("smokes", true="Yes")),
    "a mean in one of 50 sites": ev.mean(D.where(site=7).bounded("y", 0, 1)),
}


def synthetic():
    rng = np.random.default_rng(0)
    return pl.DataFrame(
        {
            "died": rng.integers(2, size=ROWS),
            "sex": pl.Series(["F", "M"]).gather(rng.integers(2, size=ROWS)),
            "smokes": pl.Series(["Yes", "No"]).gather(rng.integers(2, size=ROWS)),
            "site": rng.integers(50, size=ROWS),
            "y": rng.random(ROWS),
        }
    )


def processor_seconds(source, family, checked):
    with mock.patch("evalgebra.tables.diagnostics.scan_checks.is_collecting", return_value=checked):
        start = time.process_time()
        ev.Evaluator({D: source}, COST, strict=True).run(family.private(COST))
        return time.process_time() - start


def overhead(name, source):
    for run, family in FAMILIES.items():
        rounds = [[processor_seconds(source, family, c) for c in (True, False)] for _ in range(6)]
        medians = map(statistics.median, zip(*rounds[1:], strict=True))
        yield ratio(f"with checks over without, {name}, {run}", *medians, most=1.2)


def figures():
    frame = synthetic()
    yield from overhead("a frame in memory", frame)
    with tempfile.TemporaryDirectory() as folder:
        frame.write_parquet(parquet := Path(folder, "table.parquet"))
        frame.write_csv(text := Path(folder, "table.csv"))
        yield from overhead("Parquet", parquet)
        yield from overhead("CSV", text)
        try:
            import duckdb
        except ImportError:
            yield not_installed("duckdb")
        else:
            duckdb.execute("SET enable_progress_bar = false")
            yield from overhead("DuckDB on Parquet", duckdb.read_parquet(str(parquet)))
