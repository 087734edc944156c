"""The fast way to split a block: prove that it is plain, and then let Polars do it.

Polars is lenient, so its reading of one row can depend on another. It is given only blocks in which
every row has the same number of cells, and every quote opens or closes a whole cell or is doubled
inside one. On those it agrees with `records.Tokenizer`. The proof works on one bit for each byte.
"""

from __future__ import annotations

import codecs
import functools
from collections.abc import Collection, Iterable
from typing import TypeAlias

import attrs
import numpy as np
import polars as pl
from numpy.typing import NDArray

from evalgebra.tables.engines.memory.parsing import Integers
from evalgebra.tables.io.csv.tokenizer import Tokenizer
from evalgebra.tables.io.sheet_reader import SUMMARY_WORDS
from evalgebra.tables.io.text_decoding import UNDECODED

_Bits: TypeAlias = NDArray[np.uint64]

_TILE = 2**20
"""Bytes that stay in the processor's cache. With fewer, the threads mostly wait for each other."""

_SKIPPED_OR_UNPACKED = (codecs.BOM_UTF8, b"x\x01", b"x^", b"x\xda")
"""Polars takes these starts for a byte-order mark, or for zlib's."""


@attrs.frozen
class RegularBlock:
    block: bytes
    tokenizer: Tokenizer
    width: int
    ends: Integers
    """The position of each row's newline."""

    def cells(self, positions: Iterable[int]) -> dict[int, pl.Series]:
        used = sorted(set(positions))
        if not used:
            return {}
        frame = pl.read_csv(
            self.block,
            has_header=False,
            separator=self.tokenizer.delimiter,
            quote_char='"' if self.tokenizer.quotes and b'"' in self.block else None,
            schema={f"column_{i + 1}": pl.String for i in range(self.width)},
            columns=used,
        )
        assert frame.height == len(self.ends)
        return dict(zip(used, frame.get_columns(), strict=True))

    def suspects(self, titles: Collection[str]) -> tuple[Integers, pl.Series]:
        """The positions and text of some rows, among them all that are blank, asides or titles.

        A row is none of the first two if it has a digit within its first two characters and is
        not in brackets, or starts with a word that is no aside's.
        """
        data = np.frombuffer(self.block, np.uint8)
        starts = np.concatenate([[0], self.ends[:-1] + 1])
        stops = self.ends - (data[self.ends - 1] == ord("\r"))
        opened = starts + (data[starts] == ord('"'))
        first, second = (data.take(opened + i, mode="clip") for i in range(2))
        figure = _is_digit(first) | (_is_digit(second) & (first != ord("(")) & (opened < stops))
        found = np.zeros(len(starts), dtype=np.bool_)
        if (worded := np.flatnonzero(~figure)).size:
            stems = _stems(data, opened[worded])
            found[worded] = (stems < 2**16) | np.isin(stems, _aside_stems())
        for title in (each.encode() for each in titles if each):
            alike = np.flatnonzero(stops - starts == len(title))
            for place in {len(title) - 1, len(title) // 2, 0}:
                alike = alike[data[starts[alike] + place] == title[place]]
            found[alike] = True
        rows = np.flatnonzero(found)
        spans = zip(starts[rows].tolist(), stops[rows].tolist(), strict=True)
        return rows, pl.Series([self.block[a:b].decode() for a, b in spans], dtype=pl.String)


def as_regular_block(block: bytes, tokenizer: Tokenizer, width: int) -> RegularBlock | None:
    """None unless the block is plain."""
    if UNDECODED in block or block.startswith(_SKIPPED_OR_UNPACKED) or not block.endswith(b"\n"):
        return None
    data = np.frombuffer(block, np.uint8)
    has_quotes, has_returns = tokenizer.quotes and b'"' in block, b"\r" in block
    sought = "\n" + tokenizer.delimiter + "\r" * has_returns + '"' * has_quotes
    bits = _bits(data, sought)
    newlines, marks, returns = bits["\n"], bits[tokenizer.delimiter], bits.get("\r")
    if has_quotes:
        quotes = bits['"']
        inside, edges = _odd_so_far(quotes), marks | newlines | quotes
        opens_midway = quotes & inside & ~_after(edges, start=1)
        closes_midway = _after(quotes & ~inside) & ~(edges if returns is None else edges | returns)
        if inside[-1] >> 63 or opens_midway.any() or closes_midway.any():
            return None
        marks, newlines = marks & ~inside, newlines & ~inside
    if returns is not None and (_after(returns) & ~newlines).any():
        return None
    ends = _positions(newlines)
    before = np.bitwise_count(marks).cumsum(dtype=np.int64)[ends >> 6]
    before -= np.bitwise_count(_from(marks, ends))
    if not np.array_equal(before, np.arange(1, len(ends) + 1) * (width - 1)):
        return None
    return RegularBlock(block, tokenizer, width, ends)


def _bits(data: NDArray[np.uint8], sought: str) -> dict[str, _Bits]:
    """Where each of some characters is."""
    found = {character: np.zeros(-(-len(data) // 64) * 8, np.uint8) for character in sought}
    for start in range(0, len(data), _TILE):
        for character, packed in found.items():
            tile = np.packbits(data[start : start + _TILE] == ord(character), bitorder="little")
            packed[start // 8 : start // 8 + len(tile)] = tile
    return {character: packed.view("<u8") for character, packed in found.items()}


def _positions(bits: _Bits) -> Integers:
    """Each round takes the lowest bit that is left in each word."""
    words = np.flatnonzero(bits != 0)
    left, found = bits[words], []
    while words.size:
        below = left - np.uint64(1)
        found.append(words * 64 + np.bitwise_count(below & ~left))
        left &= below
        words, left = words[left != 0], left[left != 0]
    return found[0] if len(found) == 1 else np.sort(np.concatenate(found), kind="stable")


def _after(bits: _Bits, start: int = 0) -> _Bits:
    """Each bit moved on to the next byte."""
    moved = bits << np.uint64(1)
    moved[1:] |= bits[:-1] >> np.uint64(63)
    moved[0] |= np.uint64(start)
    return moved


def _from(bits: _Bits, positions: Integers) -> _Bits:
    """The bits from each position to the end of its word."""
    words: _Bits = bits[positions >> 6]
    return words >> (positions & 63).astype(np.uint64)


def _odd_so_far(bits: _Bits) -> _Bits:
    odd = bits.copy()
    for shift in (1, 2, 4, 8, 16, 32):
        odd ^= odd << np.uint64(shift)
    odd[1:] ^= -np.bitwise_xor.accumulate(odd[:-1] >> np.uint64(63))
    return odd


def _is_digit(characters: NDArray[np.uint8]) -> NDArray[np.bool_]:
    return characters - np.uint8(ord("0")) < 10


def _stems(data: NDArray[np.uint8], starts: Integers) -> Integers:
    """Up to three leading letters as one number, or 0 if other scripts could make them a word."""
    stems = np.zeros(len(starts), dtype=np.int64)
    going, foreign = np.ones(len(starts), dtype=np.bool_), np.zeros(len(starts), dtype=np.bool_)
    for offset in range(3):
        lower = data.take(starts + offset, mode="clip") | 0x20
        foreign |= going & (lower > 0x7F)
        going &= lower - np.uint8(ord("a")) < 26
        stems = stems << 8 | lower * going
    return stems * ~foreign


@functools.cache
def _aside_stems() -> list[int]:
    # "sub" and "std" stand for the words that go on, with or without a space.
    return [int.from_bytes(word[:3].encode().ljust(3, b"\0")) for word in SUMMARY_WORDS]
