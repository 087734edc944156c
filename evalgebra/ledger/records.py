"""Write and read the bodies of records. They hold only noisy values and public nodes (queries)."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import attrs

from evalgebra.algebra.codec import Json, decode, encode
from evalgebra.algebra.method_versions import METHOD_VERSION, versioned_nodes
from evalgebra.algebra.nodes import dump, without_aliases
from evalgebra.algebra.question_nodes import Question, unit_of
from evalgebra.algebra.releases import FunctionFailed, Observed, ObservedValue, Release, Source
from evalgebra.algebra.results.result import Result, numbers
from evalgebra.data.dataset import slice_name
from evalgebra.errors import LedgerError
from evalgebra.ledger.storage import LEDGER_FORMAT, Record, Transaction
from evalgebra.ledger.tolerances import agrees
from evalgebra.privacy.costs import Cost, check_cost
from evalgebra.privacy.loss import Loss
from evalgebra.privacy.mechanisms import Calibration
from evalgebra.privacy.population_regions import EVERYONE, AxisRange, Region
from evalgebra.stats.arrays import Floats, floats

VectorOrFailure: TypeAlias = Floats | FunctionFailed
"""A noisy vector, or the failure of the user's function that should have produced it."""

VERSION_FIELD = "method_version"
"""A field of the first record and of each fixed-sample result. If absent, the version is 1."""


def first_record_body(budget: Cost, simulated: bool) -> Json:
    body = {"format": LEDGER_FORMAT, "budget": encode(budget), "simulated": simulated}
    return body | {VERSION_FIELD: METHOD_VERSION}


def read_first_record(ledger: Transaction) -> tuple[Cost, bool]:
    """The ledger's budget, and whether its noise is seeded."""
    if (record := ledger.find("opening", "")) is None:
        raise LedgerError("the ledger has lost its first record; run `evalgebra audit`")
    budget: Any = decode(record.body["budget"])
    return check_cost(budget), record.body["simulated"]


def check_first_record(ledger: Transaction, budget: Cost, simulated: bool, path: object) -> None:
    """Refuse a ledger that has another budget, or that would mix seeded and secure noise."""
    recorded_budget, recorded_simulated = read_first_record(ledger)
    if recorded_budget != budget:
        unspent = ledger.latest("release") is None
        advice = ". It holds no release yet, so it can also be deleted" if unspent else ""
        raise LedgerError(
            f"the ledger {path} has the budget {recorded_budget}, and a budget cannot be changed; "
            f"open it with that one, not {budget}{advice}"
        )
    if recorded_simulated != simulated:
        raise LedgerError(
            f"the ledger {path} holds {'simulated' if recorded_simulated else 'real'} releases, "
            "and seeded noise never shares a ledger with real noise; use another file"
        )


def refusal_body(refused: Iterable[Release], reason: str | None) -> Json:
    return {"releases": list(map(repr, refused)), "reason": reason}


def implied_fields(release: Release, budget: Cost) -> dict[str, Json]:
    """The fields of a release's record that follow from its query."""
    tempering_powers, noises, biases = zip(*release.coordinates, strict=True)
    price = release.calibration.price(budget) or ()
    return {
        "text": repr(release),
        "slices": slice_names(release),
        "unit": unit_of([release]),
        "people": encode(release.charged_regions),
        "sensitivity": list(release.statistic.sensitivities),
        "proved": release.statistic.proved,
        "mechanism": {
            "law": release.law,
            "cost": encode(release.cost),
            "parts": release.calibration.parts,
        },
        "scale": [noise.scale for noise in noises],
        "power": list(tempering_powers),
        "bias": list(biases),
        "charge": [str(amount) for amount in price],
    }


def release_body(release: Release, budget: Cost, output: VectorOrFailure) -> Json:
    body = {"query": dump(release)} | implied_fields(release, budget)
    if isinstance(output, FunctionFailed):
        return body | {"failure": str(output)}
    return body | {"noisy": output.tolist()}


def read_output(record: Record, release: Release) -> VectorOrFailure:
    body = record.body
    expected = [[c.power, c.noise.scale] for c in release.coordinates]
    recorded = [list(pair) for pair in zip(body["power"], body["scale"], strict=True)]
    if not agrees(recorded, expected):
        raise LedgerError(f"record {record.number} has other noise than {release!r} calls for")
    return FunctionFailed(body["failure"]) if "failure" in body else floats(body["noisy"])


def read_calibration(body: Json) -> Calibration:
    cost: Any = decode(body["mechanism"]["cost"])
    return Calibration(cost, body["mechanism"]["law"], body["mechanism"]["parts"])


def read_charges(body: Json) -> Iterator[tuple[Region, Calibration]]:
    """Each region that a release is charged to, with its cost. The query is not rebuilt."""
    people: Any = decode(body["people"])
    calibration = read_calibration(body)
    for dataset, batch, ranges in people:
        yield Region(dataset, batch, tuple(map(AxisRange._make, ranges))), calibration


def loss_by_slice(releases: Iterable[tuple[Iterable[str], Calibration]]) -> dict[str, Loss]:
    charges: defaultdict[str, list[tuple[Region, Calibration]]] = defaultdict(list)
    for names, calibration in releases:
        for name in names:
            charges[name].append((EVERYONE, calibration))
    return {name: Loss(each) for name, each in charges.items()}


def slice_names(release: Release) -> list[str]:
    return [slice_name(each) for each in release.statistic.slices]


def run_body(questions: Sequence[Question[Result]], results: Sequence[Result] | None) -> Json:
    """The record of a run. A run that failed after its charge has no results."""
    bodies = None if results is None else list(map(_result_body, questions, results))
    return {"queries": [dump(question) for question in questions], "results": bodies}


def _result_body(question: Question[Result], result: Result) -> Json:
    # Display names from .alias() are not stored, so use the row names that an audit will derive.
    if (unaliased := without_aliases(question)) is not question:
        result = unaliased.answer(attrs.evolve(result._origin, question=unaliased))
    if versioned_nodes(question):
        return numbers(result) | {VERSION_FIELD: METHOD_VERSION}
    return numbers(result)


def observed(question: Question[Result], outputs: Mapping[Release, VectorOrFailure]) -> Observed:
    values: dict[Source, ObservedValue] = {}
    for release in question.releases:
        if isinstance(output := outputs[release], FunctionFailed):
            raise output
        values[release] = release.observe(output)
    return values
