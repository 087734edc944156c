"""The architecture page correctly lists the files on which privacy depends."""

import ast
import re
import sys
from pathlib import Path

import pytest

import evalgebra
from evalgebra.runtime.curator import read_tallies
from tests.families.catalogue import catalogue, in_one_block, table
from tests.support import COST, D, releases

SOURCE = Path(evalgebra.__file__).parent
PAGE = (Path(__file__).parents[1] / "docs" / "architecture.md").read_text(encoding="utf-8")


def paths_under(heading):
    """The paths in the second column of the table below a heading."""
    section = PAGE.split(f"### {heading}\n")[1].split("\n#")[0]
    rows = [line.split("|") for line in section.splitlines() if line.startswith("|")]
    return [path for row in rows for path in re.findall("`([^`]+)`", row[2])]


CRITICAL = paths_under("Privacy rests on these files")
NOT_CRITICAL = paths_under("Privacy does not rest on these files")


def entry_for(file):
    """The most specific listed path that covers a source file, or None."""
    name = Path(file).relative_to(SOURCE).as_posix()
    covering = [
        p for p in CRITICAL + NOT_CRITICAL if p == name or (p[-1] == "/" and name.startswith(p))
    ]
    return max(covering, key=len, default=None)


def holds_code(file):
    module = ast.parse(file.read_text(encoding="utf-8"))
    return len(module.body) > (1 if ast.get_docstring(module) else 0)


def test_every_listed_path_exists_and_is_listed_once():
    listed = CRITICAL + NOT_CRITICAL
    assert [path for path in listed if not (SOURCE / path).exists()] == []
    assert [path for path in listed if listed.count(path) > 1] == []


def test_every_source_file_is_in_one_of_the_two_lists():
    files = filter(holds_code, SOURCE.rglob("*.py"))
    assert [file for file in files if entry_for(file) is None] == []


@pytest.mark.parametrize("name", catalogue(D))
def test_the_code_that_computes_a_statistic_is_listed_as_privacy_critical(name):
    statistics = [each.statistic for each in releases(catalogue(D)[name].private(COST))]
    units = [[{"y": i % 2, "x": i / 8, "c": "uv"[i % 2], "arm": i // 4}] for i in range(8)]
    tallies = read_tallies(statistics, {D: table(units)})
    called, previous = set(), sys.getprofile()
    sys.setprofile(lambda frame, event, argument: called.add(frame.f_code.co_filename))
    try:
        for statistic in statistics:
            assert len(statistic.compute(tallies, in_one_block)) == len(statistic.sensitivities)
    finally:
        sys.setprofile(previous)
    library_files = [file for file in called if Path(file).is_relative_to(SOURCE)]
    assert library_files
    assert [file for file in library_files if entry_for(file) not in CRITICAL] == []
