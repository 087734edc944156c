"""The library's output can be printed in encodings that have little beyond ASCII."""

import ast
import io
from pathlib import Path

import pytest

import evalgebra as ev
from tests.support import COST

# Reports are always UTF-8, and the other modules here adapt their text to the output stream.
EXEMPT_PATHS = "cli/", "report/", "_text.py", "algebra/results/explain.py"


@pytest.mark.parametrize("encoding", ["ascii", "cp1252", "shift_jis", "utf-8"])
def test_an_explanation_tree_can_be_printed_in_each_encoding(encoding, monkeypatch):
    monkeypatch.setattr("sys.stdout", stream := io.TextIOWrapper(io.BytesIO(), encoding))
    print(ev.mean(ev.Dataset("d").binary("é體")).private(COST).at_most(0.3).explain(), flush=True)
    assert ("└─" if encoding == "utf-8" else "`-") in stream.buffer.getvalue().decode(encoding)


def test_the_librarys_messages_are_ascii():
    root, found = Path(ev.__file__).parent, []
    for path in root.rglob("*.py"):
        if not path.relative_to(root).as_posix().startswith(EXEMPT_PATHS):
            nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
            docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
            texts = (n.value for n in nodes if isinstance(n, ast.Constant) and n not in docstrings)
            found += [
                (path.name, text)
                for text in texts
                if isinstance(text, str) and not text.isascii() and is_prose(text)
            ]
    assert found == []


def is_prose(text):
    """Whether the text is a sentence, as opposed to a regular expression or a character list."""
    return text.count(" ") >= 2 and "[" not in text
