"""On any bytes at all, the fast way to split rows gives what the strict way gives."""

import random
from unittest import mock

import polars as pl
import pytest

from evalgebra.data.requests import ONE, Shares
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

CELLS = [
    *(b"", b"1", b"-2.5", b"ab", b"a", b" 7 ", b"\xc3\xa9", b"\xe9", b"x^", b"b", b"0" * 61),
    *(b'""', b'"7"', b'"a,b;c"', b'"a""b"', b'""""', b'"a\nb"', b'"\n"', b"Sumner", b"\\N"),
]
ASIDES = [
    *(b"Total", b'"Sub total:"', b" mean", b"SD", b"\xc5\xbfum", b"m\xc4\xb1n", b"(2 rows)", b"#"),
    *(b"se", b"std. dev.", b"-total", b"grand total (n=2)", b" ", b"\xc2\xa0", b"\x1a"),
]
DAMAGE = [
    *(b'"', b'""', b",", b";", b"\t", b" ", b"\n", b"\r", b"\r\n", b"\0", b"\x81", b"\\"),
    *(b"\xef\xbb\xbf", b'"\r\n"', b"\xe2\x80\xa8", b"#"),
]


def generated(rng):
    """A well-formed table, with some rows that are no people and a few bytes out of place."""
    mark, end = rng.choice([b",", b";", b"\t", b" "]), rng.choice([b"\n", b"\r\n"])
    names = [b"a", b"b", b"c"][: rng.randint(1, 3)]
    cells = [cell for cell in CELLS if mark not in cell or cell.startswith(b'"')]
    rows = [[rng.choice(cells) for _ in names] for _ in range(rng.randint(1, 12))]
    for row in rows:
        chance = rng.random()
        row[:] = names if chance < 0.04 else [b""] * len(row) if chance < 0.08 else row
        row[0] = rng.choice(ASIDES) if chance > 0.85 else row[0]
    content = b"".join(mark.join(row) + end for row in rows)
    for _ in range(rng.choice([0, 0, 1, 2])):
        place = rng.randrange(len(content) + 1)
        content = content[:place] + rng.choice(DAMAGE) + content[place + rng.randint(0, 1) :]
    options = {
        "delimiter": mark.decode() if mark == b" " or rng.random() < 0.3 else None,
        "quotes": rng.random() < 0.9,
        "totals": rng.choice(["drop", "drop", None]),
        "summaries": rng.choice(["drop", None]),
        "backslash_escapes": rng.random() < 0.1,
        "short_rows": rng.random() < 0.2,
    }
    used = rng.sample(names, rng.randint(1, len(names)))
    return mark.join(names) + end, content, options, [Identifier(name.decode()) for name in used]


def outcome(path, blocks, options, readings):
    """Every cell with its row, and every doubt, or else the error. A tally depends on no more."""

    def read(self, text, *_):
        return text.series.fill_null("").str.strip_chars(" ")

    with (
        collect_diagnostics() as raised,
        mock.patch.object(CsvReader, "parse_text", read),
        mock.patch.object(InputFile, "chunks", return_value=(block for block in blocks if block)),
    ):
        sheet = CsvReader(InputFile(path), File(path, **options))
        try:
            batches = list(sheet.batches(readings))
        except DataError as error:
            return str(error)
    rows = [row for numbers, cells in batches for row in zip(numbers, *cells, strict=True)]
    return rows, sorted(diagnostic.message for diagnostic in raised)


def check(seeds, path):
    plain = 0

    def counted(*arguments):
        nonlocal plain
        found = fast_path.as_regular_block(*arguments)
        plain += found is not None
        return found

    for seed in seeds:
        rng = random.Random(seed)
        head, content, options, readings = generated(rng)
        cut = rng.choice([0, rng.randrange(len(content) + 1)])
        blocks = [head, content[:cut], content[cut:]]
        with mock.patch("evalgebra.tables.io.csv.reader.as_regular_block", counted):
            fast = outcome(path, blocks, options, readings)
        with mock.patch("evalgebra.tables.io.csv.reader.as_regular_block", return_value=None):
            assert fast == outcome(path, blocks, options, readings), (seed, blocks, options)
    return plain


def test_the_fast_path_gives_the_strict_paths_cells(tmp_path):
    assert check(range(300), tmp_path / "a.csv") > 150


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_blocks_may_end_anywhere(end, tmp_path, monkeypatch):
    (path := tmp_path / "a.csv").write_bytes(f'a,b{end}1,"x{end}é"{end}2,y{end}end'.encode())
    content = path.read_bytes()
    for cut in range(6, len(content)):
        monkeypatch.setattr(text_decoding, "LONGEST_ROW", 8)
        found = outcome(path, [content[:cut], content[cut:]], {"footer_rows": 1}, [Identifier("b")])
        assert found == ([(2, "x\né"), (3, "y")], [])


@pytest.mark.parametrize("write", [pl.DataFrame.write_csv, pl.DataFrame.write_parquet])
@pytest.mark.parametrize("first", ["a", None])
def test_keys_that_first_appear_late_are_matched_and_named_by_their_row(tmp_path, write, first):
    late = [f"k{i}" for i in range(300)]
    cells = [first] * 2_000 + [*late, " a", None, "k7"]
    frame = pl.DataFrame({"id": range(len(cells)), "k": cells})
    write(frame, path := tmp_path / "table")
    shares = Shares(D.categorical("k", ["a", "k7", "k299"]))
    assert list(tally(path, [shares])[shares] / ONE) == [1 + 2_000 * bool(first), 2, 1]
    write(frame.with_columns(pl.col("k").str.replace("^(a|k[0-8])$", "1")), path)
    with pytest.raises(DataError, match=r"row 201[01],"):
        tally(path, [Shares(D.categorical("k", [1, 2]))])
