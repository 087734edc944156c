"""The cells of an xlsx sheet whose formula failed or was never calculated.

fastexcel reads them as blank, which could silently turn a whole column into missing values.
"""

from __future__ import annotations

import functools
import re
import zipfile
from pathlib import Path
from xml.etree import ElementTree

_FAILED = re.compile(rb'<c r="([A-Z]+)(\d+)"[^>]* t="e"[^>]*>.*?<v>([^<]*)</v>', re.DOTALL)
_UNCALCULATED = re.compile(
    rb'<c r="([A-Z]+)(\d+)"(?![^>]* t="str")[^>]*><f[^>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>'
)
# Libraries that write formulas store 0 for each, and ask for a calculation on opening.
_PLACEHOLDER = re.compile(rb'<c r="([A-Z]+)(\d+)"[^>]*><f[^>]*(?:/>|>[^<]*</f>)<v>0</v></c>')


def broken_cells(path: Path, sheet: str) -> dict[tuple[int, int], str]:
    """By column from 0 and row from 1, an error such as ``#REF!``, or nothing if there is none."""
    if not zipfile.is_zipfile(path):
        return {}
    with zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            return {}
        xml = archive.read(_part_of(archive, sheet))
        stale = b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml")
    blank = [*_UNCALCULATED.findall(xml), *(_PLACEHOLDER.findall(xml) if stale else [])]
    found = [*_FAILED.findall(xml), *((*cell, b"") for cell in blank)]
    return {(_column(letters), int(row)): error.decode() for letters, row, error in found}


def _part_of(archive: zipfile.ZipFile, sheet: str) -> str:
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    entry = next(entry for entry in book.iterfind(".//{*}sheet") if entry.get("name") == sheet)
    link = next(value for name, value in entry.items() if name.endswith("}id"))
    target = next(entry.attrib["Target"] for entry in links if entry.get("Id") == link)
    return target[1:] if target.startswith("/") else f"xl/{target}"


def _column(letters: bytes) -> int:
    return functools.reduce(lambda n, letter: 26 * n + letter - ord("A") + 1, letters, 0) - 1
