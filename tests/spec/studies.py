"""Sample studies, and helpers that put invalid values into them."""

import copy
import datetime as dt

from evalgebra.algebra.expressions import Expression
from evalgebra.algebra.nodes import children, walk
from tests.families.catalogue import NOT_IN_STUDY_FILES, catalogue, questions
from tests.support import COST

INVALID_VALUES = [None, "", -1, 10**400, float("inf"), True, dt.time(1), [], [[{}]], {}, {"x": {}}]


def key_paths(table, above=()):
    for key, value in table.items():
        yield *above, key
        yield from key_paths(value, (*above, key)) if isinstance(value, dict) else ()


def changed(sample, place, value):
    """A copy of the document with ``value`` at this key path. ``None`` deletes the key."""
    table = document = copy.deepcopy(sample)
    for each in place[:-1]:
        table = table[each]
    if value is None:
        del table[place[-1]]
    else:
        table[place[-1]] = value
    return document


def node_names(expressions):
    return {type(n).__name__ for n in walk([e._question for e in expressions], children)}


def from_catalogue(data):
    """Each release and question of the catalogue that a study file can ask for."""
    private = {name: raw.private(COST) for name, raw in catalogue(data).items()} | questions(data)
    return {
        name: each
        for name, each in private.items()
        if isinstance(each, Expression) and not node_names([each]) & NOT_IN_STUDY_FILES
    }


BASE = """\
format = 1
budget = { epsilon = 10 }

[datasets.survey]
data = "survey.csv"

[slices.north]
where = { site = "Zürich" }

[columns]
smoker = { binary = "smoker" }
age = { bounded = "age", low = 0, high = 110 }
site = { categorical = "site", categories = ["A", "B"] }

[quantities]
rate = { mean = "smoker", cost = { epsilon = 1 } }
raw = { mean = "smoker", in = "north" }

[tests.common]
of = "rate"
at_most = 0.2
"""
