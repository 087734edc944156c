"""Every public name has a complete NumPy-style docstring."""

import builtins
import functools
import inspect
import re

import attrs
import pytest

import evalgebra as ev
from evalgebra import testing
from tests.test_public_api import CONSTRUCTED, INTERNAL

EXPORTS = {name: getattr(ev, name) for name in ev.__all__}
EXPORTS |= {f"testing.{name}": getattr(testing, name) for name in testing.__all__}
CLASSES = {name: value for name, value in EXPORTS.items() if inspect.isclass(value)}
CONSTRUCTORS = CONSTRUCTED | {"Continuous", "Ranges"}


def members(kinds):
    """The library's public members of these kinds, each under the first class that has it."""
    found = {}
    for name, cls in CLASSES.items():
        for member in dir(cls):
            value = inspect.getattr_static(cls, member)
            owner = next(base for base in cls.__mro__ if member in vars(base))
            is_public = member[0] != "_" and f"{name}.{member}" not in INTERNAL
            if is_public and owner.__module__.startswith("evalgebra") and isinstance(value, kinds):
                found.setdefault((owner, member), (f"{name}.{member}", getattr(cls, member)))
    return dict(found.values())


FUNCTIONS = {name: value for name, value in EXPORTS.items() if inspect.isfunction(value)}
FUNCTIONS |= {
    name: method
    for name, method in members((type(members), classmethod, staticmethod)).items()
    # On a private or derived expression, .private exists only to explain the mistake.
    if inspect.signature(method).return_annotation != "NoReturn"
}
PROPERTIES = members((property, functools.cached_property))


def section(value, title):
    found = re.search(rf"^{title}\n-+\n(.*?)(?=^\w[\w ]*\n-+$|\Z)", docstring(value), re.M | re.S)
    return found[1] if found else ""


def docstring(value):
    return inspect.getdoc(value) or ""


def entries(text):
    """The names in a section that have a description indented under them."""
    heads = re.findall(r"^(\S.*?)(?: : .*)?\n {4}\S", text, re.M)
    return {name.strip().lstrip("*") for head in heads for name in head.split(",")}


def parameters(value):
    names = inspect.signature(value).parameters
    return {name for name in names if name != "self" and name[0] != "_"}


@pytest.mark.parametrize("name", [*FUNCTIONS, *sorted(CONSTRUCTORS)])
def test_every_parameter_is_described_and_no_other(name):
    value = FUNCTIONS.get(name) or CLASSES[name]
    assert docstring(value)
    assert entries(section(value, "Parameters")) == parameters(value)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_result_is_described(name):
    returns_a_value = inspect.signature(FUNCTIONS[name]).return_annotation != "None"
    assert bool(section(FUNCTIONS[name], "Returns").strip()) == returns_a_value


@pytest.mark.parametrize("name", CLASSES)
def test_every_class_has_its_own_docstring_which_lists_its_fields(name):
    cls = CLASSES[name]
    assert vars(cls).get("__doc__")
    fields = attrs.fields(cls) if attrs.has(cls) else ()
    public = {each.name for each in fields if each.name[0] != "_" and not each.inherited}
    described = entries(section(cls, "Attributes")) | entries(section(cls, "Parameters"))
    assert {each for each in public - described if f"{name}.{each}" not in INTERNAL} == set()


@pytest.mark.parametrize("name", PROPERTIES)
def test_every_property_has_a_docstring(name):
    assert docstring(PROPERTIES[name])


@pytest.mark.parametrize("name", [*FUNCTIONS, *PROPERTIES])
def test_every_library_class_that_is_returned_is_exported(name):
    value = FUNCTIONS.get(name) or PROPERTIES[name]
    function = getattr(value, "fget", None) or getattr(value, "func", value)
    exported = [*EXPORTS.values(), *vars(builtins).values()]
    for word in re.findall(r"\w+", function.__annotations__.get("return", "")):
        returned = function.__globals__.get(word)
        if inspect.isclass(returned) and returned.__module__.startswith("evalgebra"):
            assert returned in exported
