"""Look in a workbook's XML for what fastexcel, the library that loads it, would get wrong.

It aborts the process on a sheet that does not fit in memory. It reads a failed or uncalculated
formula as blank, and likewise all but the first cell of a merged range, which could silently turn
much of a column into missing values.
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
from evalgebra.tables.parsing.column_names import normalise_name

_MAX_CELLS = 10**8
"""The limit on a sheet's area: the rectangle of cells that it spans, all of which are loaded."""
_AREA_PER_FILLED_CELL, _SPARE_AREA = 50, 2**22
"""A sheet may span 50 cells for each filled cell, plus a spare area that all sheets share."""

_NEW_ERROR = re.compile(rb"(?<=v>)#(?!DIV/0!|N/A|NAME\?|NULL!|NUM!|REF!|VALUE!)[A-Z_]+!?(?=</)")
"""A newer error code, such as #SPILL!, which makes fastexcel refuse the whole sheet."""

Address: TypeAlias = tuple[int, int]
"""A cell's column, counted from 0, and its row, counted from 1."""

_WORKBOOK_PART = "xl/workbook.xml"
_TEXT_TYPES = ("str", "inlineStr")
_MAY_HAVE_FAILED_OR_MERGED = re.compile(rb"""["']e["']|[<:]f[\s/>]|mergeCell|&#|\x00""")


def prepare_workbook(content: bytes, chosen: str | None) -> bytes:
    """Check the area of the ``chosen`` sheet, or of all, and repair what fastexcel would refuse."""
    if not zipfile.is_zipfile(io.BytesIO(content)):
        return content
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_archive(archive)
        parts = {name: archive.read(name) for name in archive.namelist()}
        if _WORKBOOK_PART not in parts:
            _check_open_document(parts.get("content.xml", b"<none/>"))
            return content
        book = ElementTree.fromstring(parts[_WORKBOOK_PART])
        names = [entry.attrib["name"] for entry in book.iterfind(".//{*}sheet")]
        wanted = [n for n in names if chosen is None or normalise_name(n) == normalise_name(chosen)]
        sheets = {name: _sheet_part(archive, book, name) for name in wanted}
    repaired, spare = {}, _SPARE_AREA
    for name, part in sheets.items():
        xml = parts.get(part, b"")
        if b">#" in xml and _NEW_ERROR.search(xml):
            xml = repaired[part] = _NEW_ERROR.sub(b"#VALUE!", xml)
        filled, (width, height) = xml.count(b"c>"), _size_upper_bound(xml)
        if filled and width * height > _allowed_area(filled, spare):
            strings = parts.get("xl/sharedStrings.xml", b"<none/>")
            repaired[part], width, height = _without_blank_cells(xml, strings)
        if filled:
            spare = _check_area(name, width, height, filled, spare)
    if not repaired:
        return content
    with zipfile.ZipFile(copy := io.BytesIO(), "w") as archive:
        for name, xml in (parts | repaired).items():
            archive.writestr(name, xml)
    return copy.getvalue()


def _allowed_area(filled: int, spare: int) -> int:
    return min(spare + _AREA_PER_FILLED_CELL * filled, _MAX_CELLS)


def _check_area(sheet: str, width: int, height: int, filled: int, spare: int) -> int:
    """Refuse a sheet that is too large, or return the spare area that is left for the others."""
    if width * height > _allowed_area(filled, spare):
        raise DataError(
            f"the sheet {sheet!r} spans more than can be held in memory, {height:,} rows by "
            f"{width:,} columns; delete any stray cells far from its table, or save it as CSV"
        )
    return spare - max(width * height - _AREA_PER_FILLED_CELL * filled, 0)


def _size_upper_bound(xml: bytes) -> tuple[int, int]:
    """Quickly bound the numbers of columns and rows. The XML need not number its rows or cells."""
    columns = set(re.findall(rb""" r=["']([A-Za-z]{2,})\d+["'][^/>]*>""", xml))
    width = 1 + max((_cell_address(f"{letters.decode()}1")[0] for letters in columns), default=25)
    rows = re.findall(rb"""row (?:[^>]*? )??r=["'](\d+)["'][^/>]*>""", xml)
    if len(rows) < (count := xml.count(b"row>")):
        rows += re.findall(rb""" r=["'][A-Za-z]+(\d+)""", xml)
    return width, max(count, *map(int, rows), 0)


def _without_blank_cells(xml: bytes, strings: bytes) -> tuple[bytes, int, int]:
    """Empty the cells that hold only white space, and return the sheet with its new size."""
    shared = ["".join(entry.itertext()) for entry in ElementTree.fromstring(strings)]
    sheet, row, width, height = ElementTree.fromstring(xml), 0, 0, 0
    for cells in sheet.iterfind("{*}sheetData/{*}row"):
        column, row = -1, int(cells.get("r", row + 1))
        for cell in cells.iterfind("{*}c"):
            column += 1
            if "r" in cell.attrib:
                column, row = _cell_address(cell.attrib["r"])
            text = "".join(cell.itertext()).strip()
            if text and (cell.get("t") != "s" or shared[int(cell.findtext("{*}v", ""))].strip()):
                width, height = max(width, column + 1), max(height, row)
            else:
                del cell[:]
    return ElementTree.tostring(sheet), width, height


def _check_open_document(xml: bytes) -> None:
    """Check the sheets of an ods file, in which one element can stand for many rows or cells."""

    def repeats(element: ElementTree.Element) -> int:
        return next((int(n) for name, n in element.items() if name.endswith("-repeated")), 1)

    spare, row, column, width, height, filled = _SPARE_AREA, 0, 0, 0, 0, 0
    filled_above = 0
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        tag = element.tag.rpartition("}")[2]
        if tag.endswith("table-cell"):
            column += repeats(element)
            if len(element) or any(name.endswith("}value-type") for name in element.attrib):
                width, filled = max(width, column), filled + 1
        elif tag == "table-row":
            row, column = row + repeats(element), 0
            if filled > filled_above:
                height, filled_above = row, filled
            element.clear()
        elif tag == "table":
            name = next((text for key, text in element.items() if key.endswith("}name")), "")
            spare = _check_area(name, width, height, filled, spare)
            row = width = height = filled = filled_above = 0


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
        if _WORKBOOK_PART not in archive.namelist():
            return None
        book = ElementTree.fromstring(archive.read(_WORKBOOK_PART))
        xml = archive.read(_sheet_part(archive, book, sheet))
    # Libraries that write formulas store 0 for each, and ask for a calculation on opening.
    uncalculated = any(e.get("fullCalcOnLoad") in ("1", "true") for e in book.iterfind("{*}calcPr"))
    scanner = _CellScanner(placeholders=("", "0") if uncalculated else ("",))
    if _MAY_HAVE_FAILED_OR_MERGED.search(xml):
        parser = expat.ParserCreate()
        parser.StartElementHandler, parser.EndElementHandler = scanner.start, scanner.end
        parser.CharacterDataHandler = scanner.text
        parser.Parse(xml, True)
    return scanner.found


@attrs.define
class _CellScanner:
    """Handles the XML parser's events. From ``column`` on, the fields describe the current cell."""

    placeholders: tuple[str, ...]
    """The values that a formula has if it was never calculated."""
    found: FailedAndMergedCells = attrs.Factory(FailedAndMergedCells)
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
                self.column += 1
                if reference := attributes.get("r"):
                    self.column, self.row = _cell_address(reference)
                self.kind, self.formula, self.value = attributes.get("t"), False, ""
            case "v":
                self.in_value = True
            case "f":
                self.formula = True
            case "row":
                self.column, self.row = -1, int(attributes.get("r", self.row + 1))
            case "mergeCell":
                first, _, last = attributes["ref"].partition(":")
                self.found.merged.append((_cell_address(first), _cell_address(last or first)))

    def text(self, text: str) -> None:
        if self.in_value:
            self.value += text

    def end(self, name: str) -> None:
        self.in_value = False
        if name.rpartition(":")[2] != "c":
            return
        if self.kind == "e":
            self.found.failed[self.column, self.row] = self.value
        elif self.formula and self.value in self.placeholders and self.kind not in _TEXT_TYPES:
            self.found.failed[self.column, self.row] = ""


def _sheet_part(archive: zipfile.ZipFile, book: ElementTree.Element, sheet: str) -> str:
    """Find a sheet's XML file. An xlsx workbook is a zip archive of such files, called parts."""
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    entry = next(entry for entry in book.iterfind(".//{*}sheet") if entry.get("name") == sheet)
    link = next(value for name, value in entry.items() if name.endswith("}id"))
    target = next(entry.attrib["Target"] for entry in links if entry.get("Id") == link)
    return target[1:] if target.startswith("/") else f"xl/{target}"


def _cell_address(reference: str) -> Address:
    letters = reference.rstrip("0123456789")
    column = functools.reduce(lambda n, c: 26 * n + ord(c) - ord("A") + 1, letters.upper(), 0)
    return column - 1, int(reference[len(letters) :])
