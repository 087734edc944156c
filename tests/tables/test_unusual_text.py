"""A row's person and key depend on that row alone, even when its text has unusual characters."""

import numpy as np
import pyarrow as pa
import pytest

from evalgebra.data.dataset import Dataset
from evalgebra.data.requested_sums import ONE, FractionalCounts, Moments
from evalgebra.tables.tally import tally
from tests.tables.conftest import BACK_ENDS, import_engine

ROWS, PEOPLE = Dataset("synthetic"), Dataset("synthetic", unit="v")
# No two of these are the same text, even once they are trimmed and their accents are composed.
TEXTS = ["a", "a\0", "a\0\0", "a\0b", "a\0c", "\0", "\0\0", "\0a", "a\\x00", "'a'", "a\x01", "A"]
TEXTS += ["a\u200b", "\ufeffa", "a\ufffd", "a\U0001f600", "a\nb", "a\tb", "ａ", "7", "7\0"]
TEXTS += ["x" * 300 + "1", "x" * 300 + "2", *(f"P{n}".encode("utf-16-le").decode() for n in (1, 2))]


@pytest.fixture(params=[*BACK_ENDS, "csv"])
def back_end(request):
    return request.param


def table(values):
    return pa.table({"v": pa.array(values, pa.string()), "y": [1] * len(values)})


def people_in(source):
    request = Moments(PEOPLE.binary("y"))
    return tally(source, [request])[request][0]


@pytest.mark.parametrize("extra", [[], [None]], ids=["alone", "with a null"])
def test_different_texts_are_different_people(bind, extra):
    assert people_in(bind(table([*TEXTS, *extra, *TEXTS[::-1], *TEXTS[:3]]))) == len(TEXTS)


@pytest.mark.parametrize("extra", [[], [None]], ids=["alone", "with a null"])
@pytest.mark.parametrize("keys", [TEXTS, TEXTS[::2], TEXTS[1::2]], ids=["all", "even", "odd"])
def test_a_key_matches_only_its_own_text(bind, keys, extra):
    values = [text for count, text in enumerate(TEXTS, 1) for _ in range(count)]
    request = FractionalCounts(ROWS.categorical("v", keys))
    found = tally(bind(table(values + extra)), [request])[request] / ONE
    assert found.tolist() == [values.count(key) for key in keys]


@pytest.mark.parametrize("dtype", [object, "string[python]", "string[pyarrow]"])
@pytest.mark.parametrize("partitions", [0, 1, 3], ids=["whole", "dask-1", "dask-3"])
def test_different_texts_stay_different_in_every_pandas_string_type(dtype, partitions):
    import pandas as pd

    texts = TEXTS if dtype == "string[pyarrow]" else [*TEXTS, "a\ud800", "a\ud801"]
    frame = pd.DataFrame({"v": pd.Series(texts * 2, dtype=dtype), "y": 1})
    if not partitions:
        assert people_in(frame) == len(texts)
        return
    settings = {"scheduler": "sync", "dataframe.convert-string": False}
    with import_engine("dask").config.set(settings):
        parts = import_engine("dask.dataframe").from_pandas(frame, npartitions=partitions)
        assert people_in(parts) == len(texts)


def test_lists_and_object_arrays_keep_trailing_null_characters():
    for values in (TEXTS, tuple(TEXTS), np.array(TEXTS, dtype=object)):
        assert people_in({"v": values, "y": [1] * len(TEXTS)}) == len(TEXTS)
