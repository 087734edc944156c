"""A lazy frame built from joins and other steps has the same tally as its computed result."""

import datetime as dt
import random

import polars as pl
import pyarrow as pa
import pytest

from evalgebra.data.dataset import Dataset
from evalgebra.data.requested_sums import FractionalCounts, Histogram, Moments, Rows
from evalgebra.tables.tally import tally
from tests.tables.oracle import comparable

SITES = ["north", "North", "NORTH", "nörth"]
ZONES = ["America/New_York", "Asia/Kathmandu", "Australia/Lord_Howe"]
NIGHT = dt.datetime(2024, 3, 10, 0, 30)  # New York skips an hour of it


def tables(rng):
    """Each numeric column has its own range, so that reading the wrong column fails the test."""
    ids = ["aB", "Ab", "AB", "áb", "7", "7.0", "07", *map(str, range(10, 30))]
    people = {
        "key": range(len(ids)),
        "id": ids,
        "age": [rng.choice([None, *range(30, 90)]) for _ in ids],
    }
    times = [NIGHT + dt.timedelta(hours=rng.randrange(5)) for _ in range(90)]
    visits = {
        "site": rng.choices([*SITES, None], k=90),
        "key": rng.choices(range(len(ids) + 3), k=90),
        "x": [rng.random() for _ in times],
        "clock": times,
        "zoned": [time.replace(tzinfo=dt.UTC) for time in rng.sample(times, 90)],
    }
    return pa.table(people), pa.table(visits)


def check_tallies(rng, frame, computed):
    data = Dataset("synthetic", unit=rng.choice([None, "id", "id"]))
    end = NIGHT + dt.timedelta(hours=2, minutes=15)
    requests = [Moments(part.bounded("age", 0, 100)) for part in data.partition("site", SITES[:3])]
    requests += [
        Moments(data.between(t, NIGHT, end).bounded("x", 0, 1)) for t in ("clock", "zoned")
    ]
    requests += [
        FractionalCounts(data.categorical("site", SITES)),
        Histogram(data.bounded("key", 0, 40), (9.5,)),
    ]
    requests.append(Rows((data.where(site="north").numeric("x"),)))
    lazy, eager = tally(frame, requests), tally(computed, requests)
    assert eager[requests[-2]].sum() > 0
    for request in requests:
        assert comparable(request, lazy[request]) == comparable(request, eager[request]), request


def transform(rng, frame, steps):
    for step in rng.choices(steps, k=rng.randrange(4)):
        frame = step(frame)
    return frame


def shuffled(rng, names):
    return rng.sample(list(names), len(names))


@pytest.mark.parametrize("seed", range(16))
def test_a_duckdb_relation_has_the_tally_of_its_result(duckdb_module, seed):
    rng = random.Random(seed)
    with duckdb_module.connect() as db:
        db.execute(f"SET TimeZone = '{rng.choice(ZONES)}'; SET integer_division = {seed % 2}")
        db.execute(f"SET default_collation = '{rng.choice(['', 'nocase', 'nocase.noaccent'])}'")
        collated = rng.choice(["", "COLLATE NOCASE", "COLLATE NOACCENT"])
        people, visits = (
            db.from_arrow(table).project(f"* REPLACE ({name} {collated} AS {name})").set_alias(name)
            for table, name in zip(tables(rng), ("id", "site"), strict=True)
        )
        left, right = rng.sample([people, visits], 2)

        def view(relation):
            relation.create_view(name := f"view{rng.getrandbits(30)}")
            return db.view(name)

        steps = [
            lambda r: r.filter("x > 0.1"),
            lambda r: r.project(", ".join(f'"{name}"' for name in shuffled(rng, r.columns))),
            lambda r: r.order("x"),
            lambda r: r.union(r),
            view,
        ]
        frame = transform(
            rng, left.join(right, "key", rng.choice(["inner", "left", "outer"])), steps
        )
        check_tallies(rng, frame, pa.table(frame.arrow()))


@pytest.mark.parametrize("seed", range(8))
def test_a_lazy_polars_frame_has_the_tally_of_its_result(seed):
    rng = random.Random(seed)
    left, right = rng.sample([pl.from_arrow(table).lazy() for table in tables(rng)], 2)
    steps = [
        lambda f: f.filter(pl.col("x") > 0.1),
        lambda f: f.select(shuffled(rng, f.collect_schema())),
        lambda f: f.cast({"site": pl.Categorical, "age": pl.Int128}),
        lambda f: f.with_columns(pl.col("zoned").dt.convert_time_zone(rng.choice(ZONES))),
        lambda f: pl.concat([f, f]),
    ]
    frame = transform(rng, left.join(right, "key", rng.choice(["inner", "left"])), steps)
    check_tallies(rng, frame, frame.collect())


@pytest.mark.parametrize("seed", range(5))
def test_a_dask_frame_has_the_tally_of_its_result(dask_client, seed):
    import dask.dataframe as dd

    rng = random.Random(seed)
    frames = [dd.from_pandas(table.to_pandas(), rng.randrange(1, 4)) for table in tables(rng)]
    left, right = rng.sample(frames, 2)
    steps = [
        lambda f: f[f.x > 0.1],
        lambda f: f[shuffled(rng, f.columns)],
        lambda f: f.assign(zoned=f.zoned.dt.tz_convert(rng.choice(ZONES))),
        lambda f: f.astype({"site": "category"}),
        lambda f: dd.concat([f, f[f.x > 2]]),
    ]
    frame = transform(rng, left.merge(right, on="key", how=rng.choice(["inner", "left"])), steps)
    check_tallies(rng, frame, frame.compute())


@pytest.mark.parametrize("seed", range(2))
def test_a_spark_frame_has_the_tally_of_its_result(
    spark_session, spark_settings, spark_frame, seed
):
    rng = random.Random(seed)
    spark_settings({"spark.sql.session.timeZone": ZONES[seed], "spark.sql.ansi.enabled": seed == 0})
    left, right = rng.sample(list(map(spark_frame, tables(rng))), 2)
    plain = left.join(right, "key", "left").filter("x > 0.1")
    collation = ["UTF8_LCASE", "UNICODE_CI_AI"][seed]
    columns = [
        f"{name} COLLATE {collation} AS {name}" if name in ("id", "site") else name
        for name in shuffled(rng, plain.columns)
    ]
    plain.selectExpr(*columns).createOrReplaceTempView("joined")
    check_tallies(rng, spark_session.table("joined"), plain.toArrow())
