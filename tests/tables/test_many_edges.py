"""Every engine bins values correctly among thousands of edges, as a quantile's tree requires."""

import math

import numpy as np
import pyarrow as pa

from evalgebra.data.dataset import Dataset
from evalgebra.data.requested_sums import Histogram
from evalgebra.tables.tally import tally


def test_each_value_on_or_beside_one_of_thousands_of_edges_is_in_its_bin(bind):
    edges = np.linspace(-1e-5, 7e-5, 4097)[1:-1] / 3
    chosen = edges[[0, 1, 511, 512, 2047, 2048, 3000, 4093, 4094]]
    values = [*chosen, *np.nextafter(chosen, -math.inf), -1.0, 1.0]
    request = Histogram(Dataset("synthetic").bounded("x", -1, 1), tuple(edges.tolist()))
    found = tally(bind(pa.table({"x": [*values, None], "other": [1] * 21})), [request])[request]
    expected = np.bincount([(edges <= value).sum() for value in values], minlength=4096)
    assert found.tolist() == expected.tolist()
