"""No two files of the library define a public class or type alias with the same name."""

import ast
import collections
from pathlib import Path

import evalgebra


def type_names_in(path):
    for statement in ast.parse(path.read_text(encoding="utf-8")).body:
        if isinstance(statement, ast.ClassDef):
            yield statement.name
        elif isinstance(statement, ast.AnnAssign) and "TypeAlias" in ast.dump(statement.annotation):
            yield statement.target.id


def test_no_class_or_alias_is_defined_in_two_files():
    places = collections.defaultdict(list)
    for path in Path(evalgebra.__file__).parent.rglob("*.py"):
        for name in type_names_in(path):
            places[name].append(path.name)
    assert {n: files for n, files in places.items() if len(files) > 1 and n[0] != "_"} == {}
