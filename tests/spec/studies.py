"""A small study, to which tests add a table or a mistake."""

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
