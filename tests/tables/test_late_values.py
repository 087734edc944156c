"""A value may first appear anywhere: after the sample of a batch, or in a later batch."""

import collections

import numpy as np
import polars as pl
import pyarrow.parquet as pq
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from evalgebra.data.dataset import Dataset
from evalgebra.data.requests import ONE, Moments, Shares
from evalgebra.tables.diagnostics.warnings import collect_diagnostics
from evalgebra.tables.engines import polars_parsing
from evalgebra.tables.tally import tally

ROWS, PEOPLE = Dataset("synthetic"), Dataset("synthetic", unit="id")
KINDS = ["parquet", "lazy", "lazy categorical", "feather", "csv"]


def source_of(kind, cells, path, batch):
    frame = pl.DataFrame({"id": range(len(cells)), "v": pl.Series(cells, dtype=pl.String)})
    if kind == "parquet":
        pq.write_table(frame.to_arrow(), path, row_group_size=batch)
    elif kind in ("feather", "csv"):
        (frame.write_csv if kind == "csv" else frame.write_ipc)(path)
    else:
        frame = frame.cast({"v": pl.Categorical}) if kind == "lazy categorical" else frame
        return pl.concat(frame.iter_slices(batch), rechunk=False).lazy()
    return path


def check(source, cells, keys, dataset):
    counts = collections.Counter(cells)
    as_text = Shares(dataset.categorical("v", keys))
    as_numbers = Shares(dataset.categorical("v", list(map(int, keys))))
    present = Moments(dataset.bounded("v", 0, 1000))
    with collect_diagnostics():
        found = tally(source, [as_text, as_numbers, present])
    assert (found[as_text] / ONE).tolist() == [counts[key] for key in keys]
    assert (found[as_numbers] / ONE).tolist() == [counts[key] for key in keys]
    assert found[present][0] == len(cells) - counts[None]


@pytest.mark.usefixtures("small_batches")
@pytest.mark.parametrize("kind", KINDS)
@settings(derandomize=True, database=None, max_examples=25, deadline=None)
@given(
    cells=st.lists(st.sampled_from([None, *"234567"]), min_size=1, max_size=40),
    batch=st.integers(2, 12),
    dataset=st.sampled_from([ROWS, PEOPLE]),
)
@example(cells=list("234333342" * 3), batch=5, dataset=ROWS)
@example(cells=[None] * 5 + ["2"], batch=12, dataset=ROWS)
def test_across_small_samples_and_batches(kind, tmp_path_factory, cells, batch, dataset):
    path = tmp_path_factory.getbasetemp() / f"late.{kind}"
    check(source_of(kind, cells, path, batch), cells, list("2456"), dataset)


@pytest.mark.parametrize("kind", KINDS)
def test_fifty_skewed_categories_at_the_real_sizes(kind, tmp_path):
    keys, weights = [str(n) for n in range(2, 52)], np.arange(1, 51) ** -3.0
    # Rare values come first too, and so get low codes.
    drawn = np.random.default_rng(0).choice(keys, 400_000, p=weights / weights.sum())
    cells = keys[::-1] + drawn.tolist()
    check(source_of(kind, cells, tmp_path / f"late.{kind}", 50_000), cells, keys, ROWS)


def test_a_late_value_may_have_a_lower_code_than_those_in_the_sample():
    cells = pl.Series(
        list("abc" + "cc" * polars_parsing._LEADING_VALUES + "a"), dtype=pl.Categorical
    )[2:]
    distinct, places = polars_parsing.Text(cells).dictionary_encoded()
    assert [distinct[place] for place in places] == cells.to_list()
