"""Every back end gives the same integer tallies as the oracle, and refuses the same values."""

import datetime as dt
import math
import random
from decimal import Decimal

import pyarrow as pa
import pytest

from evalgebra.data.dataset import Dataset
from evalgebra.data.requested_sums import (
    ONE,
    FractionalCounts,
    Histogram,
    LinearBinning,
    Moments,
    Rows,
)
from evalgebra.errors import DataError
from evalgebra.tables.diagnostics import errors
from evalgebra.tables.diagnostics.inspection import Inspection, header, inspect_columns
from evalgebra.tables.tally import tally
from tests.tables import oracle
from tests.tables.refusals import refusal

pytestmark = pytest.mark.usefixtures("small_batches")

ROWS, PEOPLE = Dataset("synthetic"), Dataset("synthetic", unit="id")
MIDNIGHT = dt.datetime(2024, 3, 1)
SITES = ["A", "B", "café"]


def synthetic(size=240):
    rng = random.Random(1)

    def column(choices, dtype=None):
        return pa.array(rng.choices([*choices, None], k=size), dtype)

    # Values beside a fixed-point rounding boundary reveal any change in the order of operations.
    boundaries = [-1 + (rng.randrange(ONE) + 0.5) * 3.3 / ONE for _ in range(12)]
    near = [math.nextafter(x, direction) for x in boundaries for direction in (-9, x, 9)]
    special = [math.nan, math.inf, -math.inf, -0.0, 0.1, 0.5, 1.0, 2.3, -7.0]
    shifts = [dt.timedelta(microseconds=n) for n in (-1, 0, 1, 4e10, 864e8 - 1, 864e8)]
    times = [MIDNIGHT + shift for shift in shifts] + [dt.datetime(1969, 12, 31, 23, 59)]
    return pa.table(
        {
            "id": column([2**53 + n for n in range(40)], pa.int64()),
            "x": column(near + special * 2),
            "single": column(special, pa.float32()),
            "money": column(map(Decimal, ["0.1", "0.3", "1.1", "-2"]), pa.decimal128(38, 20)),
            "flag": column([True, False]),
            "arm": column([0, 1, 2, 3], pa.int64()),
            "site": column(["A", " A\u00a0", "a", "B", "café", "cafe\u0301", "", "NA", "other"]),
            "said": column(["yes", "TRUE", "No", "false", "maybe", " "]),
            "day": column([time.date() for time in times]),
            "time": column(times, pa.timestamp("us")),
            "zoned": column(
                [t.replace(tzinfo=dt.UTC) for t in times], pa.timestamp("us", "Asia/Tokyo")
            ),
        }
    )


def check_tallies(bind, table, requests, reference=None):
    oracle.check(
        tally(bind(table), requests),
        (table if reference is None else reference).to_pylist(),
        requests,
    )


@pytest.mark.parametrize("data", [ROWS, PEOPLE], ids=["rows", "people"])
def test_every_kind_of_request_matches_the_oracle(bind, data):
    x = data.bounded("x", -1, 2.3)
    requests = [
        Moments(x),
        LinearBinning(x, 64),
        Histogram(x, (-2.0, -1.0, 0.1, 0.5, 2.3, 4.0)),
        Histogram(data.bounded("single", 0, 1), (0.1, 0.1 + 1e-9, 0.1 + 1e-8)),
        Moments(data.bounded("money", 0, 1)),
        Moments(data.binary("flag")),
        Moments(data.binary("said", true="yes")),
        FractionalCounts(data.categorical("site", SITES)),
        FractionalCounts(data.numeric("x"), (0.0, 0.5, math.inf)),
        FractionalCounts(data.binary("arm"), (0.5,)),
    ]
    check_tallies(bind, synthetic(), requests)


def test_slices_of_rows_match_the_oracle(bind):
    slices = [
        *(part for site in ROWS.partition("site", SITES) for part in site.partition("arm", [0, 2])),
        ROWS.where(site="B", arm=1),
        ROWS.where(arm="1"),
        ROWS.where(arm="1.0"),
        ROWS.where(arm="one"),
        ROWS.where(flag="yes"),
        ROWS.where(money=0.3),
        ROWS.where(single=0.1),
        ROWS.where(x=0),
        ROWS.between("x", -math.inf, 0.5),
        ROWS.between("x", 0.5, math.inf),
        ROWS.between("x", 0, 1),
        ROWS.where(day="2024-03-01"),
        ROWS.where(time=dt.date(1969, 12, 31)),
        ROWS.where(zoned=MIDNIGHT.date()),
        *(ROWS.between(name, "2024-03-01", "2024-03-02") for name in ("day", "time", "zoned")),
    ]
    check_tallies(bind, synthetic(), [Moments(part.bounded("x", -1, 2.3)) for part in slices])


def test_partitions_of_people_match_the_oracle(bind):
    parts = PEOPLE.between("arm", 0, 2).partition("site", SITES)
    slices = [*parts, *parts[0].partition("flag", [1, 0]), parts[1].partition("flag", [1, 0])[1]]
    requests = [Moments(part.bounded("x", 0, 1)) for part in slices]
    requests += [Rows((parts[1].numeric("x"),)), Rows((PEOPLE.where(arm=1).binary("flag"),))]
    check_tallies(bind, synthetic(), requests)


def test_a_single_request_matches_the_oracle(bind):
    part = ROWS.where(site="A")
    check_tallies(bind, synthetic(), [Moments(ROWS.bounded("x", -1, 2.3))])
    check_tallies(bind, synthetic(), [LinearBinning(part.bounded("x", -1, 2.3), 8)])
    check_tallies(
        bind, synthetic(), [Rows((part.bounded("x", 0, 1), part.categorical("arm", [3, 1])))]
    )


@pytest.mark.parametrize("size", [0, 3], ids=["empty", "all-missing"])
def test_an_empty_or_all_missing_table_matches_the_oracle(bind, size):
    table = pa.table({"x": pa.nulls(size, pa.float64()), "id": pa.nulls(size, pa.string())})
    x = PEOPLE.bounded("x", 0, 1)
    check_tallies(bind, table, [Moments(ROWS.binary("x")), Rows((ROWS.numeric("x"),))])
    check_tallies(bind, table, [LinearBinning(x, 2)])


def test_special_characters_in_names_and_keys_are_taken_literally(bind):
    names = ['a"b', "c.d", "e`f", "g'; --", "^.*$", "parsed0", "slot", "q", "fault", "${row}"]
    keys = ["o'k", 'x"y', "back\\slash", "%", "${x}", "日本", "\uff5e", "😀"]
    values = [key for number, key in enumerate(keys) for _ in range(number + 1)]
    table = pa.table({name: values[number:] + values[:number] for number, name in enumerate(names)})
    requests = [
        FractionalCounts(ROWS.where(**{name: keys[-1]}).categorical(other, keys))
        for name, other in zip(names[:5], names[5:], strict=True)
    ]
    check_tallies(bind, table, requests)
    assert header(bind(table)) == tuple(names)


@pytest.mark.parametrize(
    ("values", "asked"),
    [
        (["1", "secret"], Moments(ROWS.where(arm=0).binary("x"))),
        (["1", "secret"], Rows((ROWS.where(arm=0).numeric("x"),))),
        (
            ["2024-01-01", "2023-02-29"],
            Moments(ROWS.between("x", "2024-01-01", "2025-01-01").binary("arm")),
        ),
        ([None, dt.date(2023, 2, 28)], Moments(ROWS.where(x=1).binary("arm"))),
    ],
    ids=["sum", "rows", "no such day", "date for number"],
)
def test_a_bad_value_is_refused_even_outside_the_slice(bind, back_end, values, asked):
    message = refusal(bind(pa.table({"x": values, "arm": [0, 1]})), [asked], hidden=str(values[1]))
    assert "column 'x'" in message
    assert ("row 2" in message) == (back_end not in ("duckdb", "dask", "spark"))


def test_column_names_are_matched_ignoring_case_and_spacing(bind):
    source = bind(pa.table({" Blood  Pressure": [1.0, 0.0]}))
    request = Moments(ROWS.binary("blood_pressure"))
    assert tally(source, [request])[request].tolist() == [2, ONE, ONE]
    with pytest.raises(DataError, match="no column 'blod pressure'; did you mean"):
        tally(source, [Moments(ROWS.binary("blod pressure"))])


def test_the_row_limit_counts_rows_outside_the_slice(bind, monkeypatch):
    source = bind(pa.table({"x": [0.0, 1.0, None]}))
    requests = [Moments(ROWS.where(x=1).binary("x")), LinearBinning(ROWS.binary("x"), 2)]
    monkeypatch.setattr(errors, "MAX_ROWS", 3)
    assert len(tally(source, requests)) == 2
    monkeypatch.setattr(errors, "MAX_ROWS", 2)
    assert "more than 2 rows" in refusal(source, requests)


def test_inspection_accounts_for_every_row(bind):
    table = {
        "x": [-1.0, 0.5, 2.0, math.inf, None, 0.5, 0.5],
        "site": ["A", "B", "C", "A", "NA", "A", "A"],
        "id": [1, 1, 2, 3, 4, None, 5],
        "day": [MIDNIGHT.date()] * 6 + [None],
    }
    dated = PEOPLE.between("day", "2024-01-01", "2025-01-01")
    x, site = dated.bounded("x", 0, 1), dated.categorical("site", ["A", "B"])
    found = inspect_columns(bind(pa.table(table)), [(x,), (site,)])
    assert {column: counts for (column,), (counts,) in found.items()} == {
        x: Inspection(
            6, 4, without_unit=1, missing=1, in_no_category=0, clamped_low=1, clamped_high=2
        ),
        site: Inspection(
            6, 3, without_unit=1, missing=1, in_no_category=1, clamped_low=0, clamped_high=0
        ),
    }
