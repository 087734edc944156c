"""What an xlsx file says of its cells that fastexcel does not pass on.

It reads a failed or uncalculated formula as blank, and all but the first of some merged cells too.
Either could silently turn much of a column into missing values.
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

from evalgebra.errors import DataError
from evalgebra.tables.io.decompression import check_archive
from evalgebra.tables.parsing.column_names import fold

Address: TypeAlias = tuple[int, int]
"""A column from 0, and a row from 1."""

MOST_CELLS = 10**8
"""In the rectangle that a sheet's cells span, all of which is held in memory."""
SPAN_PER_CELL, SPARE_CELLS = 50, 2**22
"""A sheet may span so many cells for each that is filled, and all sheets together so many more."""

_BOOK, _STRINGS = "xl/workbook.xml", "xl/sharedStrings.xml"
_OF_INTEREST = re.compile(rb"""["']e["']|[<:]f[\s/>]|mergeCell|&#|\x00""")
_NEW_ERROR = re.compile(rb"(?<=v>)#(?!DIV/0!|N/A|NAME\?|NULL!|NUM!|REF!|VALUE!)[A-Z_]+!?(?=</)")
"""Such as #SPILL!, for which fastexcel refuses the whole sheet."""


@attrs.define
class FailedAndMergedCells:
    broken: dict[Address, str] = attrs.Factory(dict)
    """An error such as ``#REF!``, or nothing for a formula that was never calculated."""
    merged: list[tuple[Address, Address]] = attrs.Factory(list)


def loadable(content: bytes, chosen: str | None) -> bytes:
    """The workbook in a form that fastexcel reads, if the sheets to be read are within the limits.

    fastexcel holds every cell of the rectangle that a sheet spans, and aborts the process if it
    cannot get the memory.
    """
    if not zipfile.is_zipfile(io.BytesIO(content)):
        return content
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_archive(archive)
        parts = {name: archive.read(name) for name in archive.namelist()}
        if _BOOK not in parts:
            _check_open_document(parts.get("content.xml", b"<none/>"))
            return content
        book = ElementTree.fromstring(parts[_BOOK])
        names = [entry.attrib["name"] for entry in book.iterfind(".//{*}sheet")]
        wanted = [name for name in names if chosen is None or fold(name) == fold(chosen)]
        sheets = {name: _part_of(archive, book, name) for name in wanted}
    mended, spare = {}, SPARE_CELLS
    for name, part in sheets.items():
        xml = parts.get(part, b"")
        if b">#" in xml and _NEW_ERROR.search(xml):
            xml = mended[part] = _NEW_ERROR.sub(b"#VALUE!", xml)
        filled, (width, height) = xml.count(b"c>"), _outer_span(xml)
        if filled and width * height > _allowed(filled, spare):
            mended[part], width, height = _without_spaces(xml, parts.get(_STRINGS, b"<none/>"))
        spare = _spare_after(name, width, height, filled, spare) if filled else spare
    if not mended:
        return content
    with zipfile.ZipFile(copy := io.BytesIO(), "w") as archive:
        for name, xml in (parts | mended).items():
            archive.writestr(name, xml)
    return copy.getvalue()


def _allowed(filled: int, spare: int) -> int:
    return min(spare + SPAN_PER_CELL * filled, MOST_CELLS)


def _spare_after(sheet: str, width: int, height: int, filled: int, spare: int) -> int:
    """What is left of `SPARE_CELLS` for the other sheets."""
    if width * height > _allowed(filled, spare):
        raise DataError(
            f"the sheet {sheet!r} spans more than can be held in memory, {height:,} rows by "
            f"{width:,} columns; delete any stray cells far from its table, or save it as CSV"
        )
    return spare - max(width * height - SPAN_PER_CELL * filled, 0)


def _outer_span(xml: bytes) -> tuple[int, int]:
    """A quick upper bound on the columns and rows. Rows and cells need not be numbered."""
    columns = set(re.findall(rb""" r=["']([A-Za-z]{2,})\d+["'][^/>]*>""", xml))
    width = 1 + max((_place(f"{letters.decode()}1")[0] for letters in columns), default=25)
    rows = re.findall(rb"""row (?:[^>]*? )??r=["'](\d+)["'][^/>]*>""", xml)
    if len(rows) < (count := xml.count(b"row>")):
        rows += re.findall(rb""" r=["'][A-Za-z]+(\d+)""", xml)
    return width, max(count, *map(int, rows), 0)


def _without_spaces(xml: bytes, strings: bytes) -> tuple[bytes, int, int]:
    """A sheet without the cells that hold only space, and the columns and rows that it spans."""
    shared = ["".join(entry.itertext()) for entry in ElementTree.fromstring(strings)]
    sheet, row, width, height = ElementTree.fromstring(xml), 0, 0, 0
    for cells in sheet.iterfind("{*}sheetData/{*}row"):
        column, row = -1, int(cells.get("r", row + 1))
        for cell in cells.iterfind("{*}c"):
            column, row = _place(cell.attrib["r"]) if "r" in cell.attrib else (column + 1, row)
            text = "".join(cell.itertext()).strip()
            if text and (cell.get("t") != "s" or shared[int(cell.findtext("{*}v", ""))].strip()):
                width, height = max(width, column + 1), max(height, row)
            else:
                del cell[:]
    return ElementTree.tostring(sheet), width, height


def _check_open_document(xml: bytes) -> None:
    """In an ods file, one row or cell can stand for many that are alike."""

    def repeats(element: ElementTree.Element) -> int:
        return next((int(n) for name, n in element.items() if name.endswith("-repeated")), 1)

    spare, row, column, width, height, filled = SPARE_CELLS, 0, 0, 0, 0, 0
    before = 0  # the filled cells above the present row
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        tag = element.tag.rpartition("}")[2]
        if tag.endswith("table-cell"):
            column += repeats(element)
            if len(element) or any(name.endswith("}value-type") for name in element.attrib):
                width, filled = max(width, column), filled + 1
        elif tag == "table-row":
            row, column = row + repeats(element), 0
            height, before = row if filled > before else height, filled
            element.clear()
        elif tag == "table":
            name = next((text for key, text in element.items() if key.endswith("}name")), "")
            spare = _spare_after(name, width, height, filled, spare)
            row = width = height = filled = before = 0


def find_failed_and_merged_cells(content: bytes, sheet: str) -> FailedAndMergedCells | None:
    """None for a workbook of another kind, such as xls."""
    if not zipfile.is_zipfile(io.BytesIO(content)):
        return None
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if _BOOK not in archive.namelist():
            return None
        book = ElementTree.fromstring(archive.read(_BOOK))
        xml = archive.read(_part_of(archive, book, sheet))
    # Libraries that write formulas store 0 for each, and ask for a calculation on opening.
    stale = any(e.get("fullCalcOnLoad") in ("1", "true") for e in book.iterfind("{*}calcPr"))
    scan = _Scan(placeholders=("", "0") if stale else ("",))
    if _OF_INTEREST.search(xml):
        parser = expat.ParserCreate()
        parser.StartElementHandler, parser.EndElementHandler = scan.start, scan.end
        parser.CharacterDataHandler = scan.text
        parser.Parse(xml, True)
    return scan.marks


@attrs.define
class _Scan:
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
                # A cell or row that does not give its place follows the one before it.
                place = attributes.get("r")
                self.column, self.row = _place(place) if place else (self.column + 1, self.row)
                self.kind, self.formula, self.value = attributes.get("t"), False, ""
            case "v":
                self.in_value = True
            case "f":
                self.formula = True
            case "row":
                self.column, self.row = -1, int(attributes.get("r", self.row + 1))
            case "mergeCell":
                first, _, last = attributes["ref"].partition(":")
                self.marks.merged.append((_place(first), _place(last or first)))

    def text(self, text: str) -> None:
        if self.in_value:
            self.value += text

    def end(self, name: str) -> None:
        self.in_value = False
        if name.rpartition(":")[2] != "c":
            return
        if self.kind == "e":
            self.marks.broken[self.column, self.row] = self.value
        elif self.formula and self.value in self.placeholders and self.kind not in _TEXTS:
            self.marks.broken[self.column, self.row] = ""


_TEXTS = ("str", "inlineStr")


def _part_of(archive: zipfile.ZipFile, book: ElementTree.Element, sheet: str) -> str:
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    entry = next(entry for entry in book.iterfind(".//{*}sheet") if entry.get("name") == sheet)
    link = next(value for name, value in entry.items() if name.endswith("}id"))
    target = next(entry.attrib["Target"] for entry in links if entry.get("Id") == link)
    return target[1:] if target.startswith("/") else f"xl/{target}"


def _place(reference: str) -> Address:
    letters = reference.rstrip("0123456789")
    column = functools.reduce(lambda n, c: 26 * n + ord(c) - ord("A") + 1, letters.upper(), 0)
    return column - 1, int(reference[len(letters) :])
