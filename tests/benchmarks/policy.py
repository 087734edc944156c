"""Measure the processor time that a policy adds to a run on a CSV file."""

import math
import statistics
import tempfile
import time
from pathlib import Path

import evalgebra as ev
from tests.benchmarks.checks import synthetic
from tests.benchmarks.measure import ratio

POLICY = """\
format = 1
budget = { epsilon = 1000 }
strict = true
datasets.d.data = "table.csv"
[codebook.d]
y = { low = 0, high = 1 }
sex = { categories = ["F", "M"] }
"""
UNUSED_COLUMNS = """\
died = { binary = true }
smokes = { categories = ["Yes", "No"] }
site = { low = 0, high = 49 }
"""
MEAN = ev.mean(ev.Dataset("d").where(sex="F").bounded("y", 0, 1))


def processor_seconds(evaluator):
    expression = MEAN.private(ev.PureDP(1), label=evaluator.head)
    start = time.process_time()
    evaluator.run(expression)
    return time.process_time() - start


def figures():
    cases = {"the 2 columns in use": (POLICY, 1.2), "3 more": (POLICY + UNUSED_COLUMNS, math.inf)}
    with tempfile.TemporaryDirectory() as folder:
        synthetic().write_csv(table := Path(folder, "table.csv"))
        plain = ev.Evaluator({ev.Dataset("d"): table}, ev.PureDP(1000), Path(folder, "a.ledger"))
        for name, (text, most) in cases.items():
            Path(folder, "policy.toml").write_text(text)
            guarded = ev.Policy.load(Path(folder, "policy.toml")).evaluator()
            rounds = [[processor_seconds(each) for each in (guarded, plain)] for _ in range(8)]
            medians = map(statistics.median, zip(*rounds[1:], strict=True))
            yield ratio(f"under a policy over without, a codebook of {name}", *medians, most=most)
