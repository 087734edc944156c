"""Under a policy, how values are parsed depends only on the codebook, never on the request."""

import contextlib
import datetime as dt
import warnings

import attrs
import numpy as np
import polars as pl
import pyreadstat
import pytest
import xlsxwriter

import evalgebra as ev
from evalgebra.data.grouping_columns import classifier
from evalgebra.data.requested_sums import ONE, Histogram, Moments, PairedMoments, PerCellRequest
from evalgebra.spec.codebook import Categories, Codebook, Days, Numbers, YesOrNo
from evalgebra.tables.codebook import tally_by_codebook
from evalgebra.tables.diagnostics.warnings import collect_diagnostics
from evalgebra.tables.io.file_engine import FileEngine
from evalgebra.tables.tally import tally
from tests.support import PEOPLE, D

DAY, V, Y = dt.date(2024, 2, 1), ev.col("v"), PEOPLE.binary("y")
MOMENT = dt.datetime(2024, 2, 1)
CODINGS = {
    "numbers": Numbers("v", 0, 100),
    "binary": YesOrNo("v"),
    "days": Days("v", dt.date(2020, 1, 1), dt.date(2025, 1, 1)),
    "text": Categories("v", ("yes", "é", "ж")),
    "codes": Categories("v", (1.0, 2.0)),
    "dates": Categories("v", (DAY,)),
}
TEXTS = ["1", "1,234", "<0.5", ">1", "45%", "1:30", "yes", "ж", "?", "1e999", "45323", "20240201"]
TEXTS += ["2024-02-01", "13.02.2024", "01/02/2024", "2024-02", "1 Feb 2024", "0000-00-00"]
TYPED = [1.5, True, DAY, dt.datetime(2024, 2, 1, 9), dt.timedelta(1), b"\xff", [1]]
LABELS = [{1: "Dead", 0: "Alive"}, {1: "1.250", 2: "1,5"}, {"-": "none", "1": "one"}]


def every_way_to_read():
    slices = [PEOPLE.where(v=key) for key in (1, "yes", "é", "1", DAY)]
    slices += [PEOPLE.between("v", 0, 5), PEOPLE.between("v", DAY, "2025-01-01")]
    slices += [PEOPLE.filter(c) for c in (V > 0, V < DAY, V.is_missing(), V.max() > 0)]
    slices += [PEOPLE.partition("y", [0, 1], shared="earliest", time="v")[0]]
    columns = [PEOPLE.binary("v"), PEOPLE.bounded("v", 0.5, 1), PEOPLE.bounded("v", -5, 500)]
    levels = [1, 2], ["yes", "ж"], ev.Ranges([0, 9]), ev.Ranges([DAY, "2025-01-01"])
    return [
        *(Moments(column) for column in [*columns, *(each.binary("y") for each in slices)]),
        *(PerCellRequest(Moments(Y), (classifier("v", each),)) for each in levels),
        PairedMoments(Y, columns[1]),
    ]


def warnings_or_failure(source, requests, book):
    with collect_diagnostics() as raised:
        try:
            tally_by_codebook(source, book.dataset, requests, book.declarations)
        except ev.DataError:
            return None
    return {diagnostic.message for diagnostic in raised}


def tables(folder):
    """Tables with one unusual column ``v``, in each format that has its own parsing rules."""

    def frame(values):
        return pl.DataFrame({"id": range(len(values)), "y": [1] * len(values), "v": values})

    for value in TYPED:
        yield value, frame([value])
    for value in TEXTS:
        frame([value]).write_csv(path := folder / "table.csv")
        yield value, path
    for value in (DAY, dt.date(1900, 1, 1), dt.time(9, 30)):
        path = folder / "table.xlsx"
        with xlsxwriter.Workbook(path, {"default_date_format": "yyyy-mm-dd"}) as book:
            sheet = book.add_worksheet()
            sheet.write_row(0, 0, ["id", "y", "v"])
            sheet.write_row(1, 0, [1, 1, value])
        yield value, path
    for labels in LABELS:
        path = folder / "table.sav"
        pyreadstat.write_sav(frame(list(labels)), path, variable_value_labels={"v": labels})
        yield labels, path


def book_and_requests(coding, requests=None):
    book, allowed = Codebook(PEOPLE, {"v": coding, "y": YesOrNo("y")}), []
    for request in requests or every_way_to_read():
        with contextlib.suppress(ValueError):
            book.check([request])
            allowed.append(request)
    assert len(allowed) >= 3
    return book, allowed


@pytest.mark.parametrize("coding", CODINGS.values(), ids=CODINGS)
def test_the_reader_parses_the_same_columns_in_the_same_way_for_any_request(
    coding, tmp_path, monkeypatch
):
    """This holds even for requests that the codebook's own check would have refused."""
    scan, given = FileEngine.scan, []
    monkeypatch.setattr(FileEngine, "scan", lambda e, r: given.append(tuple(r)) or scan(e, r))
    (path := tmp_path / "table.csv").write_text("id,y,v,secret\n1,1,,x\n")
    book, allowed = book_and_requests(coding)
    for request in [*every_way_to_read(), Moments(PEOPLE.binary("secret"))]:
        with contextlib.suppress(ev.DataError, ValueError):
            tally_by_codebook(path, PEOPLE, [request], book.declarations)
    assert len(given) >= len(allowed)
    assert len(set(given)) == 1
    assert [reading.column for reading in given[0]] == ["v", "y", "id"]


@pytest.mark.parametrize("as_text", [False, True], ids=["typed", "text"])
@pytest.mark.parametrize(
    ("coding", "values"),
    [
        (CODINGS["numbers"], [0.0, -0.0, 1.0, 2.0, 1 + 2**-52, 0.5, 7.0, 101.0, np.inf, np.nan]),
        (CODINGS["binary"], [True, False]),
        (CODINGS["codes"], [1, 2, 3, -1]),
        (
            CODINGS["days"],
            [MOMENT + dt.timedelta(seconds=n) for n in (-1, 0, 86399, 86400)],
        ),
        (CODINGS["dates"], [DAY + dt.timedelta(n) for n in (-1, 0, 1)]),
        (CODINGS["text"], ["yes", "TRUE", "1", "é", "e\u0301 ", "ж", "other", "NA", "-", ""]),
        (Categories("v", ("yes", "é", "ж", "NA", "-", "None")), ["é", "NA", "-", "None", "yes"]),
    ],
)
def test_the_tallies_are_those_of_a_run_without_a_policy(coding, values, as_text, tmp_path):
    rng = np.random.default_rng(0)
    drawn = [[*values, None][n] for n in rng.integers(len(values) + 1, size=300)]
    frame = pl.DataFrame({"id": rng.integers(150, size=300), "y": rng.integers(2, size=300)})
    frame = frame.with_columns(v=pl.Series(drawn))
    (frame.write_csv if as_text else frame.write_parquet)(path := tmp_path / "table")
    negations = [Moments(PEOPLE.binary(~V.is_in([key]))) for key in (1, "yes", "é", DAY)]
    book, allowed = book_and_requests(coding, [*every_way_to_read(), *negations])
    expected = tally(path, allowed)
    for source in (path, frame):
        found = tally_by_codebook(source, PEOPLE, allowed, book.declarations)
        for request in allowed:
            assert found[request].tolist() == expected[request].tolist(), request


@pytest.mark.parametrize(
    ("coding", "values"),
    [(CODINGS["days"], ["2024-02-01", "2024-02-04", None]), (CODINGS["numbers"], [1, 4, None])],
)
def test_a_difference_of_dates_is_in_days(coding, values):
    book = Codebook(D, {"v": coding, "w": attrs.evolve(coding, name="w")})
    request = Moments(D.bounded(ev.col("w") - V, 0, 4))
    book.check([request])
    found = tally_by_codebook({"v": values[:1] * 3, "w": values}, D, [request], book.declarations)
    assert found[request][:2].tolist() == [2, 0.75 * ONE]


def test_a_value_is_missing_if_it_parses_as_missing():
    book = Codebook(D, {"v": CODINGS["numbers"]})
    request = Moments(D.filter(V.is_missing()).binary(V.is_missing()))
    found = tally_by_codebook({"v": ["1", "none", "NA", "-"]}, D, [request], book.declarations)
    assert found[request][0] == 3


@pytest.mark.parametrize("coding", CODINGS.values(), ids=CODINGS)
def test_no_request_changes_a_failure_or_a_warning(coding, tmp_path):
    book, allowed = book_and_requests(coding)
    assert len(allowed) < len(every_way_to_read())
    outcomes = []
    for contents, source in tables(tmp_path):
        outcomes.append(warnings_or_failure(source, [], book))
        assert warnings_or_failure(source, allowed, book) == outcomes[-1], contents
    assert None in outcomes
    assert set() in outcomes


@pytest.mark.parametrize(
    "request_",
    [
        PerCellRequest(Moments(Y), (classifier("secret", [1, 2]),)),
        PerCellRequest(
            Moments(Y), (classifier(ev.col("y") + ev.col("secret"), ev.Ranges([0, 9])),)
        ),
        PairedMoments(Y, PEOPLE.binary("secret")),
        Moments(PEOPLE.partition("y", [0, 1], shared="earliest", time="secret")[0].binary("y")),
        Moments(PEOPLE.binary(ev.col("secret").is_missing().any())),
    ],
    ids=range(5),
)
def test_a_column_is_found_wherever_it_is_named(request_):
    with pytest.raises(ValueError, match="no column 'secret'"):
        Codebook(PEOPLE, {"y": YesOrNo("y")}).check([request_])


@pytest.mark.parametrize("dataset", [D, PEOPLE], ids=["rows", "people"])
def test_no_extreme_value_makes_a_formula_fail(dataset, tmp_path):
    huge = V * 1e308 * 1e308
    formulas = [huge, huge - huge, huge * 0, 1 / (V - 1), (V - 1).log(), huge.log(), V / V]
    if dataset.unit:
        formulas += [each.sum() for each in formulas] + [huge.mean(), (V * 1e308).sum(), huge.min()]
    columns = [dataset.bounded(each, -1e90, 1e90) for each in formulas]
    requests = [*map(Moments, columns), *(Histogram(column, (0.0,)) for column in columns)]
    values = "0", "1", "-1", "1e308", "1e308", "5e-324", "inf", "-inf", ""
    rows = (
        f"{person},{value}\n" for n, value in enumerate(values) for person in (n // 2, 9 + n, 99)
    )
    (tmp_path / "table.csv").write_text("id,v\n" + "".join(rows))
    book = Codebook(dataset, {"v": CODINGS["numbers"]})
    book.check(requests)
    with warnings.catch_warnings(action="error"):
        answers = tally_by_codebook(tmp_path / "table.csv", dataset, requests, book.declarations)
    assert all(np.isfinite(each).all() for each in answers.values())
