"""A helper that checks that a table is refused without revealing its values."""

import pytest

from evalgebra.errors import DataError
from evalgebra.tables.tally import tally


def refusal(source, requests, hidden="secret"):
    """Return the message of the `DataError`, which must not quote ``hidden`` or chain an error."""
    with pytest.raises(DataError) as caught:
        tally(source, requests)
    assert caught.value.__cause__ is None
    assert caught.value.__context__ is None
    assert hidden not in str(caught.value)
    return str(caught.value)
