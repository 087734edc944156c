"""Each checker must report the marked errors, on the marked lines, and nothing else."""

import json
import re
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PROGRAMS = sorted(Path(__file__).with_name("programs").glob("*.py"))


def run(*command):
    return subprocess.run(
        [sys.executable, "-m", *command, *PROGRAMS], cwd=ROOT, capture_output=True, text=True
    ).stdout


def mypy():
    for line in run("mypy", "--strict", "--follow-imports=silent", "--output=json").splitlines():
        if line.strip() and (found := json.loads(line))["severity"] == "error":
            yield Path(found["file"]).name, found["line"], found["code"]


def pyright():
    report = json.loads(run("pyright", "--outputjson", "--pythonpath", sys.executable))
    for found in report["generalDiagnostics"]:
        if found["severity"] == "error":
            yield Path(found["file"]).name, found["range"]["start"]["line"] + 1, found.get("rule")


@pytest.mark.parametrize(("column", "checker"), list(enumerate([mypy, pyright])))
def test_wrong_programs_are_rejected_and_right_ones_have_exact_types(column, checker):
    expected = {
        (path.name, number): marked[1].split()[column]
        for path in PROGRAMS
        for number, line in enumerate(path.read_text().splitlines(), start=1)
        if (marked := re.search(r"# E: (.*)", line))
    }
    reported = defaultdict(set)
    for name, number, code in checker():
        reported[name, number].add(code)
    assert reported.keys() == expected.keys()
    assert {
        place: reported[place] for place, code in expected.items() if code not in reported[place]
    } == {}
