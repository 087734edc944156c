"""Split a block (a few megabytes of whole lines) of a CSV file quickly, with Polars.

A block is *regular* if every row has the same number of fields, and every quote opens or closes a
whole field or is doubled inside one. Polars gets only regular blocks, on which it agrees with
`Tokenizer`. On other blocks, one row could change how Polars reads another. For speed, the check
uses bit masks with one bit for each byte, packed into 64-bit words.
"""

from __future__ import annotations

import codecs
from collections.abc import Collection, Iterable
from typing import TypeAlias

import attrs
import numpy as np
import polars as pl
from numpy.typing import NDArray

from evalgebra.tables.io.base_reader import SUMMARY_WORDS
from evalgebra.tables.io.csv.tokenizer import Tokenizer
from evalgebra.tables.io.text_decoding import INVALID_BYTE
from evalgebra.tables.parsing.values import Integers

_Bits: TypeAlias = NDArray[np.uint64]

_CHUNK = 2**20
"""The bytes scanned at once: few enough for the CPU's cache, and enough to keep threads busy."""

_SPECIAL_STARTS = (codecs.BOM_UTF8, b"x\x01", b"x^", b"x\xda")
"""Polars treats a block that starts like this as having a byte-order mark, or as zlib data."""

_SUMMARY_PREFIXES = [int.from_bytes(word[:3].encode().ljust(3, b"\0")) for word in SUMMARY_WORDS]
"""Three letters cover "subtotal" and "sub total" alike, and likewise "stdev" and "std dev"."""


@attrs.frozen
class RegularBlock:
    block: bytes
    tokenizer: Tokenizer
    width: int
    ends: Integers
    """The position of each row's newline."""

    def fields(self, positions: Iterable[int]) -> dict[int, pl.Series]:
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

    def rows_to_check(self, header_rows: Collection[str]) -> tuple[Integers, pl.Series]:
        """Return the positions and text of the rows that may be blank, a summary or a header.

        A row is neither blank nor a summary if it has a digit in its first two characters and does
        not start with a bracket, or if it does not start like Total, Mean or another summary word.
        """
        data = np.frombuffer(self.block, np.uint8)
        starts = np.concatenate([[0], self.ends[:-1] + 1])
        stops = self.ends - (data[self.ends - 1] == ord("\r"))
        text_starts = starts + (data[starts] == ord('"'))
        first, second = (data.take(text_starts + i, mode="clip") for i in range(2))
        numeric = _is_digit(first) | (
            _is_digit(second) & (first != ord("(")) & (text_starts < stops)
        )
        needs_check = np.zeros(len(starts), dtype=np.bool_)
        if (textual := np.flatnonzero(~numeric)).size:
            prefixes = _prefixes(data, text_starts[textual])
            # A prefix below 2**16 has no first letter, or has a character that is not ASCII.
            needs_check[textual] = (prefixes < 2**16) | np.isin(prefixes, _SUMMARY_PREFIXES)
        for header_row in (each.encode() for each in header_rows if each):
            matching = np.flatnonzero(stops - starts == len(header_row))
            for offset in {len(header_row) - 1, len(header_row) // 2, 0}:
                matching = matching[data[starts[matching] + offset] == header_row[offset]]
            needs_check[matching] = True
        rows = np.flatnonzero(needs_check)
        spans = zip(starts[rows].tolist(), stops[rows].tolist(), strict=True)
        return rows, pl.Series([self.block[a:b].decode() for a, b in spans], dtype=pl.String)


def as_regular_block(block: bytes, tokenizer: Tokenizer, width: int) -> RegularBlock | None:
    if INVALID_BYTE in block or block.startswith(_SPECIAL_STARTS) or not block.endswith(b"\n"):
        return None
    data = np.frombuffer(block, np.uint8)
    has_quotes, has_returns = tokenizer.quotes and b'"' in block, b"\r" in block
    characters = "\n" + tokenizer.delimiter
    if has_returns:
        characters += "\r"
    if has_quotes:
        characters += '"'
    bits = _bit_masks(data, characters)
    newlines, delimiters, returns = bits["\n"], bits[tokenizer.delimiter], bits.get("\r")
    if has_quotes:
        quotes = bits['"']
        inside, boundaries = _cumulative_xor(quotes), delimiters | newlines | quotes
        opens_midway = quotes & inside & ~_shifted(boundaries, start=1)
        may_follow_quote = boundaries if returns is None else boundaries | returns
        closes_midway = _shifted(quotes & ~inside) & ~may_follow_quote
        if inside[-1] >> 63 or opens_midway.any() or closes_midway.any():
            return None
        delimiters, newlines = delimiters & ~inside, newlines & ~inside
    if returns is not None and (_shifted(returns) & ~newlines).any():
        return None
    # The number of delimiters before the end of row k must be k * (width - 1).
    ends = _positions(newlines)
    before = np.bitwise_count(delimiters).cumsum(dtype=np.int64)[ends >> 6]
    # That counted to the end of each newline's 64-bit word, so subtract those after the newline.
    before -= np.bitwise_count(delimiters[ends >> 6] >> (ends & 63).astype(np.uint64))
    if not np.array_equal(before, np.arange(1, len(ends) + 1) * (width - 1)):
        return None
    return RegularBlock(block, tokenizer, width, ends)


def _bit_masks(data: NDArray[np.uint8], characters: str) -> dict[str, _Bits]:
    """For each character, set the bits of the bytes that equal it."""
    masks = {character: np.zeros(-(-len(data) // 64) * 8, np.uint8) for character in characters}
    for start in range(0, len(data), _CHUNK):
        for character, packed in masks.items():
            bits = np.packbits(data[start : start + _CHUNK] == ord(character), bitorder="little")
            packed[start // 8 : start // 8 + len(bits)] = bits
    return {character: packed.view("<u8") for character, packed in masks.items()}


def _positions(bits: _Bits) -> Integers:
    """List the set bits in order. Each pass takes the lowest remaining bit of every word."""
    words = np.flatnonzero(bits != 0)
    remaining, indices = bits[words], []
    while words.size:
        minus_one = remaining - np.uint64(1)
        indices.append(words * 64 + np.bitwise_count(minus_one & ~remaining))
        remaining &= minus_one
        words, remaining = words[remaining != 0], remaining[remaining != 0]
    return indices[0] if len(indices) == 1 else np.sort(np.concatenate(indices), kind="stable")


def _shifted(bits: _Bits, start: int = 0) -> _Bits:
    """Move each bit to the next byte's position, and put ``start`` in the first."""
    moved = bits << np.uint64(1)
    moved[1:] |= bits[:-1] >> np.uint64(63)
    moved[0] |= np.uint64(start)
    return moved


def _cumulative_xor(bits: _Bits) -> _Bits:
    """Set each bit at which an odd number of set bits have been seen so far."""
    odd = bits.copy()
    for shift in (1, 2, 4, 8, 16, 32):
        odd ^= odd << np.uint64(shift)
    odd[1:] ^= -np.bitwise_xor.accumulate(odd[:-1] >> np.uint64(63))
    return odd


def _is_digit(characters: NDArray[np.uint8]) -> NDArray[np.bool_]:
    return characters - np.uint8(ord("0")) < 10


def _prefixes(data: NDArray[np.uint8], starts: Integers) -> Integers:
    """Pack up to three leading letters into a number, or give 0 at a non-ASCII character."""
    prefixes = np.zeros(len(starts), dtype=np.int64)
    in_word, non_ascii = np.ones(len(starts), dtype=np.bool_), np.zeros(len(starts), dtype=np.bool_)
    for offset in range(3):
        lower = data.take(starts + offset, mode="clip") | 0x20
        non_ascii |= in_word & (lower > 0x7F)
        in_word &= lower - np.uint8(ord("a")) < 26
        prefixes = prefixes << 8 | lower * in_word
    return prefixes * ~non_ascii
