"""Who a row belongs to, and which key it matches, depend on that row alone, whatever its text."""

import numpy as np
import pyarrow as pa
import pytest

from evalgebra.data.dataset import Dataset
from evalgebra.data.requests import ONE, Moments, Shares
from evalgebra.tables.tally import tally
from tests.tables.conftest import BACK_ENDS, engine_module

ROWS, PEOPLE = Dataset("synthetic"), Dataset("synthetic", unit="v")
# No two of these are the same text, even once they are trimmed and their accents are composed.
TEXTS = ["a", "a\0", "a\0\0", "a\0b", "a\0c", "\0", "\0\0", "\0a", "a\\x00", "'a'", "a\x01", "A"]
TEXTS += ["a\u200b", "\ufeffa", "a\ufffd", "a\U0001f600", "a\nb", "a\tb", "ａ", "7", "7\0"]
TEXTS += ["x" * 300 + "1", "x" * 300 + "2", *(f"P{n}".encode("utf-16-le").decode() for n in (1, 2))]


@pytest.fixture(params=[*BACK_ENDS, "csv"])
def back_end(request):
    return request.param


def table(cells):
    return pa.table({"v": pa.array(cells, pa.string()), "y": [1] * len(cells)})


def people_in(source):
    request = Moments(PEOPLE.binary("y"))
    return tally(source, [request])[request][0]


@pytest.mark.parametrize("more", [[], [None]], ids=["alone", "with a null"])
def test_different_texts_are_different_people(bind, more):
    assert people_in(bind(table([*TEXTS, *more, *TEXTS[::-1], *TEXTS[:3]]))) == len(TEXTS)


@pytest.mark.parametrize("more", [[], [None]], ids=["alone", "with a null"])
@pytest.mark.parametrize("keys", [TEXTS, TEXTS[::2], TEXTS[1::2]], ids=["all", "even", "odd"])
def test_a_key_matches_only_its_own_text(bind, keys, more):
    cells = [text for count, text in enumerate(TEXTS, 1) for _ in range(count)]
    request = Shares(ROWS.categorical("v", keys))
    found = tally(bind(table(cells + more)), [request])[request] / ONE
    assert found.tolist() == [cells.count(key) for key in keys]


@pytest.mark.parametrize("dtype", [object, "string[python]", "string[pyarrow]"])
@pytest.mark.parametrize("partitions", [0, 1, 3], ids=["whole", "dask-1", "dask-3"])
def test_each_way_in_which_pandas_stores_text(dtype, partitions):
    import pandas as pd

    texts = TEXTS if dtype == "string[pyarrow]" else [*TEXTS, "a\ud800", "a\ud801"]
    frame = pd.DataFrame({"v": pd.Series(texts * 2, dtype=dtype), "y": 1})
    if not partitions:
        assert people_in(frame) == len(texts)
        return
    settings = {"scheduler": "sync", "dataframe.convert-string": False}
    with engine_module("dask").config.set(settings):
        parts = engine_module("dask.dataframe").from_pandas(frame, npartitions=partitions)
        assert people_in(parts) == len(texts)


def test_lists_and_arrays_of_objects_keep_trailing_zeros():
    for cells in (TEXTS, tuple(TEXTS), np.array(TEXTS, dtype=object)):
        assert people_in({"v": cells, "y": [1] * len(TEXTS)}) == len(TEXTS)
