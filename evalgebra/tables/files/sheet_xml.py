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
from evalgebra.tables.files.stored import check_archive

Address: TypeAlias = tuple[int, int]
"""A column from 0, and a row from 1."""

MOST_CELLS = 10**8
"""In the rectangle that a sheet's cells span, all of which is held in memory."""

_BOOK = "xl/workbook.xml"
_OF_INTEREST = re.compile(rb"""["']e["']|[<:]f[\s/>]|mergeCell|&#|\x00""")
_NEW_ERROR = re.compile(rb"(?<=v>)#(?!DIV/0!|N/A|NAME\?|NULL!|NUM!|REF!|VALUE!)[A-Z_]+!?(?=</)")
"""Such as #SPILL!, for which fastexcel refuses the whole sheet."""


@attrs.define
class Marks:
    broken: dict[Address, str] = attrs.Factory(dict)
    """An error such as ``#REF!``, or nothing for a formula that was never calculated."""
    merged: list[tuple[Address, Address]] = attrs.Factory(list)


def loadable(content: bytes) -> bytes:
    """The workbook in a form that fastexcel reads, if it is within the limits."""
    if not zipfile.is_zipfile(io.BytesIO(content)):
        return content
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_archive(archive)
        parts = {name: archive.read(name) for name in archive.namelist()}
    sheets = [name for name in parts if re.search(r"worksheets/[^/]*\.xml$", name)]
    for name in sheets:
        _check_span(parts[name])
    mended = [name for name in sheets if b">#" in parts[name] and _NEW_ERROR.search(parts[name])]
    if not mended:
        return content
    with zipfile.ZipFile(copy := io.BytesIO(), "w") as archive:
        for name, part in parts.items():
            archive.writestr(name, _NEW_ERROR.sub(b"#VALUE!", part) if name in mended else part)
    return copy.getvalue()


def _check_span(xml: bytes) -> None:
    columns = set(re.findall(rb""" r=["']([A-Z]{2,})\d+["'][^/>]*>""", xml))
    width = 1 + max((_place(f"{letters.decode()}1")[0] for letters in columns), default=25)
    rows = re.findall(rb"""row r=["'](\d+)["'][^/>]*>""", xml)
    if width * max(map(int, rows), default=0) > MOST_CELLS:
        raise DataError(
            f"a sheet spans more than {MOST_CELLS:,} cells; delete stray cells, or save it as CSV"
        )


def marks_of(content: bytes, sheet: str) -> Marks | None:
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
    marks: Marks = attrs.Factory(Marks)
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
