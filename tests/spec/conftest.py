"""A fixture that loads a study from its text."""

import pytest

from evalgebra.spec.study import Study


@pytest.fixture
def load(tmp_path):
    """Save a study's text or bytes, and load it."""

    def load(content: str | bytes) -> Study:
        path = tmp_path / "study.toml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return Study.load(path)

    return load
