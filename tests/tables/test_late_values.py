"""A value is counted even if it first appears after a batch's sample, or in a later batch."""

import collections

import numpy as np
import polars as pl
import pyarrow.parquet as pq
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from evalgebra.data.dataset import Dataset
from evalgebra.data.requested_sums import ONE, FractionalCounts, Moments
from evalgebra.tables.diagnostics.warnings import collect_diagnostics
from evalgebra.tables.engines import polars_parsing
from evalgebra.tables.tally import tally

ROWS, PEOPLE = Dataset("synthetic"), Dataset("synthetic", unit="id")
KINDS = ["parquet", "lazy", "lazy categorical", "feather", "csv"]


def source_of(kind, values, path, batch):
    frame = pl.DataFrame({"id": range(len(values)), "v": pl.Series(values, dtype=pl.String)})
    if kind == "parquet":
        pq.write_table(frame.to_arrow(), path, row_group_size=batch)
    elif kind in ("feather", "csv"):
        (frame.write_csv if kind == "csv" else frame.write_ipc)(path)
    else:
        frame = frame.cast({"v": pl.Categorical}) if kind == "lazy categorical" else frame
        return pl.concat(frame.iter_slices(batch), rechunk=False).lazy()
    return path


def check_counts(source, values, keys, dataset):
    counts = collections.Counter(values)
    as_text = FractionalCounts(dataset.categorical("v", keys))
    as_numbers = FractionalCounts(dataset.categorical("v", list(map(int, keys))))
    present = Moments(dataset.bounded("v", 0, 1000))
    with collect_diagnostics():
        found = tally(source, [as_text, as_numbers, present])
    assert (found[as_text] / ONE).tolist() == [counts[key] for key in keys]
    assert (found[as_numbers] / ONE).tolist() == [counts[key] for key in keys]
    assert found[present][0] == len(values) - counts[None]


@pytest.mark.usefixtures("small_batches")
@pytest.mark.parametrize("kind", KINDS)
@settings(derandomize=True, database=None, max_examples=25, deadline=None)
@given(
    values=st.lists(st.sampled_from([None, *"234567"]), min_size=1, max_size=40),
    batch=st.integers(2, 12),
    dataset=st.sampled_from([ROWS, PEOPLE]),
)
@example(values=list("234333342" * 3), batch=5, dataset=ROWS)
@example(values=[None] * 5 + ["2"], batch=12, dataset=ROWS)
def test_late_values_are_counted_across_small_samples_and_batches(
    kind, tmp_path_factory, values, batch, dataset
):
    path = tmp_path_factory.getbasetemp() / f"late.{kind}"
    check_counts(source_of(kind, values, path, batch), values, list("2456"), dataset)


@pytest.mark.parametrize("kind", KINDS)
def test_fifty_skewed_categories_are_counted_at_the_default_batch_sizes(kind, tmp_path):
    keys, weights = [str(n) for n in range(2, 52)], np.arange(1, 51) ** -3.0
    # Rare values come first too, and so get low codes.
    drawn = np.random.default_rng(0).choice(keys, 400_000, p=weights / weights.sum())
    values = keys[::-1] + drawn.tolist()
    check_counts(source_of(kind, values, tmp_path / f"late.{kind}", 50_000), values, keys, ROWS)


def test_a_late_value_may_have_a_lower_code_than_those_in_the_sample():
    values = pl.Series(
        list("abc" + "cc" * polars_parsing._LEADING_VALUES + "a"), dtype=pl.Categorical
    )[2:]
    distinct, positions = polars_parsing.Text(values).dictionary_encoded()
    assert [distinct[position] for position in positions] == values.to_list()
