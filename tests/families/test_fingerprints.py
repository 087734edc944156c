"""A release is named by all that its function reads, and by nothing else."""

import importlib
import sys
import types

import pytest

import evalgebra as ev
from evalgebra.algebra.functions import Function
from evalgebra.algebra.nodes import rewrite
from tests.families.plain_functions import PLAIN
from tests.support import COST, D, simulator

FIRST_RELEASE = {
    "defaults": "f92aa248f433729b05fe493005d4ff23",
    "a global": "998406f73913120c99278695c5731436",
    "helpers": "46c4918c319e59e7734e96322533633b",
    "an inner function": "bc9e51ec50172046b5933b5b1ae77d8a",
    "imports": "2446c5f9422594bf1fd6481431f3109c",
    "a closure": "04a68296e433e978b6a0b6096f636ce2",
    "a decorator": "96fd8c6706276f208db4549253ca598c",
    "a partial": "b5dc8effc04660d2a36b1cacc111e06d",
    "a cache": "47ba7de84ea87b0ee55596c666b5829f",
    "an array": "c362469e82c7e0d1d0ec5baf601588af",
    "a lookup": "617277b22018fb2aa15816000600ebcf",
    "a named tuple": "502a0a8ea0d905d01f8e0777bd8ea5bf",
    "a data class": "07ec3740bbbc377dba55e22cbdddbc8c",
    "a built-in": "9cf5602900f686559680b76aa2b8bfdb",
}

PRELUDE = """
import collections, dataclasses, functools, types, typing
import numpy as np, polars as pl
import evalgebra as ev
table = {"age": np.array([20, secret])}
class Base:
    def __init__(self): self.table, self.cut, self.mean = table, cut, secret / 2
    def load(self): return table
    def test(self, x): return x.mean() - self.cut
"""

FOLLOWED = [
    "f = Base().test",
    "class C(Base):\n def __call__(self, x): return self.test(x)\nf = C()",
    "class C(Base):\n @property\n def k(self): return self.cut\nc = C()\nf = lambda x: c.k",
    "class C(Base):\n k = functools.cached_property(lambda s: s.cut)\nc = C()\nf = lambda x: c.k",
    "class C:\n t, k = table, cut\n @classmethod\n def m(cls, x): return cls.k\nf = C.m",
    "class C:\n t, k = table, cut\n @staticmethod\n def m(x): return C.k\nf = C().m",
    "class C:\n t, k = table, cut\n def m(self): return self.k\nf = lambda x: C().m()",
    "class C:\n __slots__ = 'k', 't'\nc = C(); c.k, c.t = cut, table\nf = lambda x: c.k",
    "class C(dict):\n def __getattr__(s, n): return s[n]\nc = C(k=cut, t=table)\nf = lambda x: c.k",
    "@dataclasses.dataclass\nclass C:\n k: int\n t: dict\nf = lambda x, c=C(cut, table): c.k",
    "c = collections.namedtuple('C', 'k t')(cut, table)\nf = lambda x: c.k",
    "c = types.SimpleNamespace(k=cut, size=secret)\nf = lambda x: c.k * x.size",
    "m = types.ModuleType('m'); m.k, m.mean = cut, secret\nf = lambda x: m.k * x.mean()",
    "m = types.ModuleType('m'); m.k, m.t = cut, table\nf = lambda x: getattr(m, 'k')",
    "m = types.ModuleType('m'); m.k, m.t = cut, table\ng = lambda m: m.k\nf = lambda x: g(m)",
    "c = Base()\nf = lambda x: getattr(c, 'cut', 0)",
    "c = Base()\ndef f(x):\n d = c\n return [v - d.cut for v in x]",
    "c = Base()\ndef g(x, *, c): return c.cut\nf = lambda x: g([v for v in x], c=c)",
    "c = Base()\ng = lambda: c\nf = lambda x: g().cut",
    "def f(x, c=Base()):\n if c is None: return 0\n return c.cut",
    "f = functools.partial(lambda c, x: c.cut, Base())",
    "f = functools.partial(lambda x, k, n: k, k=cut, n=secret)",
    "f = lambda x, k=cut, n=secret, t=table: k",
    "def f(x): return f.k\nf.k, f.t = cut, table",
    "g = lambda x: table\ng.k = cut\nf = lambda x: g.k",
    "c = {'k': cut, 'n': secret}\nf = lambda x: c['k']",
    "c = {'k': cut, 't': table}\nf = lambda x: c.get('k', 0)",
    "c = {'a': {'k': cut, 't': table}}\nf = lambda x, key='k': c['a'][key]",
    "c = {cut: table}\nf = lambda x: len(c) + ('k' in c) + sum(key for key in c)",
    "c = [cut, table]\nf = lambda x: c[0]",
    "c = cut, table\ndef f(x):\n k, _ = c\n return k",
    "c = np.array([[cut, secret]])\nf = lambda x: c[:, 0].sum() + c.shape[0] + len(c)",
    "c = pl.DataFrame({'k': [cut], 'age': [secret]})\nf = lambda x: c['k'].sum()",
    "c = Base(); c.e = ev.Evaluator({ev.Dataset('d'): table}, ev.PureDP(1))\nf = c.test",
    "def d(g): return functools.wraps(g)(lambda *a: g(*a))\nf = d(Base().test)",
    "f = np.vectorize(Base().test)",
    "f = functools.lru_cache(Base().test)",
    "class C(Base):\n __call__ = Base.test\nc = C(); del c.table, c.mean\n"
    "f = np.errstate(all='ignore')(c)",
    "class R:\n def m(self): return self.k\nr = R(); r.k = cut\nc = [r]\n"
    "f = lambda x: sum(each.m() for each in c)",
    "class A:\n def m(self, x): return cut\nclass B(A):\n def m(self, x): return super().m(x)\n"
    "f = B().m",
    "c = Base()\nf = lambda x, unused=c.load: cut",
]

REFUSED = [
    "c = Base()\nf = lambda x: getattr(c, 'cu' + str(x))",
    "c = Base()\nf = lambda x: vars(c)['cut']",
    "c = Base()\nf = lambda x: c.__dict__['cu' + str(x)]",
    "c = [Base()]\nf = lambda x: sum(each.test(x) for each in c)",
    "c = [types.SimpleNamespace(k=cut, size=secret)]\nf = lambda x: [x.size * s.k for s in c]",
    "class C(Base):\n def test(self, x): return super().test(x)\nf = C().test",
    "class C(Base):\n test = functools.cache(Base.test)\nf = C().test",
    "@dataclasses.dataclass\nclass C:\n k: int\n t: dict\nc = C(cut, table)\n"
    "f = lambda x: (c if len(x) else None).k",
    "c = {'k1': cut, 't': table}\nf = lambda x: c[f'k{len(x)}']",
    "c = {'k': cut, 'n': secret}\nf = lambda x: (c if len(x) else {})['k']",
    "c = pl.DataFrame({'k': [cut], 'age': [secret]})\nf = lambda x: c.select('k').item()",
    "e = ev.Evaluator({ev.Dataset('d'): table}, ev.PureDP(1))\nf = lambda x: str(e)",
]


def defined(source, cut=50, secret=73):
    exec(PRELUDE + source, namespace := {"cut": cut, "secret": secret})
    return namespace["f"]


def leaf(fn):
    return ev.from_p_value(fn, D.numeric("y"), blocks=2, null="n", name="f").private(COST)


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="names depend on the instructions")
def test_a_plain_function_keeps_the_name_that_it_had_in_the_first_release():
    assert {key: Function.of(fn, "f", 1).fingerprint for key, fn in PLAIN.items()} == FIRST_RELEASE


@pytest.mark.parametrize("source", FOLLOWED)
def test_a_name_moves_with_what_is_read_and_not_with_what_lies_beside_it(source):
    name = leaf(defined(source))
    assert name == leaf(defined(source, secret=74))
    assert name != leaf(defined(source, cut=51))


@pytest.mark.parametrize("source", REFUSED)
def test_what_cannot_be_followed_is_refused_with_advice(source):
    with pytest.raises(ValueError, match=r"cannot tell.*give it only those"):
        leaf(defined(source))


@pytest.mark.parametrize("package", ["ourstudy", "statistics"])
@pytest.mark.parametrize(
    "source",
    [
        "f = lambda x, k=cut: k",
        "f = (lambda ks: lambda x: ks[0])([cut])",
        "def f(x):\n from . import settings\n return settings.K",
        "def f(x):\n from .settings import K\n return K",
        "class C:\n def __call__(self, x): return cut\nf = C()",
    ],
)
def test_installed_code_of_the_callers_is_read_like_any_other(package, source, tmp_path):
    def names(cut, modules):
        folder = tmp_path / str(cut) / "site-packages" / package
        folder.mkdir(parents=True)
        (folder / "__init__.py").write_text(f"cut = {cut}\n{source}")
        (folder / "settings.py").write_text(f"K = {cut}")
        modules.syspath_prepend(folder.parent)
        for name in (package, f"{package}.settings"):
            modules.setitem(sys.modules, name, None)
            del sys.modules[name]
        module = importlib.import_module(package)
        return leaf(module.f), leaf(lambda x: module.f(x))

    with pytest.MonkeyPatch.context() as modules:
        first, second = names(1, modules), names(2, modules)
    assert [a == b for a, b in zip(first, second, strict=True)] == [False, False]


def test_a_field_that_is_assigned_again_before_the_run_is_refused():
    settings = types.SimpleNamespace(cut=1, runs=0)
    test, evaluator = leaf(lambda x: settings.cut), simulator({D: {"y": [1]}})
    settings.runs += 1
    evaluator.run(test)
    settings.cut = 0
    with pytest.raises(ev.InvalidComposition, match="has changed"):
        evaluator.run(test)


def test_a_release_under_a_functions_former_name_is_replayed():
    test = leaf(defined(FOLLOWED[0]))
    former = type(test)(
        rewrite(test._question, lambda v: v.formerly(1) if isinstance(v, Function) else v)
    )
    table = {"y": [1] * 9}
    evaluator = simulator({D: table})
    first, update = evaluator.run(former), ev.Monitor(former, evaluator).update(1, table)
    assert test != former
    assert not evaluator.plan(test).new
    assert (evaluator.run(test), ev.Monitor(test, evaluator).history) == (first, (update,))
    assert not evaluator.run(leaf(defined(FOLLOWED[0], cut=51))).replayed
