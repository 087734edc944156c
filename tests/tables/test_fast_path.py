"""The fast CSV reader gives the same result as the strict reader, whatever bytes it is given."""

import random
from unittest import mock

import polars as pl
import pytest

from evalgebra.data.requested_sums import ONE, FractionalCounts
from evalgebra.errors import DataError
from evalgebra.tables.diagnostics.warnings import collect_diagnostics
from evalgebra.tables.io import text_decoding
from evalgebra.tables.io.csv import fast_path
from evalgebra.tables.io.csv.reader import CsvReader
from evalgebra.tables.io.decompression import InputFile
from evalgebra.tables.parsing.column_parsers import Identifier
from evalgebra.tables.sources import File
from evalgebra.tables.tally import tally
from tests.support import D

FIELDS = [
    *(b"", b"1", b"-2.5", b"ab", b"a", b" 7 ", b"\xc3\xa9", b"\xe9", b"x^", b"b", b"0" * 61),
    *(b'""', b'"7"', b'"a,b;c"', b'"a""b"', b'""""', b'"a\nb"', b'"\n"', b"Sumner", b"\\N"),
]
NON_DATA_LABELS = [
    *(b"Total", b'"Sub total:"', b" mean", b"SD", b"\xc5\xbfum", b"m\xc4\xb1n", b"(2 rows)", b"#"),
    *(b"se", b"std. dev.", b"-total", b"grand total (n=2)", b" ", b"\xc2\xa0", b"\x1a"),
]
CORRUPTIONS = [
    *(b'"', b'""', b",", b";", b"\t", b" ", b"\n", b"\r", b"\r\n", b"\0", b"\x81", b"\\"),
    *(b"\xef\xbb\xbf", b'"\r\n"', b"\xe2\x80\xa8", b"#"),
]


def random_csv(rng):
    """Build a well-formed table, then add rows that are not data and corrupt a few bytes."""
    delimiter, end = rng.choice([b",", b";", b"\t", b" "]), rng.choice([b"\n", b"\r\n"])
    names = [b"a", b"b", b"c"][: rng.randint(1, 3)]
    fields = [field for field in FIELDS if delimiter not in field or field.startswith(b'"')]
    rows = [[rng.choice(fields) for _ in names] for _ in range(rng.randint(1, 12))]
    for row in rows:
        draw = rng.random()
        row[:] = names if draw < 0.04 else [b""] * len(row) if draw < 0.08 else row
        row[0] = rng.choice(NON_DATA_LABELS) if draw > 0.85 else row[0]
    content = b"".join(delimiter.join(row) + end for row in rows)
    for _ in range(rng.choice([0, 0, 1, 2])):
        place = rng.randrange(len(content) + 1)
        content = content[:place] + rng.choice(CORRUPTIONS) + content[place + rng.randint(0, 1) :]
    options = {
        "delimiter": delimiter.decode() if delimiter == b" " or rng.random() < 0.3 else None,
        "quotes": rng.random() < 0.9,
        "totals": rng.choice(["drop", "drop", None]),
        "summaries": rng.choice(["drop", None]),
        "backslash_escapes": rng.random() < 0.1,
        "short_rows": rng.random() < 0.2,
    }
    used = rng.sample(names, rng.randint(1, len(names)))
    return (
        delimiter.join(names) + end,
        content,
        options,
        [Identifier(name.decode()) for name in used],
    )


def read_result(path, blocks, options, parsers):
    """Return the numbered rows and the warnings, or else the error. These determine the tally."""

    def read(self, text, *_):
        return text.series.fill_null("").str.strip_chars(" ")

    with (
        collect_diagnostics() as raised,
        mock.patch.object(CsvReader, "parse_text", read),
        mock.patch.object(InputFile, "chunks", return_value=(block for block in blocks if block)),
    ):
        reader = CsvReader(InputFile(path), File(path, **options))
        try:
            batches = list(reader.parsed_chunks(parsers))
        except DataError as error:
            return str(error)
    rows = [row for numbers, fields in batches for row in zip(numbers, *fields, strict=True)]
    return rows, sorted(diagnostic.message for diagnostic in raised)


def compare_readers(seeds, path):
    fast_blocks = 0

    def counted(*arguments):
        nonlocal fast_blocks
        found = fast_path.as_regular_block(*arguments)
        fast_blocks += found is not None
        return found

    for seed in seeds:
        rng = random.Random(seed)
        head, content, options, parsers = random_csv(rng)
        cut = rng.choice([0, rng.randrange(len(content) + 1)])
        blocks = [head, content[:cut], content[cut:]]
        with mock.patch("evalgebra.tables.io.csv.reader.as_regular_block", counted):
            fast = read_result(path, blocks, options, parsers)
        with mock.patch("evalgebra.tables.io.csv.reader.as_regular_block", return_value=None):
            assert fast == read_result(path, blocks, options, parsers), (seed, blocks, options)
    return fast_blocks


def test_the_fast_path_gives_the_same_values_as_the_strict_path(tmp_path):
    assert compare_readers(range(300), tmp_path / "a.csv") > 150


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_blocks_may_end_anywhere(end, tmp_path, monkeypatch):
    (path := tmp_path / "a.csv").write_bytes(f'a,b{end}1,"x{end}é"{end}2,y{end}end'.encode())
    content = path.read_bytes()
    for cut in range(6, len(content)):
        monkeypatch.setattr(text_decoding, "LONGEST_ROW", 8)
        found = read_result(
            path, [content[:cut], content[cut:]], {"footer_rows": 1}, [Identifier("b")]
        )
        assert found == ([(2, "x\né"), (3, "y")], [])


@pytest.mark.parametrize("write", [pl.DataFrame.write_csv, pl.DataFrame.write_parquet])
@pytest.mark.parametrize("first", ["a", None])
def test_keys_that_first_appear_late_are_matched_and_named_by_their_row(tmp_path, write, first):
    late = [f"k{i}" for i in range(300)]
    fields = [first] * 2_000 + [*late, " a", None, "k7"]
    frame = pl.DataFrame({"id": range(len(fields)), "k": fields})
    write(frame, path := tmp_path / "table")
    shares = FractionalCounts(D.categorical("k", ["a", "k7", "k299"]))
    assert list(tally(path, [shares])[shares] / ONE) == [1 + 2_000 * bool(first), 2, 1]
    write(frame.with_columns(pl.col("k").str.replace("^(a|k[0-8])$", "1")), path)
    with pytest.raises(DataError, match=r"row 201[01],"):
        tally(path, [FractionalCounts(D.categorical("k", [1, 2]))])
