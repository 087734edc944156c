"""Every kind of value that a ledger can store is in a ledger in this folder.

The audit derives each stored result again, so it notices when the meaning of a kind changes. For a
new kind, write a small ledger that holds a result of it, and commit it here with the program that
wrote it. These tests find the ledger by its extension.
"""

import contextlib
import lzma
import re
import shutil
import sqlite3
from pathlib import Path

import pytest

import evalgebra as ev
from evalgebra.algebra.codec import _KINDS

FOLDER = Path(__file__).parent
LEDGERS = sorted(path.name for path in FOLDER.glob("*.ledger"))

ONLY_IN_PICKLES = {"Monitored", "ConfidenceSequence"}
"""These are the questions behind a monitor's results, which no ledger records."""


def kinds_in(ledger):
    with contextlib.closing(sqlite3.connect(ledger)) as connection:
        bodies = connection.execute("SELECT body FROM records").fetchall()
    return {kind for (body,) in bodies for kind in re.findall(r'"kind":"(\w+)"', body)}


def test_every_storable_kind_is_in_a_stored_ledger(tmp_path):
    stored = {kind for name in LEDGERS for kind in kinds_in(shutil.copy(FOLDER / name, tmp_path))}
    # The manual's examples and some tests register kinds of their own.
    storable = {kind for kind, cls in _KINDS.items() if cls.__module__.startswith("evalgebra.")}
    assert storable - stored == ONLY_IN_PICKLES


@pytest.mark.parametrize("kind", sorted(ONLY_IN_PICKLES))
def test_the_other_kinds_are_in_a_stored_pickle(kind):
    assert kind.encode() in lzma.decompress((FOLDER / "d5753c7.pickle.xz").read_bytes())


@pytest.mark.parametrize("name", LEDGERS)
def test_every_stored_ledger_passes_the_audit(name, tmp_path):
    assert ev.audit(shutil.copy(FOLDER / name, tmp_path)).problems == ()
