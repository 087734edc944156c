"""Fixtures that start the optional engines and give the same Arrow table to every back end."""

import logging
import os
import shutil
import sys

import polars as pl
import pytest

BACK_ENDS = ["lists", "pandas", "polars", "arrow", "parquet", "lazy", "duckdb", "dask", "spark"]

# This zone is far from UTC, so a comparison that wrongly uses local time fails the tests.
SESSION_ZONE = "Pacific/Auckland"


def import_engine(name):
    return pytest.importorskip(name, reason=f"the optional engine {name} is not installed")


@pytest.fixture(scope="session")
def duckdb_module():
    return import_engine("duckdb")


@pytest.fixture(scope="session")
def duckdb_connection(duckdb_module):
    with duckdb_module.connect(config={"autoinstall_known_extensions": False}) as connection:
        connection.execute(f"SET TimeZone = '{SESSION_ZONE}'")
        yield connection


@pytest.fixture(scope="session")
def dask_client():
    import_engine("dask.dataframe")
    distributed = import_engine("distributed")
    cluster = distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address=None,
        worker_dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=logging.ERROR,
    )
    shuffle = import_engine("dask").config.set({"dataframe.shuffle.method": "tasks"})
    with cluster, distributed.Client(cluster) as client, shuffle:
        yield client


@pytest.fixture(scope="session")
def spark_session(tmp_path_factory):
    sql = import_engine("pyspark.sql")
    if not (shutil.which("java") or os.environ.get("JAVA_HOME")):
        pytest.skip("the optional engine pyspark needs Java, which is not installed")
    settings = {
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.driver.extraJavaOptions": "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC",
        "spark.sql.adaptive.enabled": "false",
        "spark.python.sql.dataFrameDebugging.enabled": "false",
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.sql.shuffle.partitions": "2",
        "spark.sql.session.timeZone": SESSION_ZONE,
        "spark.sql.warehouse.dir": str(tmp_path_factory.mktemp("warehouse")),
    }
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SPARK_LOCAL_IP", "127.0.0.1")
        patch.setenv("PYSPARK_PYTHON", sys.executable)
        session = sql.SparkSession.builder.master("local[2]").config(map=settings).getOrCreate()
    yield session
    session.stop()


@pytest.fixture
def spark_settings(spark_session):
    """A function that changes settings until the end of the test."""
    before = {}

    def change(settings):
        for name, value in settings.items():
            before.setdefault(name, spark_session.conf.get(name))
            spark_session.conf.set(name, value)

    yield change
    change(dict(before))


@pytest.fixture
def small_batches(monkeypatch):
    """Shrink each batch and sample, so that a table of a few rows crosses their boundaries."""
    monkeypatch.setattr("evalgebra.tables.engines.polars_parsing._LEADING_VALUES", 2)
    monkeypatch.setattr("evalgebra.tables.io.file_engine._CHUNK_ROWS", 7)
    monkeypatch.setattr("evalgebra.tables.engines.numpy_engine._CHUNK", 16)
    monkeypatch.setattr("evalgebra.tables.diagnostics.column_profile._SAMPLE_SIZE", 2)


@pytest.fixture
def parquet(tmp_path):
    import pyarrow.parquet as pq

    def write_parquet(table):
        path = tmp_path / f"table{len(list(tmp_path.iterdir()))}.parquet"
        pq.write_table(table, path, row_group_size=64)
        return path

    return write_parquet


@pytest.fixture
def spark_frame(spark_session, parquet):
    def frame(table):
        path = parquet(table.rename_columns([f"c{i}" for i in range(table.num_columns)]))
        return spark_session.read.parquet(str(path)).toDF(*table.column_names).repartition(2)

    return frame


@pytest.fixture(params=BACK_ENDS)
def back_end(request):
    return request.param


@pytest.fixture
def bind(back_end, request, parquet):
    """A function that converts an Arrow table to a data source of the current back end."""
    import pandas as pd
    import pyarrow as pa

    def to_pandas(table):
        dtypes = {pa.int64(): pd.Int64Dtype(), pa.binary(): pd.ArrowDtype(pa.binary())}
        return table.to_pandas(types_mapper=dtypes.get)

    def duckdb(table):
        relation = request.getfixturevalue("duckdb_connection").from_arrow(table)
        # DuckDB 1 cannot tell an empty Arrow table from an exhausted stream, so both are refused.
        return relation if len(table) else relation.filter("false")

    def dask(table):
        request.getfixturevalue("dask_client")
        return import_engine("dask.dataframe").from_pandas(to_pandas(table), npartitions=2)

    def spark(table):
        return request.getfixturevalue("spark_frame")(table)

    def csv(table):
        to_pandas(table).to_csv(path := parquet(table).with_suffix(".csv"), index=False)
        return path

    return {
        "csv": csv,
        "lists": lambda table: table.to_pydict(),
        "pandas": to_pandas,
        "polars": pl.from_arrow,
        "arrow": lambda table: table,
        "parquet": parquet,
        "lazy": lambda table: pl.from_arrow(table).lazy(),
        "duckdb": duckdb,
        "dask": dask,
        "spark": spark,
    }[back_end]
