"""What every refusal of a table must satisfy."""

import pytest

from evalgebra.errors import DataError
from evalgebra.tables.tally import tally


def refusal(source, requests, hidden="secret"):
    """The message of a `DataError` that does not carry the hidden cell, even in a chained error."""
    with pytest.raises(DataError) as caught:
        tally(source, requests)
    assert caught.value.__cause__ is None
    assert caught.value.__context__ is None
    assert hidden not in str(caught.value)
    return str(caught.value)
