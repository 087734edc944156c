"""Helpers that write synthetic files and read them as a user would."""

import ast
import re

import attrs

from evalgebra.data.dataset import Dataset
from evalgebra.data.requested_sums import Rows
from evalgebra.errors import DataError
from evalgebra.tables.diagnostics.warnings import collect_diagnostics
from evalgebra.tables.sources import File
from evalgebra.tables.tally import tally

ROWS = Dataset("synthetic")
X = ROWS.numeric("x")


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def values(source, column=X):
    request = Rows((column,))
    return tally(source, [request])[request][0].tolist()


def problem_in(source, column=X):
    """Return the error's message, or else the first warning that names a file option, or None."""
    with collect_diagnostics() as raised:
        try:
            values(source, column)
        except DataError as error:
            return str(error)
    return next(
        (diagnostic.message for diagnostic in raised if "File(" in diagnostic.message), None
    )


def remedies(message):
    found = re.findall(r"File\((\w+)=([^()]*)\)", message)
    return [{name: ast.literal_eval(value)} for name, value in found if "..." not in value]


def remedied(path, column=X):
    """Apply the first option that each error or warning suggests, until the file reads cleanly."""
    file = File(path)
    for _ in range(4):
        if (message := problem_in(file, column)) is None:
            return file
        assert remedies(message), message
        file = attrs.evolve(file, **remedies(message)[0])
    raise AssertionError(message)
