"""What the ledger's records say. Everything here is public: a query, or a value with its noise."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

from evalgebra.algebra.codec import Json, decode, encode
from evalgebra.algebra.method_versions import METHOD_VERSION, versioned_parts
from evalgebra.algebra.nodes import dump
from evalgebra.algebra.questions import Question, unit_of
from evalgebra.algebra.releases import FunctionFailed, Observed, Release, Seen, Source
from evalgebra.algebra.results.result import Result, numbers
from evalgebra.data.dataset import slice_name
from evalgebra.errors import LedgerError
from evalgebra.ledger.storage import LEDGER_FORMAT, Record, Transaction
from evalgebra.privacy.costs import Cost, check_cost
from evalgebra.privacy.loss import Loss
from evalgebra.privacy.mechanisms import Calibration
from evalgebra.privacy.regions import EVERYONE, AxisRange, Region
from evalgebra.stats.arrays import Floats, floats

Outcome: TypeAlias = Floats | FunctionFailed
"""A vector, or the failure of the caller's function that should have given it."""

_RELEASE = {"(key)", "query", "text", "slices", "unit", "people", "sensitivity", "proved"}
_RELEASE |= {"mechanism", "scale", "power", "bias", "charge"}

_OPENING = {"format", "budget", "simulated"}

VERSION = "method_version"
"""The field of the opening, and of each one-look result. Where it is absent, the version is 1."""
_COMPUTED = {"value", "low", "high", "pieces", "p", "log_p", "log_e", "indices"}
"""The fields of a result that a change of method can move."""

FIELDS = {
    "opening": [_OPENING, _OPENING | {VERSION}],
    "release": [_RELEASE | {"noisy"}, _RELEASE | {"failure"}],
    "run": [{"queries", "results"}],
    "refusal": [{"releases", "reason"}],
    "monitor": [{"(key)", "query"}],
    "update": [{"(topic)", "(key)", "key", "level", "wealth"}],
    "repeat": [{"(topic)", "(key)", "key"}],
}
"""The forms of each kind of record: its body's fields, and in brackets the columns it fills."""


def opening_body(budget: Cost, simulated: bool) -> Json:
    body = {"format": LEDGER_FORMAT, "budget": encode(budget), "simulated": simulated}
    return body | {VERSION: METHOD_VERSION}


def read_opening(ledger: Transaction) -> tuple[Cost, bool]:
    """The ledger's budget, and whether its noise is seeded."""
    if (record := ledger.find("opening", "")) is None:
        raise LedgerError("the ledger has lost its first record; run `evalgebra audit`")
    budget: Any = decode(record.body["budget"])
    return check_cost(budget), record.body["simulated"]


def derived(release: Release, budget: Cost) -> dict[str, Json]:
    """The fields of a release's record that follow from its query."""
    powers, noises, biases = zip(*release.coordinates, strict=True)
    price = release.calibration.price(budget) or ()
    return {
        "text": repr(release),
        "slices": slice_names(release),
        "unit": unit_of([release]),
        "people": encode(release.charged),
        "sensitivity": list(release.statistic.sensitivities),
        "proved": release.statistic.proved,
        "mechanism": {
            "law": release.law,
            "cost": encode(release.cost),
            "parts": release.calibration.parts,
        },
        "scale": [noise.scale for noise in noises],
        "power": list(powers),
        "bias": list(biases),
        "charge": [str(amount) for amount in price],
    }


def release_body(release: Release, budget: Cost, outcome: Outcome) -> Json:
    drawn = (
        {"failure": str(outcome)}
        if isinstance(outcome, FunctionFailed)
        else {"noisy": outcome.tolist()}
    )
    return {"query": dump(release)} | derived(release, budget) | drawn


def read_outcome(record: Record, release: Release) -> Outcome:
    body = record.body
    expected = [[c.power, c.noise.scale] for c in release.coordinates]
    if not agrees(
        [list(pair) for pair in zip(body["power"], body["scale"], strict=True)], expected
    ):
        raise LedgerError(f"record {record.number} has other noise than {release!r} calls for")
    return FunctionFailed(body["failure"]) if "failure" in body else floats(body["noisy"])


def read_calibration(body: Json) -> Calibration:
    cost: Any = decode(body["mechanism"]["cost"])
    return Calibration(cost, body["mechanism"]["law"], body["mechanism"]["parts"])


def read_charges(body: Json) -> Iterator[tuple[Region, Calibration]]:
    """Who bears a release and what it costs, without building its query."""
    people: Any = decode(body["people"])
    calibration = read_calibration(body)
    for dataset, batch, marks in people:
        yield Region(dataset, batch, tuple(map(AxisRange._make, marks))), calibration


def by_slice(releases: Iterable[tuple[Iterable[str], Calibration]]) -> dict[str, Loss]:
    """The releases on each named slice, added up."""
    charges: defaultdict[str, list[tuple[Region, Calibration]]] = defaultdict(list)
    for names, calibration in releases:
        for name in names:
            charges[name].append((EVERYONE, calibration))
    return {name: Loss(each) for name, each in charges.items()}


def slice_names(release: Release) -> list[str]:
    return [slice_name(each) for each in release.statistic.slices]


def run_body(questions: Sequence[Question[Result]], results: Sequence[Result] | None) -> Json:
    """A run. It has no results if it failed after the charge."""
    found = None if results is None else list(map(_result_body, questions, results))
    return {"queries": [dump(question) for question in questions], "results": found}


def _result_body(question: Question[Result], result: Result) -> Json:
    if versioned_parts(question):
        return numbers(result) | {VERSION: METHOD_VERSION}
    return numbers(result)


def moved_figures(stored: Json, derived: Json) -> list[str] | None:
    """Each recorded figure that differs, beside today's. None if anything else differs too, such as
    the confidence, the size or a table's terms, since no change of method explains that."""
    if stored.keys() != derived.keys() or len(stored.get("rows", ())) != len(
        derived.get("rows", ())
    ):
        return None
    moved = []
    for key, today in derived.items():
        if key == "rows":
            for row, todays_row in zip(stored[key], today, strict=True):
                if (in_row := moved_figures(row, todays_row)) is None:
                    return None
                moved += [f"for {row['term']}, {each}" for each in in_row]
        elif not agrees(stored[key], today, max(1e-12, _slack(key, derived))):
            if key not in _COMPUTED or not _is_numeric(stored[key], like=today):
                return None
            moved.append(f"{key} was recorded as {stored[key]}, and is now {today}")
    return moved


def _is_numeric(stored: Json, like: Json) -> bool:
    if isinstance(like, list):
        return isinstance(stored, list) and all(_is_numeric(each, each) for each in stored)
    return type(stored) in (int, float) or stored in (None, "inf", "-inf")


def agrees(stored: Json, derived: Json, slack: float = 1e-12) -> bool:
    """Equality of JSON, up to the last digits in which numerical libraries may differ."""
    if isinstance(stored, dict) and isinstance(derived, dict):
        return stored.keys() == derived.keys() and all(
            agrees(stored[key], derived[key], max(slack, _slack(key, derived))) for key in stored
        )
    if isinstance(stored, list) and isinstance(derived, list):
        pairs = zip(stored, derived, strict=False)
        return len(stored) == len(derived) and all(agrees(*pair, slack) for pair in pairs)
    if isinstance(stored, float) and isinstance(derived, float):
        return math.isclose(stored, derived, rel_tol=1e-7, abs_tol=slack)
    return isinstance(stored, bool) == isinstance(derived, bool) and bool(stored == derived)


def _slack(key: str, numbers: dict[str, Json]) -> float:
    """A logarithm or an interval's end may lie near 0, though it comes from large numbers."""
    if key.startswith("log_") or key == "peak":
        return 1e-7
    low, high = numbers.get("low"), numbers.get("high")
    if isinstance(low, float) and isinstance(high, float) and key not in ("confidence", "size"):
        return 1e-7 * (high - low)
    return 0


def observed(question: Question[Result], outcomes: Mapping[Release, Outcome]) -> Observed:
    """What a question sees of the recorded values."""
    seen: dict[Source, Seen] = {}
    for release in question.releases:
        if isinstance(outcome := outcomes[release], FunctionFailed):
            raise outcome
        seen[release] = release.observe(outcome)
    return seen
