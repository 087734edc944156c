"""The library has no import cycle at run time."""

import graphlib

import pytest

grimp = pytest.importorskip("grimp")


def find_cycle(package):
    """The modules of one cycle, or an empty set. An import inside a function counts."""
    graph = grimp.build_graph(package, exclude_type_checking_imports=True, cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    try:
        graphlib.TopologicalSorter(imports).prepare()
    except graphlib.CycleError as error:
        return set(error.args[1])
    return set()


def test_the_library_has_no_import_cycle():
    assert find_cycle("evalgebra") == set()


@pytest.mark.parametrize(
    ("enclosing_line", "expected"),
    [("def load():", {"planted.low", "planted.high"}), ("if TYPE_CHECKING:", set())],
)
def test_a_planted_cycle_is_found_unless_it_is_only_for_type_checking(
    tmp_path, monkeypatch, enclosing_line, expected
):
    package = tmp_path / "planted"
    package.mkdir()
    (package / "__init__.py").touch()
    (package / "high.py").write_text("import planted.low\n")
    (package / "low.py").write_text(f"{enclosing_line}\n    import planted.high\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert find_cycle("planted") == expected
