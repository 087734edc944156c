"""Measure the import time, and the time on large tables compared with NumPy or Polars alone."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

import evalgebra as ev
from tests.benchmarks.measure import Figure, ratio, seconds
from tests.support import COST, D

INTERVAL = ev.invert_to_ci(ev.mean(D.bounded("y", 0, 1)).private(COST))

# ru_maxrss would count the parent's memory at the fork.
PEAK_MEMORY_PROGRAM = """
import re, sys, evalgebra as ev
d, cost = ev.Dataset("d"), ev.RDP(2, 0.5)
ev.Evaluator({d: sys.argv[1]}, cost).run(ev.mean(d.bounded("y", 0, 1)).private(cost))
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


def run(source, expr=INTERVAL):
    return lambda: ev.Evaluator({D: source}, COST).run(expr)


def write(path, rows):
    rng = np.random.default_rng(0)
    with pq.ParquetWriter(path, pa.schema({"y": pa.float64(), "site": pa.int64()})) as writer:
        for _ in range(rows // 10**6):
            writer.write_table(
                pa.table({"y": rng.random(10**6), "site": rng.integers(200, size=10**6)})
            )
    return path


def polars_alone(path):
    moments = pl.col("y").mean().alias("mean"), pl.col("y").var()
    return lambda: pl.scan_parquet(path).select(*moments).collect(engine="streaming")


def peak_memory(name, path):
    kilobytes = int(subprocess.check_output([sys.executable, "-c", PEAK_MEMORY_PROGRAM, path]))
    return Figure(f"peak MB of the process, {name}", kilobytes / 1e3, most=1000)


def import_time(modules):
    program = (
        f"import time; t = time.perf_counter(); import {modules}; print(time.perf_counter() - t)"
    )
    return float(subprocess.check_output([sys.executable, "-c", program]))


def figures():
    pairs = [(import_time("evalgebra"), import_time("numpy, scipy.special")) for _ in range(15)]
    yield ratio("import over numpy and scipy.special", *np.median(pairs, axis=0), most=1.5)

    values = np.random.default_rng(0).random(10**7)
    yield ratio("1e7 floats over numpy.sum", *seconds(run({"y": values}), values.sum), most=60)

    with tempfile.TemporaryDirectory() as folder:
        small, large = (write(Path(folder, f"{rows}.parquet"), rows) for rows in (10**7, 10**8))
        ours, engine, tenth = seconds(run(large), polars_alone(large), run(small))
        yield ratio("1e8 Parquet rows over Polars' mean and variance", ours, engine, most=3)
        yield ratio("1e8 Parquet rows over 1e7", ours, tenth, most=12)
        yield peak_memory("1e8 Parquet rows", large)

        means = [ev.mean(part.bounded("y", 0, 1)) for part in (D, *D.partition("site", range(200)))]
        routes = {
            "tally": [each.private(COST).at_most(0.5) for each in means],
            "leaf": [each.at_most(0.5).private(COST) for each in means],
        }
        for route, tests in routes.items():
            every, one, unsliced = seconds(
                *(run(small, e) for e in (tests[1:], tests[1], tests[0]))
            )
            yield ratio(f"200 tests on a partition over one of them, {route}", every, one, most=3)
            yield ratio(f"the same over one test on the whole file, {route}", every, unsliced)

        pl.scan_parquet(small).sink_csv(text := Path(folder, "rows.csv"))
        yield Figure("seconds for 1e7 CSV rows", seconds(run(text), repeats=1)[0])
        yield peak_memory("1e7 CSV rows", text)
