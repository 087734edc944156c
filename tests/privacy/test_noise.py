"""The noise samplers. The real one has no seed, so its tests fail with probability below 10⁻⁸."""

import math
import multiprocessing

import pytest
from scipy import stats

import evalgebra as ev
from evalgebra.privacy.mechanisms import Noise
from evalgebra.privacy.noise import SecureNoise, add_noise, assign_blocks
from tests.support import LAWS

SOURCES = [SecureNoise, lambda: ev.SeededNoise(0)]


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("law", LAWS)
def test_noise_has_the_stated_distribution(source, law):
    mixed = add_noise(source(), [5.0, -900.0] * 4000, [Noise(law, 2.0), Noise(law, 50.0)] * 4000)
    draws, reference = mixed[::2], (stats.norm if law == "gaussian" else stats.laplace)(5, 2)
    assert stats.kstest(draws, reference.cdf).pvalue > 1e-9


@pytest.mark.parametrize("source", SOURCES)
def test_blocks_are_independent_and_not_balanced(source):
    blocks = assign_blocks(source(), 50, 50_000)
    counts = [(blocks == block).sum() for block in range(50)]
    assert sum(counts) == 50_000
    assert 1e-9 < stats.chisquare(counts).pvalue < 1 - 1e-9


@pytest.mark.parametrize(("value", "scale"), [(math.nan, 1), (math.inf, 1), (0, 0), (0, math.nan)])
def test_a_non_finite_value_or_invalid_scale_is_refused_before_opendp_sees_it(value, scale):
    with pytest.raises(ArithmeticError):
        add_noise(SecureNoise(), [value], [Noise("laplace", scale)])


@pytest.mark.parametrize("enabled", [False, True])
def test_opendps_feature_flag_is_left_as_it_was(enabled, monkeypatch):
    from opendp import mod

    monkeypatch.setattr(mod, "GLOBAL_FEATURES", {"contrib"} if enabled else set())
    add_noise(SecureNoise(), [0.0], [Noise("gaussian", 1.2345 + enabled)])
    assert ("contrib" in mod.GLOBAL_FEATURES) == enabled


def one_draw(_):
    return add_noise(SecureNoise(), [0.0], [Noise("laplace", 1.0)])[0]


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_forked_workers_draw_different_noise():
    one_draw(None)
    with multiprocessing.get_context("fork").Pool(2, maxtasksperchild=1) as pool:
        assert len(set(pool.map(one_draw, range(4), chunksize=1))) == 4
