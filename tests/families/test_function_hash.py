"""A function's hash changes with whatever it reads, and not with unmentioned attributes."""

import importlib
import sys
import types

import pytest

import evalgebra as ev
from evalgebra.families.user.function_hash import Snapshot
from tests.support import COST, D, simulator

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

SOURCES_THAT_READ_CUT = [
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
    "c = Base()\nf = lambda x: vars(c)['cut']",
    "c = [Base()]\nf = lambda x: sum(each.test(x) for each in c)",
    "c = [types.SimpleNamespace(k=cut, size=secret)]\nf = lambda x: [x.size * s.k for s in c]",
    "class C(Base):\n def test(self, x): return super().test(x)\nf = C().test",
    "@dataclasses.dataclass\nclass C:\n k: int\n t: dict\nc = C(cut, table)\n"
    "f = lambda x: (c if len(x) else None).k",
    "c = {'k': cut, 'n': secret}\nf = lambda x: (c if len(x) else {})['k']",
    "c = Base()\nf = lambda x, d=None: (d or c).cut",
    "c = Base()\nf = lambda x: c.cut if c and isinstance(c, Base) else 0",
    "c = Base()\nf = lambda x: c.test(x if len(x) else [1, 2, 3])",
    "c = Base()\ng = lambda c, *a, **k: c.cut\nf = lambda x: g(c, *x, **{'a': x})",
    "c = Base()\ndef f(x):\n def g(d): return d.cut\n return g(c)",
    "c = Base()\ndef f(x):\n a, b = x, c\n return b.cut * a.mean()",
    "c = Base()\ng = lambda x: (x, c)\nf = lambda x: g(x)[1].cut",
    "c = Base()\nf = lambda x: sum(map(functools.partial(Base.test, c), x))",
    "c = [Base()]\nf = lambda x: sum(i * b.cut for i, b in enumerate(c))",
    "c = [Base()]\ndef f(x):\n for v, b in zip(x, c):\n  try: return b.cut / v\n"
    "  except TypeError: pass",
    "c = Base()\ndef f(x):\n d = None\n while len(x):\n  if d: return d.cut\n  d = c",
    "c = Base()\ndef f(x):\n with np.errstate(all='ignore'): return c.test(x)",
    "c = {'a': {'k': cut, 't': table}}\nf = lambda x: sum(c[key]['k'] for key in c)",
    "c = {'a': Base()}\nf = lambda x: [b.cut for b in c.values()] + [k for k, _ in c.items()]",
    "c = {'k': cut, secret: 1}\nf = lambda x: len(c) * c['k'] if 'k' in c and c else 0",
    "c = {'g': lambda: cut, 't': table}\nf = lambda x: c['g']()",
    "c = collections.ChainMap({'k': cut, 't': table})\nf = lambda x: c.get('k')",
    "c = types.MappingProxyType({'k1': cut})\nf = lambda x: c[f'k{len(x)}']",
    "c = {'k': cut}.values()\nf = lambda x: sum(c)",
    "c = collections.namedtuple('C', 'a b')(0, cut)\nf = lambda x: np.histogram(x, range=c)",
    "import pandas\nc = pandas.DataFrame({'k': [cut], 'n': [secret]})\n"
    "f = lambda x: c.at[0, 'k'] / len(c)",
    "c = pl.DataFrame({'k': [cut]})\nf = lambda x: c.to_numpy().sum()",
    "@dataclasses.dataclass\nclass C:\n k: int\nc = C(cut)\n"
    "f = lambda x: dict(**dataclasses.asdict(c))",
    "def d(g): return lambda *a, **k: g(*a, **k)\nclass C(Base):\n test = d(Base.test)\n"
    "f = C().test",
    "c = types.SimpleNamespace(k=cut)\ndef f(x):\n a = [x]\n a.insert(0, c)\n return a[0].k",
    "c, a = types.SimpleNamespace(k=cut), []\ndef f(x):\n a.append(c)\n return [b.k for b in a]",
    "c = types.SimpleNamespace(k=cut)\ndef f(x):\n a = ()\n for v in x: a = a, c\n return a[1].k",
    "c = types.SimpleNamespace(k=cut)\ndef g():\n yield c\nf = lambda x: next(g()).k",
    "c = types.SimpleNamespace(k=cut)\ndef f(x):\n class C:\n  k = c.k\n return C.k",
    "c = types.SimpleNamespace(k=cut)\nf = lambda x: [g() for g in [lambda: b.k for b in [c]]]",
    "c = types.SimpleNamespace(k=cut)\nf = lambda x: f'{c.k!r:>{len(x)}}'",
    "c = collections.UserDict(k=cut, t=table)\nf = lambda x: c['k'] if 'k' in c else 0",
    "class M(type):\n def __call__(cls, x): return cut\nclass C(metaclass=M): pass\n"
    "f = lambda x: C(x)",
    "class C:\n def __lt__(self, x): return cut < x\nc = C()\nf = lambda x: c < x",
    "class C:\n def __setattr__(s, n, v): s.__dict__[n] = cut\nc = C()\ndef f(x):\n"
    " c.k = x\n return c.k",
    "class C:\n def m(s, v): s.j = cut\n k = property(None, m)\nc = C()\ndef f(x):\n"
    " c.k = x\n return c.j",
    "class D:\n def __get__(s, c, t): return cut\n def __set__(s, c, v): pass\nclass C:\n"
    " k = D()\nc = C(); vars(c)['k'] = 1\nf = lambda x: c.k",
    "c = {'k': cut, 't': table}\ng = lambda x, k, t: k\nf = lambda x: g(x, **c)",
    "c = Base()\ng = lambda d=c: d.cut\no = {'d': 0}\nf = lambda x: g(**(o if x else {}))",
    "get = {'k': cut, 't': table}.get\nf = lambda x: get('k')",
    "class C:\n def __getattribute__(s, n): return object.__getattribute__(s, n)\n"
    "c = C(); c.k = cut\nf = lambda x: c.k",
    "c = {'k': cut, 'n': secret}\nf = lambda x: next(iter([c])).get('k')",
    "c = types.SimpleNamespace(k=cut)\ndef f(x):\n match c:\n"
    "  case types.SimpleNamespace(k=k): return k",
    "c = Base()\nf = lambda x: dataclasses.replace(c).cut",
    "c = Base()\nf = lambda x: np.apply_along_axis(Base.test, 0, x, c)",
    "c = [Base()]\nf = lambda x: c[len(x) % 1].cut",
    "c = collections.namedtuple('C', 'k t')(cut, table)\nf = lambda x: max([c], key=len).k",
    "c = Base()\nf = lambda x: getattr(c, 'cu' + str(x))",
    "c = Base()\nf = lambda x: c.__dict__['cu' + str(x)]",
    "class C(Base):\n test = functools.cache(Base.test)\nf = C().test",
    "c = {'k1': cut, 't': table}\nf = lambda x: c[f'k{len(x)}']",
    "c = pl.DataFrame({'k': [cut], 'age': [secret]})\nf = lambda x: c.select('k').item()",
    "e = ev.Evaluator({ev.Dataset('d'): table}, ev.PureDP(cut))\nf = lambda x: e.budget.epsilon",
    "class E(ev.Evaluator): pass\nc = E({}, ev.PureDP(1)); c.k = cut\nf = lambda x: c.k",
    "c = ev.PureDP(cut)\nf = lambda x: c.epsilon",
    "c = ev.Dataset('d').bounded('y', 0, cut)\nf = lambda x: c.high",
    "import enum\nS = enum.Enum('S', {'A': cut, 'B': secret})\nf = lambda x, s=S.A: s.value",
    "import re\nc = re.compile(str(cut))\nf = lambda x: c.match(x)",
    "import threading\nc = threading.Lock()\ndef f(x):\n with c: return cut",
    "import logging, random\nc, u = logging.getLogger('a'), random.random\n"
    "f = lambda x: c.info(cut * u())",
    "import math, cmath\ng = math.log if cut == 50 else cmath.log\nf = lambda x: g(x)",
    "from scipy import stats\nclass L(stats.rv_continuous):\n def _pdf(s, x): return cut\n"
    "c = L()\nf = lambda x: c.cdf(x)",
    "class M:\n def predict(s, x): return cut\nc = M()\nf = lambda x: np.testing.assert_(c)",
    "f = functools.singledispatch(lambda x: cut)",
    "g = (lambda a, b: a - b) if cut == 50 else (lambda b, a: b - a)\nf = lambda x: g(a=x, b=1)",
]


SOURCES_THAT_IGNORE_SECRET = [
    "f = Base().test",
    "class C(Base):\n def __call__(self, x): return super().test(x)\nf = C()",
    "class C:\n t, k = table, cut\n @classmethod\n def m(cls, x): return cls.k\nf = C.m",
    "class C:\n __slots__ = 'k', 't'\nc = C(); c.k, c.t = cut, table\nf = lambda x: c.k",
    "@dataclasses.dataclass(frozen=True, order=True)\nclass C:\n k: int\n t: dict\n"
    "f = lambda x, c=C(cut, table): c.k",
    "import attrs\n@attrs.frozen\nclass C:\n k: int\n t: dict\nf = lambda x, c=C(cut, table): c.k",
    "c = types.SimpleNamespace(k=cut, n=secret)\nf = lambda x: c.k",
    "m = types.ModuleType('m'); m.k, m.t = cut, table\nf = lambda x: m.k",
    "def f(x): return f.k\nf.k, f.t = cut, table",
    "size = secret\nf = lambda x: x.size",
    "e = ev.Evaluator({ev.Dataset('d'): table}, ev.PureDP(secret))\nf = lambda x: e and cut",
]


def from_source(source, cut=50, secret=73):
    exec(PRELUDE + source, namespace := {"cut": cut, "secret": secret})
    return namespace["f"]


def leaf(fn):
    return ev.from_p_value(fn, D.numeric("y"), blocks=2, null="n", name="f").private(COST)


@pytest.mark.parametrize("source", SOURCES_THAT_READ_CUT)
def test_the_hash_changes_with_what_is_read(source):
    test = leaf(from_source(source))
    simulator({}).plan(test)  # it is not refused
    assert test == leaf(from_source(source)) != leaf(from_source(source, cut=51))


@pytest.mark.parametrize("source", SOURCES_THAT_IGNORE_SECRET)
def test_the_hash_leaves_out_what_the_code_never_mentions(source):
    # Base.test mentions x.mean, so its attribute of that name counts.
    source = "del Base.__init__; Base.cut, Base.table = cut, table\n" + source
    assert leaf(from_source(source)) == leaf(from_source(source, secret=74))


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
def test_the_users_own_installed_code_is_hashed_like_any_other(package, source, tmp_path):
    def leaves(cut, modules):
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
        first, second = leaves(1, modules), leaves(2, modules)
    assert [a == b for a, b in zip(first, second, strict=True)] == [False, False]


def test_a_field_that_is_assigned_again_before_the_run_is_refused():
    settings = types.SimpleNamespace(cut=1, runs=0)
    test, evaluator = leaf(lambda x: settings.cut), simulator({D: {"y": [1]}})
    settings.runs += 1
    evaluator.run(test)
    settings.cut = 0
    with pytest.raises(ev.InvalidComposition, match="has changed"):
        evaluator.run(test)


@pytest.mark.parametrize(
    ("files", "by_name"),
    [
        ({}, True),
        ({"direct_url.json": "{}"}, False),
        ({"METADATA": "Name: other\nVersion: 1\nRequires-Dist: evalgebra"}, False),
    ],
)
def test_a_published_library_is_hashed_by_name_and_version(files, by_name, tmp_path):
    def leaves(cut, version, modules):
        site = tmp_path / f"{cut}-{version}" / "site-packages"
        (dist_info := site / f"other-{version}.dist-info").mkdir(parents=True)
        usual = {"RECORD": "other.py,,", "METADATA": f"Name: other\nVersion: {version}"}
        for name, text in (usual | files).items():
            (dist_info / name).write_text(text)
        (site / "other.py").write_text(f"def f(x): return {cut}\ng = lambda k: lambda x, k=k: k")
        modules.syspath_prepend(site)
        modules.setitem(sys.modules, "other", None)
        del sys.modules["other"]
        module = importlib.import_module("other")
        assert leaf(module.g(1)) != leaf(module.g(2))
        return leaf(lambda x: module.f(x))

    with pytest.MonkeyPatch.context() as modules:
        first, edited, upgraded = (
            leaves(1, 1, modules),
            leaves(2, 1, modules),
            leaves(2, 2, modules),
        )
    assert (first == edited, first == upgraded) == (by_name, False)


def held_objects():
    """Some of our own objects that a function may hold. None of them has any bytecode."""
    rate = ev.mean(D.where(arm="new").bounded(ev.col("x") / 2, 0, 1))
    pilot = ev.without_privacy(ev.estimate(ev.mean(D.binary("y"))), {D: {"y": []}})
    return {
        "slice": D.where(arm="new"),
        "cost": ev.RDP(2, 0.5),
        "family": rate,
        "private test": rate.private(COST).at_most(0.5),
        "method": rate.at_most,
        "function": ev.cox,
        "result": pilot,
    }


def test_the_hash_of_our_own_objects_never_changes():
    """If it did, an old program would be charged again for a function that holds one."""
    hashes = {name: Snapshot(value).hash[:12] for name, value in held_objects().items()}
    assert hashes == {
        "slice": "d4656500e32e",
        "cost": "bfeb45b90421",
        "family": "91d8ab0dcebe",
        "private test": "b37fd8a9dd64",
        "method": "427614a96076",
        "function": "224637d97890",
        "result": "bc302bb8a4d9",
    }


def test_rows_of_one_table_and_methods_of_one_family_have_different_hashes():
    rate, rows = ev.mean(D.binary("y")), {"y": [0, 1, 1], "arm": [0, 1, 1]}
    table = ev.without_privacy(ev.estimate(rate.by(arm=[0, 1])), {D: rows})
    values = [table, *table, rate, rate.private(COST), rate.at_most, rate.at_least]
    assert len({Snapshot(each).hash for each in values}) == len(values)
