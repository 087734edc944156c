"""Adding a row to a file adds only that row's contribution to the tally, or raises an error."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from evalgebra.data.dataset import Dataset
from evalgebra.data.requested_sums import ONE, FractionalCounts, Histogram, Moments
from evalgebra.errors import DataError
from evalgebra.tables.tally import tally

pytestmark = pytest.mark.usefixtures("small_batches")

DATED = Dataset("synthetic").between("t", "2024-01-01", "2024-02-01")
REQUESTS = [
    Moments(Dataset("synthetic").bounded("x", 0, 2000)),
    FractionalCounts(DATED.categorical("k", ["é", "Ã©", "7", "A7"])),
]
PEOPLE = Histogram(Dataset("synthetic", unit="k").bounded("x", 0, 1), ())

# Each column has values that a parser which infers types would read according to the other rows.
KEYS = st.sampled_from([b"\xc3\xa9", b"\xe9", b"7", b"07", b"A7", b'"7"', b'"a\nb"', b'a "b"', b""])
NUMBERS = st.sampled_from([b"1", b"1.5", b'"1,5"', b'"1,234.5"', b"yes", b"NA", b"", b"1e3"])
DATES = st.sampled_from([b"2024-01-02", b"13/01/2024", b"01/13/2024", b"01/01/2024", b""])
ROW_FIELDS = st.tuples(KEYS, NUMBERS, DATES)
PIECES = [
    b'"',
    b'""',
    b",",
    b";",
    b"\t",
    b"\0",
    b"\x81",
    b"\xef\xbb\xbf",
    b"\x1a",
    b"k",
    b" ",
    b"1",
]
DAMAGE = st.lists(st.tuples(st.integers(0, 2), st.booleans(), st.sampled_from(PIECES)), max_size=2)
LINE_ENDS = st.sampled_from([b"\n", b"\r\n", b"\r"])


def damaged(fields, damage):
    fields = list(fields)
    for column, before, piece in damage:
        # Damage to a field that spans lines could make two rows of it.
        if b"\n" not in fields[column]:
            fields[column] = piece + fields[column] if before else fields[column] + piece
    return fields


ORDINARY_ROW = [b"7", b"1", b""], b"\n"


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("neighbours") / "table.csv"


@settings(derandomize=True, database=None, max_examples=40, deadline=None)
@given(
    rows=st.lists(st.tuples(ROW_FIELDS, LINE_ENDS), min_size=2, max_size=6),
    added=st.tuples(st.builds(damaged, ROW_FIELDS, DAMAGE), LINE_ENDS),
    place=st.integers(0, 6),
    delimiter=st.sampled_from([b",", b";", b"\t"]),
)
@example(rows=[ORDINARY_ROW] * 2, added=ORDINARY_ROW, place=1, delimiter=b",")
@example(
    rows=[([b"7", b"1", b""], b"\n"), ([b'"7"', b"1", b""], b"\n")],
    added=([b'"a', b"1", b""], b"\n"),
    place=0,
    delimiter=b",",
)
def test_one_more_row_adds_only_its_own_contribution_or_is_refused(
    path, rows, added, place, delimiter
):
    def tallied(rows):
        lines = [
            delimiter.join(fields) + end for fields, end in [((b"k", b"x", b"t"), b"\n"), *rows]
        ]
        path.write_bytes(b"".join(lines))
        return tally(path, REQUESTS) | tally(path, [PEOPLE])

    before = tallied(rows)
    try:
        after = tallied([*rows[:place], added, *rows[place:]])
    except DataError:
        assert added not in rows  # an ordinary row is never refused
        return
    alone = tallied([added])
    assert alone[REQUESTS[0]][0] <= 1
    assert alone[REQUESTS[1]].sum() <= ONE
    for request in REQUESTS:
        assert np.array_equal(after[request], before[request] + alone[request])
    assert 0 <= after[PEOPLE][0] - before[PEOPLE][0] <= 1
