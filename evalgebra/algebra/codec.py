"""The JSON form in which the ledger stores nodes and other frozen values.

A release's identity in the ledger is a hash of this form, so the form must never change. A class's
name is stored as its ``kind``, and its field names are the JSON keys. A field that holds its
default is left out, so a field can be added as long as its default keeps the old meaning. The form
is written by hand, so that no dependency can change it.
"""

from __future__ import annotations

import datetime as dt
import functools
import json
import math
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any, TypeAlias

import attrs

from evalgebra.data.columns import Binary, Bounded, Categorical, Numeric
from evalgebra.data.dataset import Dataset
from evalgebra.data.formula_tree import Derived
from evalgebra.data.grouping_columns import Classifier, Continuous, Ranges
from evalgebra.data.slice_filters import Between, Cohort, FairPart, Part, Where
from evalgebra.privacy.costs import RDP, ZCDP, ApproxDP, PureDP
from evalgebra.stats.betting.strategies import Bets

Json: TypeAlias = Any

UNSTORED = {"stored": False}
"""Metadata for a field that is not part of a value's identity, and is never written."""

_KINDS: dict[str, Callable[..., object]] = {
    "float": lambda value: float(value),
    "date": lambda value: dt.date.fromisoformat(value),
    "datetime": lambda value: dt.datetime.fromisoformat(value),
}


def register(*classes: type) -> None:
    """Allow `decode` to build these classes."""
    for cls in classes:
        if _KINDS.setdefault(cls.__name__, cls) is not cls:
            raise TypeError(f"the ledger already has a kind called {cls.__name__}")


def is_registered(cls: type) -> bool:
    return _KINDS.get(cls.__name__) is cls


register(Dataset, Where, Between, Part, Binary, Bounded, Categorical, Numeric)
register(Derived, FairPart, Cohort, Classifier, Ranges, Continuous)
register(RDP, ZCDP, PureDP, ApproxDP, Bets)


@functools.cache
def _stored_fields(cls: type[attrs.AttrsInstance]) -> tuple[attrs.Attribute[object], ...]:
    return tuple(field for field in attrs.fields(cls) if field.metadata.get("stored", True))


def encode_fields(value: attrs.AttrsInstance) -> dict[str, Json]:
    data: dict[str, Json] = {"kind": type(value).__name__}
    for field in _stored_fields(type(value)):
        content = getattr(value, field.name)
        if field.default is attrs.NOTHING or content != field.default:
            data[str(field.alias)] = encode(content)
    return data


def encode(value: object) -> Json:
    """A value as JSON. A node inside it is written as a reference to its digest."""
    if isinstance(value, float):
        return value if math.isfinite(value) else {"kind": "float", "value": str(value)}
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, tuple):
        return [encode(item) for item in value]
    if isinstance(value, dt.date):
        kind = "datetime" if isinstance(value, dt.datetime) else "date"
        return {"kind": kind, "value": value.isoformat()}
    if digest := getattr(value, "digest", None):
        return {"node": digest}
    cls = type(value)
    if not attrs.has(cls):
        raise TypeError(f"a {cls.__name__} cannot be written to the ledger")
    return encode_fields(value)  # type: ignore[arg-type]


def decode(data: Json, nodes: Mapping[str, object] = MappingProxyType({})) -> object:
    """The inverse of `encode`. It builds only registered classes, and refuses any other kind."""
    if isinstance(data, list):
        return tuple(decode(item, nodes) for item in data)
    if not isinstance(data, dict):
        return data
    if "kind" not in data:
        return nodes[data["node"]]
    if data["kind"] not in _KINDS:
        raise ValueError(f"the kind {data['kind']!r} is unknown to this version of evalgebra")
    fields = {key: decode(content, nodes) for key, content in data.items() if key != "kind"}
    return _KINDS[data["kind"]](**fields)


def canonical(data: Json) -> str:
    return json.dumps(data, sort_keys=True, separators=(",", ":"), allow_nan=False)
