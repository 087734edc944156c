"""Settings for all tests: reproducible Hypothesis runs, and the marker for Dask and Spark."""

import re

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

ENGINE_NAME = re.compile(r"(?<![a-z])(dask|distributed|(py)?spark)(?![a-z])")


def pytest_addoption(parser):
    parser.addoption(
        "--require-engines",
        action="store_true",
        help="fail a test that is skipped because Dask, Spark or Java is missing",
    )


def pytest_configure(config):
    config.addinivalue_line("markers", "engines: needs Dask or Spark, which the dev extra lacks")


def pytest_itemcollected(item):
    """Mark each test that has an engine in its name, its parameters or its fixtures."""
    if ENGINE_NAME.search(" ".join([item.name, *getattr(item, "fixturenames", ())])):
        item.add_marker("engines")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """Fail a test skipped for a missing engine if it is unmarked, or if engines are required."""
    report = yield
    reason = str(call.excinfo.value) if report.skipped and call.excinfo else ""
    if ENGINE_NAME.search(reason):
        if item.config.getoption("--require-engines"):
            report.outcome, report.longrepr = "failed", reason
        elif not item.get_closest_marker("engines"):
            report.outcome, report.longrepr = "failed", f"{reason}; add pytest.mark.engines"
    return report


def pytest_make_parametrize_id(val, argname):
    """Keep bytes out of test IDs: gzip's hold a timestamp, and workers must agree on the IDs."""
    return argname if isinstance(val, bytes) else None
