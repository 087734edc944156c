"""Noise scales and privacy losses, checked by numerical integration in mpmath."""

import math
from fractions import Fraction

import mpmath as mp
import pytest

import evalgebra as ev
from evalgebra.privacy.loss import in_measure
from evalgebra.privacy.mechanisms import Calibration, Noise, calibrate
from tests.support import COST, LAWS, D, releases

ORDERS = [2, 10, 50]
EPSILONS = [0.01, 0.1, 1, 10, 200]


def log_density(law, scale):
    scale = mp.mpf(scale)
    if law == "gaussian":
        return lambda x: -((x / scale) ** 2) / 2 - mp.log(scale * mp.sqrt(2 * mp.pi))
    return lambda x: -abs(x) / scale - mp.log(2 * scale)


@mp.workdps(25)
def renyi(law, scale, order, shift=1.0):
    log_p = log_density(law, scale)

    def log_integrand(x):
        return order * log_p(x - shift) + (1 - order) * log_p(x)

    peak = mp.mpf(order * shift if law == "gaussian" else shift)
    cuts = sorted({0, peak, *(peak + scale * k for k in (-80, -8, -0.2, 0.2, 8, 80)), -80 * scale})
    top = log_integrand(peak)
    return (top + mp.log(mp.quad(lambda x: mp.exp(log_integrand(x) - top), cuts))) / (order - 1)


@mp.workdps(40)
def hockey_stick(scale, epsilon):
    log_p, start = log_density("gaussian", scale), 0.5 + epsilon * mp.mpf(scale) ** 2
    cuts = [start + scale * k for k in (0, 0.01, 0.1, 0.5, 2, 8, 40)]
    return mp.quad(lambda x: mp.exp(log_p(x - 1)) - mp.exp(epsilon + log_p(x)), cuts)


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("epsilon", EPSILONS)
def test_renyi_noise_spends_its_cost_and_no_more(law, order, epsilon):
    scale = Calibration(ev.RDP(order, epsilon), law).base_noise.scale
    assert epsilon * (1 - 1e-9) <= renyi(law, scale, order) <= epsilon


@pytest.mark.parametrize("epsilon", [0.01, 0.1, 1, 10, 200])
@pytest.mark.parametrize("delta", [1e-2, 1e-9])
def test_the_analytic_gaussian_spends_its_delta_and_no_more(epsilon, delta):
    scale = Calibration(ev.ApproxDP(epsilon, delta), "gaussian").base_noise.scale
    assert delta * (1 - 1e-7) <= hockey_stick(scale, epsilon) <= delta


def test_the_papers_classical_gaussian_fails_at_large_epsilon_and_is_wasteful_at_small():
    def classical(epsilon):
        return math.sqrt(2 * math.log(1.25 / 0.01)) / epsilon

    assert hockey_stick(classical(10), 10) == pytest.approx(0.04, abs=0.005)
    needed = Calibration(ev.ApproxDP(0.1, 0.01), "gaussian").base_noise.scale
    assert (classical(0.1) / needed) ** 2 == pytest.approx(10.6, abs=0.2)


EVERY_PAIR = [
    (cost, law)
    for cost in (ev.RDP(4, 0.7), ev.ZCDP(0.3), ev.PureDP(1.5), ev.ApproxDP(1, 1e-5))
    for law in LAWS
    if (type(cost), law) != (ev.PureDP, "gaussian")
]


@pytest.mark.parametrize(("cost", "law"), EVERY_PAIR)
@pytest.mark.parametrize("parts", [1, 7])
def test_costs_converted_to_other_privacy_measures_bound_the_true_loss(cost, law, parts):
    calibration = Calibration(cost, law, parts)
    scale = calibration.base_noise.scale
    for order in (1.5, 4, 30):
        true = float(parts * renyi(law, scale, order))
        assert true <= calibration.price(ev.RDP(order, 1))[0] <= true * (1 + 1e-9)
        assert true <= order * calibration.price(ev.ZCDP(1))[0]
    if law == "laplace":
        assert parts / Fraction(scale) <= calibration.price(ev.PureDP(1))[0]
    else:
        assert calibration.price(ev.PureDP(1)) is None
    if isinstance(cost, ev.ApproxDP) and law == "gaussian":
        assert hockey_stick(scale / math.sqrt(parts), cost.epsilon) <= cost.delta


def test_a_unit_that_is_spread_over_a_tally_costs_no_more_than_one_that_is_not():
    scale = Calibration(COST, "laplace").base_noise.scale
    assert sum(renyi("laplace", scale, 2, shift) for shift in (0.09, 0.42, 0.49)) < COST.epsilon


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("coefficient", [-1.2, 0.01, 1])
def test_the_bias_is_the_log_moment_generating_function(law, coefficient):
    log_p = log_density(law, 0.7)
    true = mp.log(
        mp.quad(lambda x: mp.exp(coefficient * x + log_p(x)), [-mp.inf, -9, 0, 9, mp.inf])
    )
    assert float(Noise(law, 0.7).log_mgf(coefficient)) == pytest.approx(float(true), rel=1e-9)


def test_the_auto_mechanism_chooses_the_noise_with_the_smaller_variance():
    assert calibrate(ev.RDP(2, 0.5), "auto").law == "gaussian"
    assert calibrate(ev.RDP(50, 1), "auto").law == "laplace"
    assert calibrate(ev.RDP(50, 1), "auto", parts=500).law == "gaussian"
    assert calibrate(ev.PureDP(1), "auto").law == "laplace"


def declared(sensitivity):
    return ev.custom(sum, D.binary("y"), log_sensitivity=sensitivity, null="n", name="f")


def test_a_leaf_has_the_noise_of_theorem_3_1():
    ((power, noise, bias),) = releases(declared(0.3).private(COST, "gaussian"))[0].coordinates
    assert power == 1
    assert 0.18 <= noise.scale**2 <= 0.18 * 1.0001
    assert bias == pytest.approx(noise.scale**2 / 2)


def test_tempering_keeps_the_cost_and_caps_the_scale():
    ((power, noise, bias),) = releases(declared(4).private(ev.PureDP(1)))[0].coordinates
    assert (noise.scale, bias) == pytest.approx((0.8, -math.log(0.36)))
    assert 0.9999 <= power * 4 / noise.scale <= 1


def test_the_papers_laplace_mechanism_is_unavailable_at_a_scale_of_one():
    assert releases(declared(0.9).private(ev.PureDP(1), temper=False))[0].coordinates[0].power == 1
    with pytest.raises(ev.MechanismUnavailable, match="temper=True"):
        declared(1).private(ev.PureDP(1), temper=False)
    with pytest.raises(ev.MechanismUnavailable, match="laplace"):
        declared(1).private(ev.PureDP(1), "gaussian")
    assert releases(declared(9).private(ev.RDP(50, 1), temper=False))[0].law == "gaussian"


@pytest.mark.parametrize("delta", [1e-3, 1e-9])
def test_reported_epsilon_is_exact_for_gaussian_noise(delta):
    family = ev.mean(D.binary("y"))
    tests = [family.private(COST, label=label).at_most(0.5) for label in "abc"]
    epsilon = ev.mix(*tests).cost.epsilon(delta)
    assert delta * 0.9999 <= hockey_stick(math.sqrt(2 / 3), epsilon) <= delta


def test_reported_epsilon_for_mixed_noise_is_the_best_renyi_conversion():
    family = ev.mean(D.binary("y"))
    loss = ev.mix(*(family.private(COST, law).at_most(0.5) for law in LAWS)).cost
    orders = [1 + k / 20 for k in range(1, 600)]
    best = min(loss.rdp(a) + math.log1p(-1 / a) - math.log(1e-6 * a) / (a - 1) for a in orders)
    assert loss.epsilon(1e-6) == pytest.approx(best, rel=1e-4)
    assert loss.epsilon(0) == math.inf


@pytest.mark.parametrize("cost", [ev.ApproxDP(1, 1e-6), ev.PureDP(1), ev.ZCDP.within(1, 1e-6)])
@pytest.mark.parametrize("law", ["auto", "laplace"])
def test_the_reported_epsilon_is_at_most_the_requested_one(cost, law):
    assert 0.1 < ev.mean(D.binary("y")).private(cost, law).cost.epsilon(1e-6) <= 1


def test_zcdp_within_gives_the_largest_rho_that_implies_epsilon_and_delta():
    rho = ev.ZCDP.within(1, 1e-6).rho

    def delta(rho):  # Canonne, Kamath and Steinke (2020), Corollary 13
        orders = [1 + k / 20 for k in range(1, 1000)]
        return min(math.exp((a - 1) * (a * rho - 1)) / (a - 1) * (1 - 1 / a) ** a for a in orders)

    assert delta(rho) <= 1.0001e-6 < delta(rho * 1.001)


@pytest.mark.parametrize(
    ("build", "error"),
    [
        *[(lambda x=x: ev.RDP(2, x), ValueError) for x in (0, -1, math.nan, math.inf)],
        *[(lambda x=x: ev.RDP(x, 1), ValueError) for x in (1, 0.5, math.nan, math.inf)],
        *[(lambda x=x: ev.ApproxDP(1, x), ValueError) for x in (0, 1, math.nan)],
        (lambda: ev.ZCDP(0), ValueError),
        (lambda: ev.PureDP("1"), TypeError),
        (lambda: ev.PureDP(True), TypeError),
        (lambda: COST.split(0), ValueError),
        (lambda: declared(1).private(COST, "uniform"), ValueError),
        (lambda: declared(1).private(COST).cost.epsilon(math.nan), ValueError),
        (lambda: declared(1).private(COST).cost.rdp(1), ValueError),
    ],
)
def test_bad_costs_are_refused(build, error):
    with pytest.raises(error, match="must"):
        build()


def test_gaussian_noise_has_no_finite_loss_in_a_pure_measure():
    cost = ev.ApproxDP(0.5, 0.1)
    gaussian, laplace = (ev.mean(D.binary("y")).private(cost, law).cost for law in LAWS)
    assert in_measure(gaussian, ev.PureDP(1)) == (math.inf,)
    assert in_measure(gaussian, cost) == (0.5, 0.1)
    assert in_measure(laplace, ev.PureDP(1)) == (0.5,)
    assert in_measure(laplace, cost) == (0.5, 0)
