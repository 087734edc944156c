"""Every engine parses the values in ``parsing_cases.py`` as expected, or refuses them."""

import csv
import math
import re
import unicodedata

import attrs
import numpy as np
import pyarrow as pa
import pytest

import evalgebra as ev
from evalgebra.tables.backends import backend_for
from evalgebra.tables.engines.spark_engine import _maybe_uncomposed
from evalgebra.tables.parsing.column_parsers import Identifier, Number, Time
from evalgebra.tables.parsing.values import NO_TIME, NO_UNIT
from evalgebra.tables.plan.read_plan import plan_for
from tests.tables.parsing_cases import CASES, REFUSED


def load(source, parsers):
    plan = plan_for([ev.Dataset("synthetic").numeric("row")])
    plan = attrs.evolve(plan, parsers=(Number("row"), *parsers))
    return backend_for(source).load(plan.for_source(source))


def first_indices(people):
    return [None if person is None else people.index(person) for person in people]


def check_cases(bind, cases):
    size = max(len(case.pairs) for case in cases.values())
    columns = {
        name: pa.array([raw for raw, _ in case.pairs] + [None] * size, case.dtype)[:size]
        for name, case in cases.items()
    }
    options = {name: case.options for name, case in cases.items() if case.options}
    parsers = [case.parser(name) for name, case in cases.items()]
    table = load(ev.Recoded(bind(pa.table({"row": range(size), **columns})), options), parsers)
    order, found, expected = np.argsort(table[Number("row")]), {}, {}
    for parser, (name, case) in zip(parsers, cases.items(), strict=True):
        absent = {Identifier: NO_UNIT, Time: NO_TIME}.get(type(parser))
        values = table[parser][order][: len(case.pairs)].tolist()
        found[name] = [None if value == absent or math.isnan(value) else value for value in values]
        expected[name] = [value for _, value in case.pairs]
        if isinstance(parser, Identifier):
            found[name], expected[name] = first_indices(found[name]), first_indices(expected[name])
    assert found == expected


def test_every_case_is_parsed_as_expected(bind, back_end, request):
    cases = dict(CASES)
    if back_end == "spark":
        request.getfixturevalue("spark_settings")(
            {"spark.sql.session.timeZone": "America/New_York"}
        )
        kept = [pair for pair in cases["identifiers"].pairs if pair[0] != "Jose\u0301"]
        cases["identifiers"] = cases["identifiers"]._replace(pairs=kept)
    check_cases(bind, cases)


def test_every_text_case_is_parsed_as_expected_from_a_csv_file(tmp_path):
    def write_csv(table):
        with open(path := tmp_path / "cases.csv", "w", encoding="utf-8", newline="") as file:
            csv.writer(file).writerows([table.column_names, *map(dict.values, table.to_pylist())])
        return path

    check_cases(
        write_csv, {name: case for name, case in CASES.items() if case.dtype == pa.string()}
    )


@pytest.mark.parametrize("collation", ["nocase", "nocase.noaccent", "nfc", "de"])
def test_every_case_is_parsed_as_expected_under_a_collation(duckdb_module, collation):
    with duckdb_module.connect() as connection:
        connection.execute(f"SET default_collation = '{collation}'")
        check_cases(connection.from_arrow, CASES)
        with pytest.raises(ev.DataError, match="other than a number"):
            load(connection.sql("SELECT 0 AS row, 'yés' AS x"), [Number("x")])


@pytest.mark.parametrize("name", REFUSED)
def test_every_invalid_value_is_refused_with_its_cause(bind, back_end, name):
    if (back_end, name) == ("lists", "a long float32"):
        pytest.skip("Python has no float32")
    parser, array, cause = REFUSED[name]
    with pytest.raises(ev.DataError, match=f"column 'x'.* {cause}"):
        load(bind(pa.table({"row": range(len(array)), "x": array})), [parser("x")])


def test_spark_refuses_an_identifier_that_it_cannot_compose(spark_session):
    frame = spark_session.sql("SELECT 0 AS row, 'Jose\u0301' AS id")
    with pytest.raises(ev.DataError, match="form NFC, or hash it"):
        load(frame, [Identifier("id")])


def test_what_spark_accepts_is_composed():
    maybe_uncomposed = re.compile(_maybe_uncomposed())
    letters = [c for c in map(chr, range(0x30000)) if unicodedata.normalize("NFD", c) != c]
    texts = [*letters, *(unicodedata.normalize("NFD", c) for c in letters), "x\u0315\u0316"]
    changed = [text for text in texts if not unicodedata.is_normalized("NFC", text)]
    assert len(changed) > 13_000
    assert all(map(maybe_uncomposed.search, changed))
