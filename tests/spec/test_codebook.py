"""The claim that a policy rests on: a reading that the codebook allows tells nothing new."""

import contextlib
import datetime as dt
import warnings

import numpy as np
import polars as pl
import pyreadstat
import pytest
import xlsxwriter

import evalgebra as ev
from evalgebra.data.classifiers import classifier
from evalgebra.data.requests import Grouped, Histogram, Joint, Moments
from evalgebra.spec.codebook import Codebook
from evalgebra.spec.codings import Categories, Days, Numbers, YesOrNo
from evalgebra.spec.guard import for_any_study
from evalgebra.tables.doubts import listening
from evalgebra.tables.tally import tally
from tests.support import PEOPLE, D

DAY, V, Y = dt.date(2024, 2, 1), ev.col("v"), PEOPLE.binary("y")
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
        *(Grouped(Moments(Y), (classifier("v", each),)) for each in levels),
        Joint(Y, columns[1]),
    ]


def fate(source, requests, book):
    with listening() as raised:
        try:
            tally(source, [Moments(Y), *requests], book.expected)
        except ev.DataError:
            return None
    return {doubt.message for doubt in for_any_study(raised)}


def tables(folder):
    """One odd column ``v`` at a time, in each format that has rules of its own for cells."""

    def frame(cells):
        return pl.DataFrame({"id": range(len(cells)), "y": [1] * len(cells), "v": cells})

    for cell in TYPED:
        yield cell, frame([cell])
    for cell in TEXTS:
        frame([cell]).write_csv(path := folder / "table.csv")
        yield cell, path
    for cell in (DAY, dt.date(1900, 1, 1), dt.time(9, 30)):
        path = folder / "table.xlsx"
        with xlsxwriter.Workbook(path, {"default_date_format": "yyyy-mm-dd"}) as book:
            sheet = book.add_worksheet()
            sheet.write_row(0, 0, ["id", "y", "v"])
            sheet.write_row(1, 0, [1, 1, cell])
        yield cell, path
    for labels in LABELS:
        path = folder / "table.sav"
        pyreadstat.write_sav(frame(list(labels)), path, variable_value_labels={"v": labels})
        yield labels, path


@pytest.mark.parametrize("coding", CODINGS.values(), ids=CODINGS)
def test_allowed_readings_change_neither_a_failure_nor_a_warning(coding, tmp_path):
    book, allowed = Codebook(PEOPLE, {"v": coding, "y": YesOrNo("y")}), []
    for request in every_way_to_read():
        with contextlib.suppress(ValueError):
            book.check([request])
            allowed.append(request)
    assert 3 <= len(allowed) < len(every_way_to_read())
    fates = []
    for held, source in tables(tmp_path):
        fates.append(fate(source, [], book))
        assert fate(source, allowed, book) == fates[-1], held
    assert None in fates
    assert set() in fates


@pytest.mark.parametrize(
    "request_",
    [
        Grouped(Moments(Y), (classifier("secret", [1, 2]),)),
        Grouped(Moments(Y), (classifier(ev.col("y") + ev.col("secret"), ev.Ranges([0, 9])),)),
        Joint(Y, PEOPLE.binary("secret")),
        Moments(PEOPLE.partition("y", [0, 1], shared="earliest", time="secret")[0].binary("y")),
        Moments(PEOPLE.binary(ev.col("secret").is_missing().any())),
    ],
    ids=range(5),
)
def test_a_column_is_found_wherever_it_is_named(request_):
    with pytest.raises(ValueError, match="no column 'secret'"):
        Codebook(PEOPLE, {"y": YesOrNo("y")}).check([request_])


@pytest.mark.parametrize("dataset", [D, PEOPLE], ids=["rows", "people"])
def test_no_formula_fails_on_some_value_alone(dataset, tmp_path):
    huge = V * 1e308 * 1e308
    formulas = [huge, huge - huge, huge * 0, 1 / (V - 1), (V - 1).log(), huge.log(), V / V]
    if dataset.unit:
        formulas += [each.sum() for each in formulas] + [huge.mean(), (V * 1e308).sum(), huge.min()]
    columns = [dataset.bounded(each, -1e90, 1e90) for each in formulas]
    requests = [*map(Moments, columns), *(Histogram(column, (0.0,)) for column in columns)]
    cells = "0", "1", "-1", "1e308", "1e308", "5e-324", "inf", "-inf", ""
    rows = (f"{person},{cell}\n" for n, cell in enumerate(cells) for person in (n // 2, 9 + n, 99))
    (tmp_path / "table.csv").write_text("id,v\n" + "".join(rows))
    book = Codebook(dataset, {"v": CODINGS["numbers"]})
    book.check(requests)
    with warnings.catch_warnings(action="error"):
        answers = tally(tmp_path / "table.csv", requests, book.expected)
    assert all(np.isfinite(each).all() for each in answers.values())
