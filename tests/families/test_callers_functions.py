"""Tests of e-values from a user's function: validity, replay, and failures that could leak."""

import functools
import itertools
import math
import signal
import subprocess
import sys
import types
import warnings

import numpy as np
import pytest
from scipy import stats

import evalgebra as ev
from evalgebra.testing import check_null, find_counterexample
from tests import support
from tests.families.catalogue import fixed_bet
from tests.support import COST, LAWS, PEOPLE, D, columns, null_mean, people, simulator

Y, X = D.binary("y"), D.numeric("y")
NAMED = {"null": "the coin is fair", "name": "f"}
BOUND = -math.log(0.75)


def custom(fn, column=Y, bound=BOUND):
    return ev.custom(fn, column, log_sensitivity=bound, **NAMED)


@pytest.mark.parametrize("law", LAWS)
def test_a_custom_e_value_keeps_its_null_mean(law):
    assert null_mean(
        custom(fixed_bet).private(COST, law), columns([0, 1], [0.5, 0.5], 6)
    ) == pytest.approx(1)
    by_person = custom(fixed_bet, PEOPLE.binary("y")).private(COST, law)
    assert null_mean(by_person, people([[1] * 9, [0]], [0.5, 0.5], 4)) == pytest.approx(1)


def test_a_declared_bound_is_shown_as_declared():
    mixed = ev.mix(custom(fixed_bet), ev.from_p_value(np.mean, Y, blocks=2, **NAMED))
    assert [each.proved for each in mixed.validity.sensitivities] == [False, True]
    assert "(declared)" in mixed.private(COST).explain()
    assert any("every block size" in line for line in mixed.validity.assumptions)


def raises_with_data(values):
    raise RuntimeError(f"secret {values[0]}")


@pytest.mark.parametrize(
    "fn", [raises_with_data, lambda v: math.nan, lambda v: -math.inf, lambda v: "text", lambda v: v]
)
def test_a_failing_function_is_charged_once_and_its_error_reveals_no_data(fn, tmp_path):
    evaluator = simulator({D: {"y": [98765.0, 1.0]}}, ev.RDP(2, 1), ledger=tmp_path / "l")
    for _ in range(2):
        with pytest.raises(ev.EvalgebraError, match=r"'f' raised.*charged") as caught:
            evaluator.run(custom(fn, X).private(COST))
        assert evaluator.spent.rdp(2) == 0.5
    assert caught.value.__context__ is None
    assert b"secret" not in (tmp_path / "l").read_bytes()
    assert ev.audit(tmp_path / "l").ok


class ColumnWithBounds:
    def __init__(self, factor):
        self.factor = factor

    def __call__(self, values):
        return self.factor * values.sum()


def module(**members):
    made = types.ModuleType("lab")
    vars(made).update(members)
    return made


def from_source(source, **names):
    namespace = {"np": np} | names
    exec(source, namespace)
    return namespace["f"]


@pytest.mark.parametrize(
    "make",
    [
        lambda k: lambda v: k * v.sum(),
        lambda k: lambda v, k=k: k * v.sum(),
        lambda k: functools.partial(fixed_bet, theta=k),
        lambda k: functools.partial(np.dot, np.append(np.zeros(5000), k)),
        lambda k: np.vectorize(lambda v: k),
        lambda k: lambda v, law=stats.norm(k): law.logpdf(v).sum(),  # noqa: B008
        ColumnWithBounds,
        lambda k: ColumnWithBounds(k).__call__,
        lambda k: from_source(f"def f(v): return {k} * v.sum()"),
        lambda k: from_source(
            f"K = {{'a': [{k}]}}\ndef g(): return K\ndef f(v): return [g() for _ in v]"
        ),
        lambda k: from_source(f"def f(v): return np.{'min' if k == 1 else 'max'}(v)"),
        lambda k: from_source(f"class C:\n def m(self): return {k}\ndef f(v): return C().m()"),
        lambda k: from_source(f"class C:\n def __init__(s): s.t = {k}\ndef f(v): return C().t"),
        lambda k: from_source(f"def f(v): return f.t\nf.t = {k}"),
        lambda k: from_source("def f(v): return lab.cfg.T", lab=module(cfg=module(T=k))),
    ],
)
def test_a_changed_function_is_a_new_release_and_an_unchanged_one_is_not(make):
    assert custom(make(1)) == custom(make(1)) != custom(make(2))


def test_a_module_that_is_imported_inside_the_function_counts(monkeypatch):
    def built(k):
        monkeypatch.setitem(sys.modules, "lab", module(T=k))
        return custom(from_source("def f(v):\n from lab import T\n return T"))

    assert built(1) == built(1) != built(2)


def test_a_variable_that_shares_a_methods_name_stays_out_of_the_ledger():
    source = "def f(v): return v.mean() * v.size"
    assert custom(from_source(source, mean=0.53, size=737)) == custom(from_source(source))


def test_a_variable_that_is_assigned_again_before_the_run_is_refused_without_charge():
    calls, threshold = [], 0.3
    leaf = custom(lambda y: calls.append(1) or threshold)
    evaluator = simulator({D: {"y": [1]}})
    evaluator.run(leaf.private(COST))
    with pytest.warns(ev.DataWarning, match="has changed since"):
        assert evaluator.run(leaf.private(COST)).replayed
    threshold = 0.9
    with pytest.raises(ev.InvalidComposition, match="has changed"):
        evaluator.run(leaf.private(COST))
    assert (calls, evaluator.spent.rdp(2)) == ([1], 0.5)


def test_a_function_is_the_same_release_in_another_process():
    program = """
import evalgebra as ev
S = {'a', 'b', 'c'}
def f(v): return len(S) + ('x' in {'x', 'y', 'z'})
e = ev.custom(f, ev.Dataset('d').binary('y'), log_sensitivity=1, null='n', name='f')
print(e._question.digest)"""
    assert len({subprocess.check_output([sys.executable, "-c", program]) for _ in range(2)}) == 1


def hoeffding(*arguments):
    *values, theta = arguments
    shifts = [0.3 * (v - t).sum() for v, t in zip(values, np.atleast_1d(theta), strict=True)]
    return math.log(np.mean(np.cosh(shifts))) - len(values[0]) * 0.3**2 / 8


def family(column, bounds, rows):
    return ev.custom_family(
        hoeffding, column, bounds=bounds, log_sensitivity=0.32, lipschitz=0.3 * rows, **NAMED
    )


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("truth", [0.25, 0.5])
def test_the_lipschitz_correction_makes_a_grid_interval_valid_at_its_endpoints(law, truth):
    (release,) = support.releases(family(Y, (0, 1), 60).on_grid(4).private(COST, law))
    outcomes = [
        (p, support.exact(release.statistic, t)) for p, t in columns([0, 1], [1 - truth, truth], 60)
    ]
    assert 0.2 < support.mean_of_scalars(release, outcomes)[1] <= 1


def test_a_family_on_a_box_gives_a_region():
    rng = np.random.default_rng(0)
    data = {D: {"y": rng.random(600) < 0.3, "z": rng.random(600) < 0.6}}
    pair = family((Y, D.binary("z")), [(0, 1), (0, 1)], 600)
    region = simulator(data).run(ev.invert_to_ci(pair.on_grid(20).private(ev.RDP(2, 20))))
    assert (0.3, 0.6) in region
    assert (0.6, 0.3) not in region
    assert simulator(data).run(pair.equals((0.6, 0.3)).private(COST)).rejects(0.01)
    with pytest.raises(ValueError, match="100"):
        pair.on_grid(101)
    with pytest.raises(ValueError, match="bounds"):
        pair.equals((0.5, 2))


def exact_p(heads):
    return stats.binom.sf(heads.sum() - 1, len(heads), 0.5)


@pytest.mark.parametrize(
    ("wrap", "fn"),
    [(ev.from_p_value, exact_p), (ev.from_e_value, lambda y: np.prod(0.2 + 1.6 * y))],
)
@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("data", [D, PEOPLE])
def test_blocks_have_a_null_mean_of_at_most_one(wrap, fn, law, data):
    (release,) = support.releases(wrap(fn, data.binary("y"), blocks=2, **NAMED).private(COST, law))
    ids = np.repeat(np.arange(4), [3, 1, 1, 2] if data.unit else 1)
    outcomes = [
        (
            1 / 256,
            support.exact(
                release.statistic, {"id": ids, "y": np.array(y)[ids]}, lambda *_, b=b: np.array(b)
            ),
        )
        for y, b in itertools.product(itertools.product([0, 1], repeat=4), repeat=2)
    ]
    assert 0.5 < support.mean_of_scalars(release, outcomes)[0] <= 1


class Panic(BaseException): ...


def raising(kind):
    def fn(values):
        print(values[0])
        sys.stderr.writelines([str(values[0])])
        warnings.warn(str(values[0]), stacklevel=1)
        raise kind(f"secret {values[0]}")

    return fn


EXCEPTION_TYPES = [NameError, SystemExit, KeyboardInterrupt, GeneratorExit, StopIteration, Panic]


@pytest.mark.parametrize(
    "fn", [*map(raising, EXCEPTION_TYPES), lambda v: math.nan, lambda v: -5, lambda v: None]
)
def test_a_failing_block_counts_as_no_evidence_and_prints_nothing(fn, capsys, recwarn):
    for wrap in (ev.from_p_value, ev.from_e_value):
        test = wrap(fn, X, blocks=4, **NAMED).private(ev.PureDP(1e6))
        result = simulator({D: {"y": np.ones(50)}}).run(test)
        assert result.e == pytest.approx(0.5**4, rel=1e-3)
    print("output restored")
    assert (*capsys.readouterr(), len(recwarn)) == ("output restored\n", "", 0)


@pytest.mark.parametrize("kind", EXCEPTION_TYPES)
def test_any_failure_of_a_custom_function_is_the_same_charged_error(kind, capsys):
    evaluator = simulator({D: {"y": [1]}})
    with pytest.raises(ev.EvalgebraError, match="charged") as caught:
        evaluator.run(custom(raising(kind)).private(COST))
    assert (caught.value.__context__, *capsys.readouterr()) == (None, "", "")
    assert evaluator.spent.rdp(2) == 0.5


def test_a_warning_is_not_a_failure_even_where_warnings_are_errors():
    def warns(values):
        warnings.warn("small", stacklevel=1)
        return 3.0

    with warnings.catch_warnings(action="error"):
        result = simulator({D: {"y": [1]}}).run(custom(warns).private(ev.PureDP(1e6)))
    assert result.log_e == pytest.approx(3, rel=1e-3)


def test_a_real_interruption_stops_the_run():
    evaluator, handler = simulator({D: {"y": np.ones(50)}}), signal.getsignal(signal.SIGINT)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    test = ev.from_p_value(lambda v: signal.raise_signal(signal.SIGINT), X, blocks=4, **NAMED)
    with pytest.raises(KeyboardInterrupt) as caught:
        evaluator.run(test.private(COST))
    assert signal.signal(signal.SIGINT, handler) is signal.default_int_handler
    assert (caught.value.__context__, evaluator.spent.rdp(2)) == (None, 0)


@pytest.mark.parametrize("make", [custom, lambda fn: ev.from_p_value(fn, Y, blocks=1, **NAMED)])
@pytest.mark.parametrize(
    "use",
    [
        lambda e: ev.without_privacy(e, {D: {"y": [1]}}),
        lambda e: check_null(e.private(COST), lambda rng: {"y": [1]}),
        lambda e: ev.forecast(e.private(COST), 0.5, 9),
        find_counterexample,
    ],
)
def test_a_functions_own_error_is_raised_where_no_private_data_is_involved(make, use):
    with pytest.raises(AttributeError, match="maen"):
        use(make(lambda values: values.maen()))


def test_the_default_bet_is_the_largest_that_needs_no_tempering():
    blocked = ev.from_p_value(exact_p, Y, blocks=5, **NAMED)
    ((power, noise, _),) = support.releases(blocked.private(ev.PureDP(0.3)))[0].coordinates
    assert (power, noise.scale) == (1, pytest.approx(0.8, rel=0.01))
    assert blocked.private(ev.PureDP(9)).validity.sensitivities[0].value == pytest.approx(
        math.log(3)
    )


def t_test(values):
    return stats.t.sf(values.mean() / values.std(ddof=1) * math.sqrt(len(values)), len(values) - 1)


def test_a_blocked_t_test_has_power_and_keeps_its_level():
    test = ev.from_p_value(t_test, X, blocks=50, **NAMED).private(ev.PureDP(1))
    assert (
        check_null(test, lambda rng: {"y": rng.normal(0.15, 1, 2000)}, runs=60).rejection_rate > 0.9
    )
    assert (
        check_null(test, lambda rng: {"y": rng.normal(0, 1, 2000)}, runs=60).rejection_rate <= 0.05
    )


def test_a_function_gets_whole_rows_and_the_categories_themselves():
    def two_samples(arm, y):
        return stats.mannwhitneyu(y[arm == "new"], y[arm == "old"], alternative="greater")

    test = ev.from_p_value(
        two_samples, (D.categorical("arm", ["old", "new"]), X), blocks=20, **NAMED
    )
    table = {"arm": ["new", "old", None, "new"] * 200, "y": [2, 1, 5, None] * 200}
    assert simulator({D: table}).run(test.private(COST)).rejects(0.05)


@pytest.mark.parametrize(
    ("fn", "column", "true_bound"),
    [
        (fixed_bet, Y, BOUND),
        (lambda x: np.tanh(x).sum(), X, 1),
        (lambda x: float(np.median(x)) if len(x) else 0.5, D.bounded("y", 0, 1), 0.5),
        (lambda y: min(y.sum(), 60) + max(y.sum() - 50, 0), Y, 2),
    ],
)
def test_the_search_finds_a_bound_that_is_understated_by_half(fn, column, true_bound):
    assert find_counterexample(custom(fn, column, true_bound), tries=300) is None
    found = find_counterexample(custom(fn, column, true_bound / 2))
    before, after = (fn(np.array(table[column])) for table in (found.table, found.neighbour))
    assert abs(after - before) == pytest.approx(found.change)
    assert found.change > true_bound / 2


def test_the_search_finds_a_function_that_fails_on_no_rows():
    assert "fails from {'y': []}" in repr(find_counterexample(custom(lambda y: y.max(), bound=9)))


def test_the_null_check_refutes_an_invalid_e_value():
    def fair(rng):
        return {"y": rng.integers(2, size=10)}

    assert check_null(custom(fixed_bet).private(COST), fair)
    assert not check_null(custom(lambda y: fixed_bet(y) + 0.3).private(COST), fair)


@pytest.mark.parametrize(
    ("build", "error", "cause"),
    [
        (lambda: custom(3), TypeError, "function"),
        (lambda: custom(lambda a, b: 0), TypeError, "1 argument"),
        (lambda: custom(sum, bound=0), ValueError, "positive"),
        (lambda: custom(fixed_bet, (Y, D.where(k=1).binary("y"))), ValueError, "same slice"),
        (lambda: custom(sum, PEOPLE.categorical("y", [1, 2])), ValueError, "averaged"),
        (lambda: custom(sum, "y"), TypeError, "column"),
        (lambda: family(Y, (0, 1), 1e18).on_grid(1), ValueError, "too large"),
        (lambda: family(Y, (1, 0), 1), ValueError, "reversed"),
        (lambda: ev.from_p_value(sum, Y, blocks=0, **NAMED), ValueError, "blocks"),
        (lambda: ev.from_e_value(sum, Y, blocks=2, cap=1, **NAMED), ValueError, "cap"),
    ],
)
def test_bad_arguments_name_their_cause(build, error, cause):
    with pytest.raises(error, match=cause):
        build()
