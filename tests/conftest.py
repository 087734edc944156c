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

NAMES_AN_ENGINE = re.compile(r"(?<![a-z])(dask|distributed|(py)?spark)(?![a-z])")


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
    if NAMES_AN_ENGINE.search(" ".join([item.name, *getattr(item, "fixturenames", ())])):
        item.add_marker("engines")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """A test that is skipped for lack of an engine must run once the engines are installed."""
    report = yield
    reason = str(call.excinfo.value) if report.skipped and call.excinfo else ""
    if NAMES_AN_ENGINE.search(reason):
        if item.config.getoption("--require-engines"):
            report.outcome, report.longrepr = "failed", reason
        elif not item.get_closest_marker("engines"):
            report.outcome, report.longrepr = "failed", f"{reason}; add pytest.mark.engines"
    return report


def pytest_make_parametrize_id(val, argname):
    """Bytes can hold a time, as gzip's do, and every worker must name its tests alike."""
    return argname if isinstance(val, bytes) else None
