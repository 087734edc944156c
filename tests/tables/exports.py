"""Synthetic files, and ways to read them as a user would."""

import ast
import re

import attrs

from evalgebra.data.dataset import Dataset
from evalgebra.data.requests import Rows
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


def complaint(source, column=X):
    """The error, or else the first doubt, or else None."""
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


def followed(path, column=X):
    """The file with the first remedy of each message, until there is no more complaint."""
    file = File(path)
    for _ in range(4):
        if (message := complaint(file, column)) is None:
            return file
        assert remedies(message), message
        file = attrs.evolve(file, **remedies(message)[0])
    raise AssertionError(message)
