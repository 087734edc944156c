"""Measure time and memory on CSV and Parquet files of 14 columns, compared with Polars alone."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

import evalgebra as ev
from tests.benchmarks.measure import Figure, ratio, seconds

ROWS, USERS = ev.Dataset("synthetic"), ev.Dataset("users", unit="user")
COST, BUDGET = ev.ZCDP(0.1), ev.ZCDP(10)
OUTCOMES = [f"y{number}" for number in range(10)]
SITES = [f"s{number}" for number in range(50)]

# ru_maxrss would count the parent's memory at the fork.
PEAK_MEMORY_PROGRAM = """
import re, sys
from tests.benchmarks.files import JOBS, run
run(sys.argv[1], JOBS["ten means"][0])()
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


def table(rows):
    rng = np.random.default_rng(0)
    users = rng.integers(rows // 6, size=rows)
    return pl.DataFrame(
        {
            "user": users,
            "arm": pl.Series(["old", "new"]).gather(users % 2),
            "site": pl.Series(SITES).gather(rng.integers(50, size=rows)),
            "day": pl.Series(rng.integers(19_000, 19_300, size=rows)).cast(pl.Date),
            **{name: rng.random(rows).round(4) for name in OUTCOMES},
        }
    )


def write_as_exported(rows, path):
    """Write a CSV file as Excel or R does: quoted text, CRLF, and a tenth of the numbers blank."""
    blanked = [
        pl.when(pl.int_range(pl.len()).hash(i) % 10 > 0).then(y) for i, y in enumerate(OUTCOMES)
    ]
    rows.with_columns(blanked).sink_csv(path, quote_style="non_numeric", line_terminator="\r\n")


def means(slices, names):
    return [ev.mean(part.bounded(name, 0, 1)).private(COST) for part in slices for name in names]


def moments(names):
    return pl.col(names).mean().name.suffix(" mean"), pl.col(names).var()


JOBS = {
    "one mean": (means([ROWS], ["y0"]), lambda scan: scan.select(*moments(["y0"]))),
    "ten means": (means([ROWS], OUTCOMES), lambda scan: scan.select(*moments(OUTCOMES))),
    "an A/B test by user": (
        [ev.difference(*means(USERS.partition("arm", ["new", "old"], shared="drop"), ["y0"]))],
        lambda scan: (
            scan.group_by("user", "arm")
            .agg(pl.col("y0").mean())
            .group_by("arm")
            .agg(*moments(["y0"]))
        ),
    ),
    "50 sites by ten means": (
        means(ROWS.partition("site", SITES), OUTCOMES),
        lambda scan: scan.group_by("site").agg(*moments(OUTCOMES)),
    ),
}


def run(path, families):
    tests = [family.at_most(0.5) for family in families]
    return lambda: ev.Evaluator({ROWS: path, USERS: path}, BUDGET).run(tests)


def polars_alone(scan, path, query):
    return lambda: query(scan(path)).collect(engine="streaming")


def peak_megabytes(path):
    return int(subprocess.check_output([sys.executable, "-c", PEAK_MEMORY_PROGRAM, path])) / 1e3


def figures():
    rows = table(3 * 10**6)
    formats = {
        "CSV": (pl.LazyFrame.sink_csv, pl.scan_csv, 3),
        "exported CSV": (write_as_exported, pl.scan_csv, 3),
        "Parquet": (pl.LazyFrame.sink_parquet, pl.scan_parquet, 2.5),
    }
    with tempfile.TemporaryDirectory() as folder:
        for kind, (sink, scan, most) in formats.items():
            sink(rows.lazy(), path := Path(folder, kind))
            for job, (families, query) in JOBS.items():
                times = seconds(run(path, families), polars_alone(scan, path, query), repeats=7)
                yield ratio(f"3e6 {kind} rows over Polars, {job}", *times, most=most)
            small = peak_megabytes(path)
            sink(pl.concat([rows.lazy()] * 4).head(10**7), path)
            large = peak_megabytes(path)
            yield Figure(f"peak MB for ten means of 1e7 {kind} rows", large, most=500)
            yield Figure("the same over the peak for 3e6 rows", large / small, most=1.25)
