"""Adding a person to a table changes the ledger's releases by no more than the cost charged."""

import contextlib
import itertools
import json
import random
import sqlite3

import polars as pl
import pyarrow as pa
import pytest

import evalgebra as ev

pytestmark = pytest.mark.usefixtures("small_batches")

KINDS = ["csv", "parquet", "pandas", "lazy", "collated", "joined"]
SITES = ["north", "North", "NORTH", "nörth"]
SPELLINGS = [["7", "7.0", " 7"], ["Jos\u00e9", "Jose\u0301"], ["Ab"], ["100000", "1e+05"]]
OTHERS = ["aB", "07", "Jose", "1", "2"]


def source_of(kind, rows, folder, connection):
    """Build a source from rows of (person, site, outcome), adding a unique visit number."""
    table = pa.table(dict(zip(("id", "site", "x"), zip(*rows, strict=True), strict=True)))
    frame = pl.from_arrow(table.add_column(0, "visit", [range(len(rows))]))
    folder.mkdir()
    if kind in ("csv", "parquet"):
        for number, part in enumerate([frame.gather_every(2), frame.gather_every(2, 1)]):
            getattr(part, f"write_{kind}")(folder / f"{number}.{kind}")
        return str(folder / f"*.{kind}")
    if kind == "dask":
        return pytest.importorskip("dask.dataframe").from_pandas(frame.to_pandas(), npartitions=3)
    if kind in ("collated", "joined"):
        connection.execute(f"SET default_collation = '{'nocase.noaccent' * (kind == 'collated')}'")
        left, right = (
            connection.from_arrow(frame.select("visit", *names).to_arrow()).set_alias(names[0])
            for names in (["site", "x"], ["id"])
        )
        return (
            left.join(right, "visit")
            if kind == "joined"
            else connection.from_arrow(frame.to_arrow())
        )
    return frame.to_pandas() if kind == "pandas" else frame.lazy()


def scaled_releases(source, data, leaves, ledger):
    """Return the scaled releases and the ε spent. The fixed seed gives both tables equal noise."""
    evaluator = ev.Evaluator({data: source}, ev.PureDP(9), ledger, ev.SeededNoise(0))
    for leaf in leaves:
        evaluator.run(leaf)
    with contextlib.closing(sqlite3.connect(ledger)) as db:
        found = db.execute("SELECT body FROM records WHERE kind = 'release' ORDER BY number")
        bodies = [json.loads(body) for (body,) in found]
    pairs = (zip(body["noisy"], body["scale"], strict=True) for body in bodies)
    return [value / scale for pair in pairs for value, scale in pair], evaluator.spent.epsilon(0)


@pytest.mark.filterwarnings("ignore:.*column")
@pytest.mark.parametrize(("kind", "seed"), [*itertools.product(KINDS, range(5)), ("dask", 1)])
def test_one_more_person_changes_the_releases_by_the_cost_charged(kind, seed, tmp_path):
    rng = random.Random(seed)
    rows = [(rng.choice(OTHERS), rng.choice(SITES), 0) for _ in range(20)] + [("aB", "north", 0)]
    data = ev.Dataset("synthetic", unit="id" if seed else None)
    spellings = SPELLINGS[seed - 1] * 30 if seed else ["new"]
    with_person = rows + [(spelling, rng.choice(SITES), 1) for spelling in spellings]
    rng.shuffle(with_person)
    slices = [data, *data.partition("site", SITES)]
    leaves = [ev.mean(part.binary("x")).private(ev.PureDP(1)) for part in slices]
    with pytest.importorskip("duckdb").connect() as connection:
        (before, charged), (after, _) = (
            scaled_releases(
                source_of(kind, table, tmp_path / name, connection),
                data,
                leaves,
                tmp_path / f"{name}.ledger",
            )
            for name, table in (("before", rows), ("after", with_person))
        )
    # The person is in the whole dataset and in one part, so the bound is attained.
    assert sum(abs(a - b) for a, b in zip(before, after, strict=True)) == pytest.approx(
        charged, 1e-4
    )
