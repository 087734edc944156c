"""A whole study, from its parsed text."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from evalgebra.algebra.expressions import Analysis, Expression
from evalgebra.algebra.forms import COST, LIST, NUMBER, TEST, TEXT, TRUTH, WHOLE, ValueType
from evalgebra.algebra.questions import unit_of
from evalgebra.algebra.results import Result
from evalgebra.errors import SpecError
from evalgebra.privacy.costs import Cost
from evalgebra.runtime.evaluator import Evaluator
from evalgebra.runtime.monitor import Monitor
from evalgebra.spec.reading.data import Declarations
from evalgebra.spec.reading.entry import Entry
from evalgebra.spec.reading.expressions import Expressions
from evalgebra.spec.reading.paths import read_path
from evalgebra.spec.reading.planning import read_planning
from evalgebra.spec.reading.values import read_cost
from evalgebra.spec.study import STUDY_FORMAT, Study, Watch
from evalgebra.spec.syntax import sections

MAX_ENTRIES = 10_000

_TOP = {"format": WHOLE, "budget": COST, "ledger": TEXT, "hypotheses": LIST, "run": LIST}
_MONITOR = {"of": TEST, "level": NUMBER, "restarts": TRUTH}


def read_study(document: Mapping[str, Any], path: Path) -> Study:
    study = _checked(Entry(document))
    budget = read_cost(study.table("budget"))
    data = Declarations(study, path.parent)
    expressions = Expressions(study, data)
    monitors = {e.name: _watch(e, expressions, data, budget) for e in study.entries("monitors")}

    results = {e.name: expressions.built["tests"][e.name] for e in study.entries("tests")}
    for entry, expression in expressions.results():
        if results.setdefault(entry.name, expression) is not expression:
            raise entry.mistake("another test or result has this name; rename one")
    parts = expressions.uses["tests"]
    chosen = _listed(study, results) if "run" in study else _by_default(study, results, parts)
    with study.blamed("datasets"):
        asked = [*chosen.values(), *(watch.test for watch in monitors.values())]
        unit_of(release for each in asked for release in each._question.releases)

    default = path.with_suffix(".ledger")
    ledger = read_path(study, "ledger", path.parent) if "ledger" in study else default
    planning = read_planning(study, data, chosen)
    return Study(budget, chosen, data.files, ledger, _monitors=monitors, _planning=planning)


def _checked(study: Entry) -> Entry:
    # The format comes first, since a later one may have keys that this one does not know.
    found = study.values.get("format", STUDY_FORMAT)
    if type(found) is int and found != STUDY_FORMAT:
        raise study.mistake(
            f"this version reads {STUDY_FORMAT}, not {found}; upgrade evalgebra", "format"
        )
    tables = {s: ValueType(f"tables with names, written [{s}.NAME]", (dict,)) for s in sections()}
    study.check(_TOP | tables)
    for key, example in (("format", STUDY_FORMAT), ("budget", "{ epsilon = 1 }")):
        if key not in study:
            advice = f"write {key} = {example} above the first [table]"
            raise study.mistake(f"this key is missing; {advice}", key)
    if sum(len(study.table(section).values) for section in tables) > MAX_ENTRIES:
        raise SpecError(f"a study may have at most {MAX_ENTRIES:,} entries; split it in two")
    return study


def _watch(entry: Entry, expressions: Expressions, data: Declarations, budget: Cost) -> Watch:
    test = expressions.referred(entry.check(_MONITOR), "of", TEST)
    settings = entry.given("level", "restarts")
    with entry.blamed():
        Monitor(test, Evaluator({}, budget), **settings)  # only for its checks
    return Watch(test, options=data.options[Watch(test).dataset.name], **settings)


def _listed(study: Entry, results: Mapping[str, Analysis]) -> dict[str, Expression[Result]]:
    chosen = {}
    for name in study.names("run"):
        if not isinstance(found := study.find("run", results, "result", name), Expression):
            raise study.mistake(f"the test {name!r} is not private; give it a cost", "run")
        chosen[name] = found
    return chosen


def _by_default(
    study: Entry, results: Mapping[str, Analysis], parts: Mapping[str, list[str]]
) -> dict[str, Expression[Result]]:
    """Everything private, apart from the tests that monitors run on batches."""

    def with_parts(names: Iterable[str]) -> set[str]:
        found, pending = set(), list(names)
        while pending:
            if (name := pending.pop()) not in found:
                found.add(name)
                pending += parts.get(name, ())
        return found

    runnable = {name: each for name, each in results.items() if isinstance(each, Expression)}
    used = with_parts(runnable)
    for entry in study.entries("tests"):
        if entry.name not in used:
            raise entry.mistake(
                "is not private, and is part of no private test; give it or its quantity a cost, "
                "as in cost = { epsilon = 1 }"
            )
    watched = with_parts(entry["of"] for entry in study.entries("monitors"))
    return {name: each for name, each in runnable.items() if name not in watched}
