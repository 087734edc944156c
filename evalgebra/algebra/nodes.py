"""Immutable nodes that are compared by structure, and walks over graphs of them.

A graph can be ten thousand nodes deep and can reuse a node many times, so nothing here recurses
through nodes, and each distinct node is visited once.
"""

from __future__ import annotations

import functools
import hashlib
import itertools
from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import Any, NamedTuple, TypeVar, cast, dataclass_transform

import attrs

from evalgebra.algebra.codec import Json, canonical, decode, encode_fields, register
from evalgebra.data.formula_tree import alias_of, with_alias

N = TypeVar("N", bound="Node")
V = TypeVar("V", bound=Hashable)


@dataclass_transform(frozen_default=True, eq_default=False, field_specifiers=(attrs.field,))
def node(cls: type[N]) -> type[N]:
    """Make a class a frozen node that the ledger can store."""
    register(cls)
    return attrs.frozen(eq=False, repr=False, slots=False)(cls)


@attrs.frozen(eq=False, repr=False, slots=False)
class Node:
    @functools.cached_property
    def digest(self) -> str:
        """A hash of the structure. For a release it is the identity in the ledger."""
        return hashlib.sha256(canonical(self.identity()).encode()).hexdigest()

    def identity(self) -> Json:
        """The JSON that the digest covers. A subclass may leave out the order of its operands."""
        return self._encoded

    @functools.cached_property
    def _encoded(self) -> Json:
        return encode_fields(self)

    @functools.cached_property
    def _children(self) -> tuple[Node, ...]:
        items: list[object] = []
        for field in attrs.fields(type(self)):
            value = getattr(self, field.name)
            items += value if isinstance(value, tuple) else [value]
        return tuple(item for item in items if isinstance(item, Node))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Node) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __reduce__(self) -> tuple[Callable[..., Node], tuple[object, ...]]:
        """Pickle the graph as a flat list, since a deep one would exceed the recursion limit."""

        def link(value: object) -> object:
            return _Link(value.digest) if isinstance(value, Node) else value

        nodes = walk([self], children)
        return _unflatten, ([(each.digest, type(each), _map_fields(each, link)) for each in nodes],)


class _Link(NamedTuple):
    digest: str


def _unflatten(rows: list[tuple[str, type[Node], dict[str, Any]]]) -> Node:
    built: dict[str, Node] = {}

    def resolve(value: object) -> object:
        return built[value.digest] if type(value) is _Link else value

    for digest, cls, fields in rows:
        built[digest] = cls(**{name: _map_value(value, resolve) for name, value in fields.items()})
    return built[rows[-1][0]]


def _map_value(value: object, change: Callable[[Any], object]) -> object:
    """Apply ``change`` throughout a field's value, from the inside out, stopping at nodes."""
    if type(value) is tuple:
        return tuple(_map_value(item, change) for item in value)
    if attrs.has(type(value)) and not isinstance(value, Node):
        value = type(value)(**_map_fields(cast(attrs.AttrsInstance, value), change))
    return change(value)


def _map_fields(value: attrs.AttrsInstance, change: Callable[[Any], object]) -> dict[str, Any]:
    """The arguments that rebuild a value, with ``change`` applied to its stored fields."""
    fields = {}
    for field in attrs.fields(type(value)):
        content = getattr(value, field.name)
        is_stored = field.metadata.get("stored", True)
        fields[field.alias] = _map_value(content, change) if is_stored else content
    return fields


def children(parent: Node) -> tuple[Node, ...]:
    return parent._children


def walk(roots: Iterable[V], below: Callable[[V], Iterable[V]]) -> Iterator[V]:
    """Yield each distinct node once, in post-order: children first, from left to right."""
    seen: set[V] = set()
    stack: list[tuple[V | None, Iterator[V]]] = [(None, iter(roots))]
    while stack:
        parent, pending = stack[-1]
        child = next(itertools.filterfalse(seen.__contains__, pending), None)
        if child is not None:
            seen.add(child)
            stack.append((child, iter(below(child))))
        else:
            stack.pop()
            if parent is not None:
                yield parent


def rewrite(root: N, change: Callable[[object], object], stop_at: tuple[type[Node], ...] = ()) -> N:
    """Rebuild a graph, with ``change`` applied to every node and to every value inside one.

    A node of a class in ``stop_at`` is passed to ``change`` as it stands, and is not entered.
    """
    built: dict[Node, object] = {}
    for each in walk([cast(Node, root)], lambda n: () if isinstance(n, stop_at) else children(n)):
        if isinstance(each, stop_at):
            built[each] = change(each)
            continue
        fields = _map_fields(each, lambda v: built[v] if isinstance(v, Node) else change(v))
        built[each] = change(type(each)(**fields))
    return cast(N, built[root])


def without_aliases(root: N) -> N:
    """The graph as a ledger stores it, without the display names that ``.alias()`` gives.

    A graph with no alias is returned as it is.
    """
    aliased = []

    def drop_alias(value: Any) -> object:
        if alias_of(value) is None:
            return value
        aliased.append(value)
        return with_alias(value, None)

    for each in walk([cast(Node, root)], children):
        _map_fields(each, drop_alias)
    return rewrite(root, drop_alias) if aliased else root


def dump(root: Node) -> Json:
    """A graph as a flat list, in which each node follows those that it refers to."""
    return [each._encoded for each in walk([root], children)]


def load(data: Json, kind: type[N]) -> N:
    """The inverse of `dump`. Building each node checks it again."""
    built: dict[str, Node] = {}
    last = None
    for row in data:
        last = decode(row, built)
        if not isinstance(last, Node):
            raise ValueError("a stored graph holds something that is not a node")
        built[last.digest] = last
    if not isinstance(last, kind):
        raise ValueError(f"a stored graph is not a {kind.__name__}")
    return last
