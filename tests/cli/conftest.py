"""Fixtures that run commands. The noise is real, so tests assert only near-certain outcomes."""

import json
from pathlib import Path
from typing import Any, NamedTuple

import pytest

from evalgebra.cli.main import main

STUDY = """\
format = 1
budget = { epsilon = 100 }

[datasets.survey]
data = "survey.csv"

[columns]
smoker = { binary = "smoker" }
age = { bounded = "age", low = 20, high = 60 }

[quantities.rate]
mean = "smoker"
cost = { epsilon = 40 }

[tests.common]
of = "rate"
at_most = 0.1

[intervals.rate]
of = "rate"
"""


def _reject_non_json_constant(constant: str) -> None:
    raise AssertionError(f"{constant} is not JSON")


class Reply(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self) -> Any:
        return json.loads(self.out, parse_constant=_reject_non_json_constant)


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Run a command in an empty folder."""
    monkeypatch.chdir(tmp_path)
    return lambda *arguments: Reply(main(arguments), *capsys.readouterr())


class StudyFile(NamedTuple):
    path: Path

    def add(self, text: str) -> None:
        with self.path.open("a", encoding="utf-8") as file:
            file.write(f"{text}\n")

    def change(self, old: str, new: str) -> None:
        text = self.path.read_text(encoding="utf-8")
        assert old in text
        self.path.write_text(text.replace(old, new), encoding="utf-8")


@pytest.fixture
def study(tmp_path) -> StudyFile:
    """A study of a synthetic survey of 1,000 people, of whom a quarter smoke."""
    rows = (f"{'no' if n % 4 else 'yes'},{10 + n % 100}\n" for n in range(1000))
    (tmp_path / "survey.csv").write_text("smoker,age\n" + "".join(rows))
    (tmp_path / "study.toml").write_text(STUDY)
    return StudyFile(tmp_path / "study.toml")


@pytest.fixture
def files(tmp_path):
    """The content of every file in the folder, to show that a command changed none."""
    return lambda: {path.name: path.read_bytes() for path in tmp_path.iterdir() if path.is_file()}
