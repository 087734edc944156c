"""Measure the ledger's integrity when its process is killed, and its speed at 100,000 releases."""

import functools
import itertools
import tempfile
from pathlib import Path

import evalgebra as ev
from tests.benchmarks.measure import Figure, ratio, seconds, timed
from tests.runtime.stress import crash
from tests.support import COST, D

BUDGET, DATA = ev.RDP(2, 1e6), {D: {"y": [0, 1], "site": [0, 1], "week": [0, 1]}}


def release(number):
    """Build a test that uses, in turn, a new slice, the whole dataset and a new batch."""
    where = [D.where(site=number), D, D.batch(number)][number % 3]
    return ev.mean(where.binary("y")).private(COST, label=str(number)).at_most(0.5)


def evaluator(path, numbers):
    return ev.Evaluator(DATA | {D.batch(number): DATA[D] for number in numbers}, BUDGET, path)


def filled(path, size):
    for start in range(0, size, 100):
        numbers = range(start, start + 100)
        evaluator(path, numbers).run([release(number) for number in numbers])
    return path


def open_and_run(path, counter):
    numbers = list(itertools.islice(counter, 3))
    evaluator(path, numbers).run([release(number) for number in numbers])


def figures():
    with tempfile.TemporaryDirectory() as folder:
        returned, lost = crash(killed := Path(folder, "killed"), kills=200)
        lost += len(ev.audit(killed).problems)
        yield Figure("results without their charge after 200 kills", lost, f"of {returned}", most=0)

        small, medium, large = (filled(Path(folder, str(n)), n) for n in (100, 10_000, 100_000))
        runs = (
            functools.partial(open_and_run, path, itertools.count(10**6)) for path in (large, small)
        )
        yield ratio(
            "open and run at 100,000 releases over 100", *seconds(*runs, repeats=21), most=2
        )
        (slow, report), (quick, _) = (
            timed(functools.partial(ev.audit, p)) for p in (large, medium)
        )
        yield ratio("audit of 100,000 releases over 10,000", slow, quick, most=13)
        yield Figure(
            "problems in that audit",
            len(report.problems),
            f"{large.stat().st_size / 1e6:.0f} MB",
            most=0,
        )
