"""An A/B monitor that began with fixed bets keeps them. These numbers are the first release's."""

import shutil
from pathlib import Path

import numpy as np

import evalgebra as ev
from tests.formats.monitors_one import feed

HEAD = "74491e9cf045a72ab13b86727e148b5cb5bd198b6bd7f0c457b3f28a0624cde6"
AFTER_FIVE = [
    (9.275304470656355, -0.06401910988941606, 0.09830592831723273),
    (-0.771639506884164, -0.06401910988941606, 0.09830592831723273),
    (10.330242082383705, -0.1484156133695902, 0.1735748602498277),
]


def test_stored_monitors_of_a_difference_resume_exactly_and_pass_the_audit(tmp_path):
    path = shutil.copy(Path(__file__).with_name("format-1-monitors.ledger"), tmp_path)
    before = ev.audit(path, HEAD)
    feed(path, [1, 2, 3])
    assert ev.audit(path).counts["release"] == before.counts["release"]
    found, expected = np.array(feed(path, [4, 5])), np.array(AFTER_FIVE)
    np.testing.assert_allclose(found[:, 0], expected[:, 0], rtol=1e-9)
    # That release summed the batches for its interval, which a change of split can bias.
    widths = np.diff(found[:, 1:]) / np.diff(expected[:, 1:])
    np.testing.assert_allclose(found[:, 1:].mean(axis=1), expected[:, 1:].mean(axis=1), atol=0.01)
    assert ((widths > 1) & (widths < 1.4)).all()
    after = ev.audit(path, HEAD)
    assert before.problems == after.problems == ()
    assert [len(trace.updates) for trace in after.monitors] == [5] * 3
