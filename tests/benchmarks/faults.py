"""Plant one fault at a time in a copy of the checkout, and see the tests turn red."""

import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.benchmarks.measure import Figure

ROOT = Path(__file__).parents[2]
NEIGHBOURS = "families/test_neighbours.py"


def halved(file, expression):
    """Halve the sensitivity that this expression gives."""
    return f"algebra/{file}.py", expression, f"0.5 * {expression}", NEIGHBOURS


# Each fault is a file, its text, the faulty text, and the tests that must notice.
FAULTS = {
    "a leaf's bias dropped": (
        "algebra/releases.py",
        "float(noise.log_mgf(1.0))",
        "0.0",
        "families/test_mean.py",
    ),
    "a tally's bias dropped": (
        "stats/payoffs.py",
        "draws * bias",
        "1e-9 * bias",
        "families/test_mean.py",
    ),
    "the bias of counts dropped": (
        "stats/fit.py",
        " - bias\n",
        "\n",
        "families/test_quantile_and_frequencies.py",
    ),
    "a histogram's bias counted once": (
        "algebra/families/quantile.py",
        "len(beyond) * seen.draws",
        "seen.draws",
        "families/test_quantile_and_frequencies.py",
    ),
    "a stream's bias counted once": (
        "algebra/families/mean.py",
        "(draws,) * len(values)",
        "(1,) * len(values)",
        "runtime/test_monitor.py",
    ),
    "a tally's noise halved": (
        "algebra/releases.py",
        "Coordinate(1.0, unit, 0.0)",
        "Coordinate(1.0, Noise(unit.law, unit.scale / 2), 0.0)",
        NEIGHBOURS,
    ),
    "a mean's sensitivity halved": halved("families/mean", "portfolio.sensitivity"),
    "a raw mixture's sensitivity halved": halved("combinations", "max(leaf.sensitivities[0]"),
    "a difference's sensitivity halved": halved("families/difference", "largest_payoff(float"),
    "a quantile's and a fit's sensitivity halved": halved("families/estimand", "max(float(np.abs"),
    "a conformal sensitivity halved": halved("families/conformal", "math.log1p((b - a)"),
    "the conformal levels' sensitivity halved": halved("families/conformal", "2 * (b / a)"),
    "a likelihood ratio's sensitivity halved": halved(
        "families/likelihood", "Clamped(self._payoffs"
    ),
    "the blocks' sensitivity halved": halved(
        "families/blackbox", "math.log1p(self._bet * self._largest"
    ),
    "shared people charged once": (
        "privacy/accountant.py",
        "[marks] += amount",
        "[marks] = amount",
        "privacy/test_accountant.py",
    ),
    "shared people charged once across runs": (
        "runtime/spending.py",
        "[*near, *new]",
        "new",
        "privacy/test_accountant.py",
    ),
    "a product allowed on overlap": (
        "algebra/combinations.py",
        "largest.refuse_overlap(other)",
        "pass",
        "algebra",
    ),
    "a charge left uncommitted": (
        "runtime/ledger.py",
        'db.execute("COMMIT")\n            self._last_seen = head',
        "pass",
        "runtime",
    ),
    "a charge left out of the budget": ("runtime/curator.py", "bill.pay()", "pass", "runtime"),
}


def first_failure(file, text, faulty, tests):
    with tempfile.TemporaryDirectory() as folder:
        for name in ("evalgebra", "tests"):
            shutil.copytree(ROOT / name, Path(folder, name))
        shutil.copy(ROOT / "pyproject.toml", folder)
        path = Path(folder, "evalgebra", file)
        source = path.read_text()
        assert source.count(text) == 1, f"{file} no longer holds {text!r} once"
        path.write_text(source.replace(text, faulty))
        command = [sys.executable, "-m", "pytest", "-qx", "--tb=no", f"tests/{tests}"]
        output = subprocess.run(command, cwd=folder, capture_output=True, text=True).stdout
    failed = re.search(r"^FAILED \S+::(\w+)", output, re.MULTILINE)
    return failed[1] if failed else ""


def figures():
    for name, fault in FAULTS.items():
        failure = first_failure(*fault)
        yield Figure(f"tests turn red with {name}", bool(failure), failure, least=1)
