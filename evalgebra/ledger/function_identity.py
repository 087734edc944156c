"""Give each user-supplied function the fingerprint that identifies it in a ledger.

A fingerprint is the user's ``version=``, or else a keyed hash, written ``<scheme>_<hash>``. The
scheme identifies the secret key and the version of Python. An "older" hash has another scheme or
none, and cannot be compared with the function. A record with an older hash is reused, with a
warning, if it matches in everything else.
"""

from __future__ import annotations

import hmac
import re
import secrets
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, cast

import attrs

from evalgebra import _checks
from evalgebra.algebra.e_value_nodes import Term
from evalgebra.algebra.nodes import N, Node, children, load, rewrite, walk
from evalgebra.algebra.releases import Release
from evalgebra.errors import LedgerError
from evalgebra.families.user.arguments import UserStatistic, user_statistics_in
from evalgebra.families.user.function import Function
from evalgebra.ledger.storage import Ledger
from evalgebra.sequential.e_process import Stream

_HASH = re.compile("([0-9a-f]{8}_)?[0-9a-f]{32}")


def fingerprint_functions(
    roots: Sequence[N], ledger: Ledger, *, create_secret_key: bool
) -> list[N]:
    """In questions or a monitor's term, replace each function's plain hash by its fingerprint."""
    given = _functions_in(*roots)
    if not any(function.contents for function in given):
        return list(roots)
    saved_key = ledger.secret_key()
    key = saved_key or secrets.token_bytes(32)
    keyed: list[Any] = [_with_functions(root, lambda f: _with_keyed_hash(f, key)) for root in roots]
    # The ledger looks up a monitor by its whole term, and a question by each of its releases.
    is_monitor = isinstance(roots[0], Term)
    releases = [each for each in walk(keyed, children) if isinstance(each, Release)]
    wanted: Sequence[Node] = keyed if is_monitor else releases
    recorded = _recorded(ledger, "monitor" if is_monitor else "release", _scheme(key))
    if saved_key is None and ledger.secret_key():
        # Another run has just made the key, so the records just read may be hashed under it.
        return fingerprint_functions(roots, ledger, create_secret_key=False)
    matches = _older_records(wanted, recorded, _scheme(key), set(given))
    unmatched = _functions_in(*(each for each in wanted if each not in matches))
    for function in unmatched:
        if function.contents and isinstance(reason := function.contents.snapshot, str):
            raise ValueError(
                f"the function {function.name!r} holds a value that cannot be hashed ({reason}); "
                'pass version="1", and change the version whenever the function changes'
            )
    if saved_key is None and create_secret_key and any(function.contents for function in unmatched):
        ledger.create_secret_key()
        return fingerprint_functions(roots, ledger, create_secret_key=False)
    if is_monitor:
        keyed = [
            _with_recorded_fingerprints(term, matches[term]) if term in matches else term
            for term in keyed
        ]
    elif matches:
        keyed = [
            rewrite(root, lambda v: matches.get(v, v) if isinstance(v, Release) else v)
            for root in keyed
        ]
    for new, old in matches.items():
        _checks.warn(_warning(new, old))
    return keyed


def check_unchanged(releases: Iterable[Release]) -> None:
    for function in set(_functions_in(*releases)):
        if function.has_changed():
            _checks.warn(
                f"a value that the function {function.name!r} holds has changed since the leaf was "
                "built, and the ledger identifies the function as it was then. If the change "
                "matters, build the leaf again; if not, as with a cache, version= turns this check "
                "off"
            )


def _functions_in(*roots: Node) -> list[Function]:
    return [each.function for root in roots for each in user_statistics_in(root)]


def _scheme(key: bytes) -> str:
    return hmac.new(key, f"2 {sys.implementation.cache_tag}".encode(), "sha256").hexdigest()[:8]


def _with_keyed_hash(function: Function, key: bytes) -> Function:
    if function.contents is None:
        return function
    snapshot = function.contents.snapshot
    unkeyed = function.fingerprint if isinstance(snapshot, str) else snapshot.hash
    text = ascii([function.name, unkeyed])
    digest = hmac.new(key, text.encode(), "sha256").hexdigest()[:32]
    return attrs.evolve(function, fingerprint=f"{_scheme(key)}_{digest}")


def _with_functions(root: N, change: Callable[[Function], Function]) -> N:
    return rewrite(root, lambda value: change(value) if isinstance(value, Function) else value)


def _without_fingerprints(root: N) -> N:
    return _with_functions(root, lambda function: Function(function.name, ""))


def _is_older(fingerprint: str, scheme: str) -> bool:
    return bool(_HASH.fullmatch(fingerprint)) and not fingerprint.startswith(f"{scheme}_")


def _recorded(ledger: Ledger, kind: str, scheme: str) -> list[Node]:
    """The ledger's monitored terms or releases that call a function, if any has an older hash."""
    with ledger.transaction(write=False) as transaction:
        rows = transaction.select("kind = ? AND instr(body, '\"Function\"') ORDER BY number", kind)
        queries = [record.body["query"] for record in rows]
    functions = (row["function"] for query in queries for row in query if "function" in row)
    if not any(_is_older(each["fingerprint"], scheme) for each in functions):
        return []
    return [load(q, Stream).term if kind == "monitor" else load(q, Release) for q in queries]


def _older_records(
    wanted: Sequence[Node], recorded: Iterable[Node], scheme: str, given: set[Function]
) -> Mapping[Node, Node]:
    """Map each unrecorded node to the recorded node that differs from it only in older hashes."""
    functions = {each: set(_functions_in(each)) for each in recorded}
    unchecked = {f for each in functions.values() for f in each if _is_older(f.fingerprint, scheme)}
    older: dict[Node, list[Node]] = {}
    for each in functions:
        if functions[each] & unchecked:
            older.setdefault(_without_fingerprints(each), []).append(each)
    matches: dict[Node, Node] = {}
    for new in [each for each in wanted if older and each not in functions]:
        ours = set(_functions_in(new))
        versioned = {function for function in ours if function.contents is None}
        candidates = [
            old
            for old in older.get(_without_fingerprints(new), [])
            if versioned <= functions[old] and functions[old] - ours <= unchecked
        ]
        # An old pickle still has the hash that its ledger recorded.
        candidates = [old for old in candidates if functions[old] <= given] or candidates
        if len(candidates) > 1 or (candidates and candidates[0] in matches.values()):
            raise _ambiguous(new, candidates)
        if candidates:
            matches[new] = candidates[0]
    return matches


def _with_recorded_fingerprints(term: N, recorded: Node) -> N:
    """Give a monitor's term its recorded fingerprints, so that the monitor resumes."""
    ours, theirs = user_statistics_in(term), user_statistics_in(recorded)
    fingerprints = {_without_fingerprints(each): each.function.fingerprint for each in theirs}
    if not len(ours) == len(theirs) == len(fingerprints):
        raise _ambiguous(term, [recorded])

    def renamed(value: object) -> object:
        if not isinstance(value, UserStatistic):
            return value
        fingerprint = fingerprints[_without_fingerprints(value)]
        function = attrs.evolve(value.function, fingerprint=fingerprint)
        return attrs.evolve(cast(Any, value), function=function)

    return rewrite(term, renamed)


def _versions(root: Node) -> str:
    """The ``version=`` arguments that would give a node's functions these fingerprints."""
    functions = dict.fromkeys(_functions_in(root))
    return " and ".join(f'version="{f.fingerprint}" for {f.name!r}' for f in functions)


def _warning(new: Node, old: Node) -> str:
    # Python shows a repeated message once, so the text differs for each function.
    return (
        f"the ledger's record of {new!r} is reused, but the function could not be checked against "
        "it: the record was written by an older evalgebra, by another version of Python, or under "
        f"a lost key. If the function is unchanged, pass {_versions(old)}. If it has changed, "
        f'pass a new version, such as "{new.digest[:6]}", which is charged as a new release'
    )


def _ambiguous(new: Node, nodes: Sequence[Node]) -> LedgerError:
    return LedgerError(
        f"the ledger cannot tell which of its records, if any, is of {new!r}, since several "
        "functions share that name and their hashes cannot be checked. To choose a record (listed "
        f"oldest first), pass {'; or '.join(map(_versions, nodes))}. Any other version is charged "
        "as a new release. Nothing was charged"
    )
