"""One file cannot be used for two batches, even under different names."""

import os
import zipfile

import pytest

import evalgebra as ev
from evalgebra.tables.parsing.recoding import Recoded

DATA, COST = ev.Dataset("synthetic"), ev.PureDP(1)
A, B = DATA.batch("a"), DATA.batch("b")


@pytest.fixture
def path(tmp_path):
    (tmp_path / "data").mkdir()
    (path := tmp_path / "data" / "2024-01.csv").write_text("x\n1\n")
    return path


def mean(table):
    return ev.mean(table.binary("x")).private(COST)


def test_a_shared_file_is_detected_through_links_globs_and_folders(path, tmp_path):
    (tmp_path / "soft").symlink_to(path)
    os.link(path, tmp_path / "hard")
    others = [path.parent, path.with_name("2024-*"), tmp_path / "soft", tmp_path / "hard"]
    for other in [*others, ev.File(path, sheet="b"), Recoded(path, {})]:
        with pytest.raises(ValueError, match="bound to one file"):
            ev.Evaluator({A: ev.File(path, sheet="a"), B: other}, COST)


def test_a_file_that_arrives_after_the_binding_is_refused_with_no_charge(path):
    evaluator = ev.Evaluator({A: path.with_name("2024-*"), B: path.with_name("*-02.csv")}, COST)
    path.with_name("2024-02.csv").write_text("x\n0\n")
    with pytest.raises(ev.DataError, match="bound to one file"):
        evaluator.run(mean(B))
    assert evaluator.remaining == COST


def test_a_monitor_takes_a_file_again_only_once_it_is_written_again(path):
    monitor = ev.Monitor(mean(DATA).at_most(0.5), ev.Evaluator({}, COST))
    monitor.update("monday", path)
    assert monitor.update("monday", path).replayed
    with pytest.raises(ev.DataError, match="bound to one file"):
        monitor.update("tuesday", path.parent)
    path.write_text("x\n0\n1\n")
    assert monitor.update("tuesday", path).batches == 2


def test_a_monitor_does_not_take_the_file_of_a_bound_batch(path):
    monitor = ev.Monitor(mean(DATA).at_most(0.5), ev.Evaluator({A: path}, COST))
    with pytest.raises(ev.DataError, match="bound to one file"):
        monitor.update("b", path)


def test_members_of_one_archive_may_be_batches(path):
    with zipfile.ZipFile(path, "w") as archive:
        for name in "ab":
            archive.writestr(f"{name}.csv", "x\n1\n")
    ev.Evaluator({A: ev.File(path, member="a.csv"), B: ev.File(path, member="b.csv")}, COST)
    with pytest.raises(ValueError, match="bound to one file"):
        ev.Evaluator({A: ev.File(path, member="a.csv"), B: ev.File(path, member="*.csv")}, COST)
