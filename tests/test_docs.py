"""The documentation's examples run, its links resolve, and its reference is complete."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import evalgebra as ev

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page)], ids=lambda page: page.name
)
def test_the_examples_run_in_order(page, tmp_path, monkeypatch):
    if page.name == "README.md":
        (tmp_path / "survey.csv").write_text("diabetes,sex\n" + "0,f\n1,f\n0,m\n1,m\n" * 25)
    (tmp_path / "page.py").write_text("\n".join(examples(page)), encoding="utf-8")
    monkeypatch.setenv("MPLBACKEND", "agg")
    ran = subprocess.run([sys.executable, "page.py"], cwd=tmp_path, capture_output=True, text=True)
    assert (ran.returncode, ran.stderr) == (0, "")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_internal_link_and_anchor_exists(page):
    for target, anchor in re.findall(
        r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")
    ):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_tutorial_passes_a_strict_type_check(tmp_path):
    tutorial = tmp_path / "tutorial.py"
    tutorial.write_text("\n".join(examples(ROOT / "docs" / "tutorial.md")), encoding="utf-8")
    command = [sys.executable, "-m", "mypy", "--strict", tutorial]
    checked = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert checked.returncode == 0, checked.stdout


def test_every_call_in_the_guide_for_r_and_python_users_runs():
    page, names = ROOT / "docs" / "from-r-and-python.md", {}
    exec("\n".join(examples(page)), names)
    calls = re.findall(r"^\|.*\|.*\| `(.*?)`.*\|$", page.read_text(encoding="utf-8"), re.M)
    choices = {"arm": ["old", "new"], "sex": ["f", "m"], "stage": [1, 2, 3], "age": range(18, 90)}
    choices |= dict.fromkeys(["ill", "died"], range(2))
    choices |= dict.fromkeys(["spend", "visits", "weight", "years"], range(1, 10))
    rng = np.random.default_rng(0)
    table = {name: rng.choice(values, 2000) for name, values in choices.items()}
    evaluator = ev.Evaluator({names["data"]: table}, ev.PureDP(20), noise=ev.SeededNoise(0))
    assert len(evaluator.run([eval(call, names) for call in calls])) == 30


def test_the_reference_names_every_export():
    reference = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert [name for name in ev.__all__ if not re.search(rf"[`\[]{name}\b", reference)] == []
