"""Parse a whole study file, on its own or under a policy."""

from __future__ import annotations

from collections.abc import Container, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from evalgebra import _checks
from evalgebra.algebra.expressions import Analysis, Expression, RawExpression
from evalgebra.algebra.question_nodes import unit_of
from evalgebra.algebra.results.result import Result
from evalgebra.algebra.study_file_forms import (
    BOOLEAN,
    BUILDING_BLOCKS,
    COST,
    FORMS,
    LIST,
    NUMBER,
    TABLE,
    TEST,
    TEXT,
    WHOLE,
    ValueType,
)
from evalgebra.errors import SpecError
from evalgebra.inference.budget_shares import Paper, allocate
from evalgebra.privacy.costs import Cost
from evalgebra.runtime.evaluator import Evaluator
from evalgebra.spec.data_files import all_sources
from evalgebra.spec.parser.costs_and_distributions import read_cost
from evalgebra.spec.parser.datasets import (
    DIFFERS_FROM_POLICY,
    check_batches,
    check_path,
    check_repeated,
    read_datasets,
)
from evalgebra.spec.parser.expressions import Expressions
from evalgebra.spec.parser.paths import read_path
from evalgebra.spec.parser.planning import read_planning
from evalgebra.spec.parser.slices_and_columns import Declarations
from evalgebra.spec.parser.toml_table import TomlTable
from evalgebra.spec.study_settings import MonitorSettings, next_batch_test
from evalgebra.spec.toml_syntax import STUDY_FORMAT, sections

if TYPE_CHECKING:
    from evalgebra.spec.policy import Policy

MAX_ENTRIES = 10_000

_TOP = {"format": WHOLE, "budget": COST, "ledger": TEXT, "hypotheses": LIST, "run": LIST}
_TOP |= {"strict": BOOLEAN, "title": TEXT, "allocate": TABLE}
_ALLOCATE = {"cost": COST, "weights": ValueType("a table such as { survival = 2 }", (dict,))}
_MONITOR = {"of": TEST, "level": NUMBER, "restarts": BOOLEAN, "entry": TEXT, "follow_up": NUMBER}


def read_study(
    document: Mapping[str, Any], path: Path, policy: Policy | None = None
) -> dict[str, Any]:
    """Check a parsed study file, and return the arguments of `Study`."""
    own_keys = ("budget", "ledger") if policy is None else ()
    top = TomlTable.top(document, "format", "hypotheses", "run", "strict", "title", *own_keys)
    study = _check_top_level(top, needs_budget=policy is None)
    if policy is None:
        budget, files = read_cost(study.table("budget")), read_datasets(study, path.parent)
        check_batches(study, files)
    else:
        _check_repeated(study, path.parent, policy)
        budget, files = policy.budget, dict(policy._files)
    data = Declarations(study, files, {} if policy is None else policy._codebooks)
    expressions = Expressions(study, data)
    monitors = {
        e.name: _monitor_settings(e, expressions, data, budget) for e in study.entries("monitors")
    }

    results = {e.name: expressions.built["tests"][e.name] for e in study.entries("tests")}
    for entry, expression in expressions.results():
        if results.setdefault(entry.name, expression) is not expression:
            raise entry.error("another test or result has this name; rename one")
    paper = _allocated(study, results, expressions.named) if "allocate" in study else None
    results |= paper or {}
    chosen = (
        _listed_results(study, results)
        if "run" in study
        else _default_results(study, results, expressions.uses["tests"])
    )
    if paper is not None:
        chosen = paper.among(chosen)
    with study.locating_errors("datasets"):
        analyses = [*chosen.values(), *(settings.test for settings in monitors.values())]
        unit_of(release for each in analyses for release in each._question.releases)

    if policy is not None:
        _check_allowed(study, policy, chosen, monitors)
        ledger = policy.ledger
    elif "ledger" in study:
        ledger = read_path(study, "ledger", path.parent)
    else:
        ledger = path.with_suffix(".ledger")
    return {
        "budget": budget,
        "expressions": chosen,
        "data": all_sources(files),
        "ledger": ledger,
        "title": study.values.get("title"),
        "_monitors": monitors,
        "_planning": read_planning(study, data, chosen),
        "_strict": study.values.get("strict", False),
    }


def _check_repeated(study: TomlTable, folder: Path, policy: Policy) -> None:
    if "budget" in study and read_cost(study.table("budget")) != policy.budget:
        raise study.error(DIFFERS_FROM_POLICY, "budget")
    if "ledger" in study:
        check_path(study, "ledger", folder, policy.ledger)
    check_repeated(study, folder, policy._files)


def _check_allowed(
    study: TomlTable,
    policy: Policy,
    chosen: Mapping[str, Analysis],
    monitors: Mapping[str, MonitorSettings],
) -> None:
    """Refuse now what the policy's curator would refuse later, and name the entry at fault."""
    for section in ("tests", *(each for each in FORMS if each not in BUILDING_BLOCKS)):
        for entry in study.entries(section):
            releases = chosen[entry.name]._question.releases if entry.name in chosen else ()
            with entry.locating_errors():
                policy._check_codebooks(releases)
                policy._check_has_files(releases)
    for entry in study.entries("monitors"):
        with entry.locating_errors():
            settings = monitors[entry.name]
            windows = policy._codebooks[settings.dataset.name].windows(settings.entry, 1)
            monitor = settings.monitor(Evaluator({}, policy.budget))
            policy._check_codebooks(next_batch_test(monitor, windows).releases)


def _check_top_level(study: TomlTable, needs_budget: bool) -> TomlTable:
    tables = {s: ValueType(f"tables with names, written [{s}.NAME]", (dict,)) for s in sections()}
    study.check_format(STUDY_FORMAT)
    for key in study.given("codebook", "cap"):
        raise study.error("this belongs in a policy file, which is given as --policy", key)
    study.check(_TOP | tables).require(format=STUDY_FORMAT)
    if "title" in study and not study["title"].strip():
        raise study.error("write a title, or remove this key; it must not be blank", "title")
    if needs_budget:
        if not study.given("budget", "datasets"):
            raise study.error(
                "this key is missing; give --policy if the study was written for one, or else "
                "write budget = { epsilon = 1 } above the first [table]",
                "budget",
            )
        study.require(budget="{ epsilon = 1 }")
    if sum(len(study.table(section).values) for section in tables) > MAX_ENTRIES:
        raise SpecError(f"a study may have at most {MAX_ENTRIES:,} entries; split it in two")
    return study


def _monitor_settings(
    entry: TomlTable, expressions: Expressions, data: Declarations, budget: Cost
) -> MonitorSettings:
    test = expressions.resolve(entry.check(_MONITOR), "of", TEST)
    options = data.files[MonitorSettings(test).dataset.name].options
    settings = MonitorSettings(
        test, options=options, **entry.given("level", "restarts", "entry", "follow_up")
    )
    with entry.locating_errors():
        settings.monitor(Evaluator({}, budget))  # only for its checks
    return settings


def _allocated(
    study: TomlTable, results: Mapping[str, Analysis], named: Container[tuple[str, str]]
) -> Paper[str]:
    """Divide the total cost among the results that will be run and have no cost of their own."""
    entry = study.table("allocate").check(_ALLOCATE)
    if "run" in study:
        to_run = {name: study.find("run", results, "result", name) for name in study.names("run")}
    else:
        to_run = {name: each for name, each in results.items() if ("tests", name) not in named}
    raw = {name: each for name, each in to_run.items() if isinstance(each, RawExpression)}
    if not raw:
        raise entry.error("remove this, or add a result that has no cost of its own")
    if "cost" not in entry:
        raise entry.error("this key is missing; add cost = { epsilon = 1 } or the like", "cost")
    cost, weights = read_cost(entry.table("cost")), entry.table("weights").check_values(NUMBER)
    for name, weight in weights.values.items():
        weights.find(name, raw, "result that shares the total and is called", name)
        with weights.locating_errors(name):
            _checks.positive(weight, "a weight")
    with entry.locating_errors():
        return cast(Paper[str], allocate(raw, cost, weights.values))


def _listed_results(
    study: TomlTable, results: Mapping[str, Analysis]
) -> dict[str, Expression[Result]]:
    chosen = {}
    for name in study.names("run"):
        if not isinstance(result := study.find("run", results, "result", name), Expression):
            raise study.error(f"the test {name!r} is not private; give it a cost", "run")
        chosen[name] = result
    return chosen


def _default_results(
    study: TomlTable, results: Mapping[str, Analysis], parts: Mapping[str, list[str]]
) -> dict[str, Expression[Result]]:
    """Every private expression, apart from the tests that monitors run on batches."""

    def with_parts(names: Iterable[str]) -> set[str]:
        reached, pending = set(), list(names)
        while pending:
            if (name := pending.pop()) not in reached:
                reached.add(name)
                pending += parts.get(name, ())
        return reached

    runnable = {name: each for name, each in results.items() if isinstance(each, Expression)}
    used = with_parts(runnable)
    for entry in study.entries("tests"):
        if entry.name not in used and "allocate" not in study:
            raise entry.error(
                "is not private, and is part of no private test; give it or its quantity a cost, "
                "as in cost = { epsilon = 1 }"
            )
    monitored = with_parts(entry["of"] for entry in study.entries("monitors"))
    return {name: each for name, each in runnable.items() if name not in monitored}
