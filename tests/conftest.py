from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_make_parametrize_id(val, argname):
    """Bytes can hold a time, as gzip's do, and every worker must name its tests alike."""
    return argname if isinstance(val, bytes) else None
