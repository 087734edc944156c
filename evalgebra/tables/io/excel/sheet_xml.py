"""Find the failed formulas and merged cells of an xlsx sheet in its XML.

fastexcel reads a failed or uncalculated formula as blank, and likewise all but the first cell of a
merged range. Either could silently turn much of a column into missing values.
"""

from __future__ import annotations

import functools
import io
import re
import zipfile
from typing import TypeAlias
from xml.etree import ElementTree
from xml.parsers import expat

import attrs

Address: TypeAlias = tuple[int, int]
"""A cell's column, counted from 0, and its row, counted from 1."""

WORKBOOK_PART = "xl/workbook.xml"
_TEXT_TYPES = ("str", "inlineStr")
_MAY_HAVE_FAILED_OR_MERGED = re.compile(rb"""["']e["']|[<:]f[\s/>]|mergeCell|&#|\x00""")


@attrs.define
class FailedAndMergedCells:
    failed: dict[Address, str] = attrs.Factory(dict)
    """Each error code, such as ``#REF!``. A formula that was never calculated has an empty one."""
    merged: list[tuple[Address, Address]] = attrs.Factory(list)


def find_failed_and_merged_cells(content: bytes, sheet: str) -> FailedAndMergedCells | None:
    """Return None for a workbook that is not xlsx, such as xls."""
    if not zipfile.is_zipfile(io.BytesIO(content)):
        return None
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if WORKBOOK_PART not in archive.namelist():
            return None
        book = ElementTree.fromstring(archive.read(WORKBOOK_PART))
        xml = archive.read(sheet_part(archive, book, sheet))
    # Libraries that write formulas store 0 for each, and ask for a calculation on opening.
    uncalculated = any(e.get("fullCalcOnLoad") in ("1", "true") for e in book.iterfind("{*}calcPr"))
    scanner = _CellScanner(placeholders=("", "0") if uncalculated else ("",))
    if _MAY_HAVE_FAILED_OR_MERGED.search(xml):
        parser = expat.ParserCreate()
        parser.StartElementHandler, parser.EndElementHandler = scanner.start, scanner.end
        parser.CharacterDataHandler = scanner.text
        parser.Parse(xml, True)
    return scanner.marks


@attrs.define
class _CellScanner:
    placeholders: tuple[str, ...]
    marks: FailedAndMergedCells = attrs.Factory(FailedAndMergedCells)
    column: int = -1
    row: int = 0
    kind: str | None = None
    formula: bool = False
    value: str = ""
    in_value: bool = False

    def start(self, name: str, attributes: dict[str, str]) -> None:
        match name.rpartition(":")[2]:
            case "c":
                # A cell or row that does not give its address follows the one before it.
                reference = attributes.get("r")
                self.column, self.row = (
                    cell_address(reference) if reference else (self.column + 1, self.row)
                )
                self.kind, self.formula, self.value = attributes.get("t"), False, ""
            case "v":
                self.in_value = True
            case "f":
                self.formula = True
            case "row":
                self.column, self.row = -1, int(attributes.get("r", self.row + 1))
            case "mergeCell":
                first, _, last = attributes["ref"].partition(":")
                self.marks.merged.append((cell_address(first), cell_address(last or first)))

    def text(self, text: str) -> None:
        if self.in_value:
            self.value += text

    def end(self, name: str) -> None:
        self.in_value = False
        if name.rpartition(":")[2] != "c":
            return
        if self.kind == "e":
            self.marks.failed[self.column, self.row] = self.value
        elif self.formula and self.value in self.placeholders and self.kind not in _TEXT_TYPES:
            self.marks.failed[self.column, self.row] = ""


def sheet_part(archive: zipfile.ZipFile, book: ElementTree.Element, sheet: str) -> str:
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    entry = next(entry for entry in book.iterfind(".//{*}sheet") if entry.get("name") == sheet)
    link = next(value for name, value in entry.items() if name.endswith("}id"))
    target = next(entry.attrib["Target"] for entry in links if entry.get("Id") == link)
    return target[1:] if target.startswith("/") else f"xl/{target}"


def cell_address(reference: str) -> Address:
    letters = reference.rstrip("0123456789")
    column = functools.reduce(lambda n, c: 26 * n + ord(c) - ord("A") + 1, letters.upper(), 0)
    return column - 1, int(reference[len(letters) :])
