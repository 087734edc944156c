"""Parse a whole study file, on its own or under a policy."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from evalgebra.algebra.expressions import Analysis
from evalgebra.algebra.question_nodes import unit_of
from evalgebra.algebra.study_file_schema import (
    BOOLEAN,
    COST,
    FORMS,
    LIST,
    NUMBER,
    REFERABLE_SECTIONS,
    TABLE,
    TEST,
    TEXT,
    WHOLE,
    ValueType,
)
from evalgebra.errors import SpecError
from evalgebra.privacy.costs import Cost
from evalgebra.runtime.data_binding import refuse_repeated_files
from evalgebra.runtime.evaluator import Evaluator
from evalgebra.spec.data_files import DatasetFiles, all_sources
from evalgebra.spec.parser.costs_and_distributions import read_cost
from evalgebra.spec.parser.datasets import (
    DIFFERS_FROM_POLICY,
    check_same_datasets,
    check_same_path,
    read_datasets,
    read_ledger_path,
)
from evalgebra.spec.parser.expressions import Expressions
from evalgebra.spec.parser.planning import read_planning
from evalgebra.spec.parser.slices_and_columns import SlicesAndColumns
from evalgebra.spec.parser.toml_table import TomlTable
from evalgebra.spec.study_settings import MonitorSettings, next_batch_test
from evalgebra.spec.toml_syntax import STUDY_FORMAT, sections

if TYPE_CHECKING:
    from evalgebra.spec.policy import Policy

MAX_ENTRIES = 10_000

_TOP_LEVEL_KEYS = {"format": WHOLE, "budget": COST, "ledger": TEXT, "hypotheses": LIST, "run": LIST}
_TOP_LEVEL_KEYS |= {"strict": BOOLEAN, "title": TEXT, "allocate": TABLE}
_MONITOR = {"of": TEST, "level": NUMBER, "restarts": BOOLEAN, "entry": TEXT, "follow_up": NUMBER}


def read_study(
    document: Mapping[str, Any], path: Path, policy: Policy | None = None
) -> dict[str, Any]:
    """Check a parsed study file, and return the arguments of `Study`."""
    study = _top_level(document, has_policy=policy is not None)
    if policy is None:
        budget, files = read_cost(study.table("budget")), read_datasets(study, path.parent)
        # This reads the disk, which a study under a policy must not probe, so there it waits.
        for name, each in files.items():
            with study.table("datasets").locating_errors(name, "batches"):
                refuse_repeated_files(each.sources)
    else:
        _check_same_as_policy(study, path.parent, policy)
        budget, files = policy.budget, dict(policy._files)
    data = SlicesAndColumns(study, files, {} if policy is None else policy._codebooks)
    expressions = Expressions(study, data)
    monitors = {
        e.name: _monitor_settings(e, expressions, files, budget) for e in study.entries("monitors")
    }
    to_run = expressions.to_run()
    with study.locating_errors("datasets"):
        analyses = [*to_run.values(), *(settings.test for settings in monitors.values())]
        # This raises if the releases protect different units.
        unit_of(release for each in analyses for release in each._question.releases)
    if policy is not None:
        _check_allowed(study, policy, to_run, monitors)
    return {
        "budget": budget,
        "expressions": to_run,
        "data": all_sources(files),
        "ledger": read_ledger_path(study, path) if policy is None else policy.ledger,
        "title": study.values.get("title"),
        "_monitors": monitors,
        "_planning": read_planning(study, data, to_run),
        "_strict": study.values.get("strict", False),
    }


def _top_level(document: Mapping[str, Any], has_policy: bool) -> TomlTable:
    top_keys = ["hypotheses", "run", "strict", "title"]
    if not has_policy:
        top_keys += ["budget", "ledger"]
    study = TomlTable.of_file(document, STUDY_FORMAT, *top_keys)
    for key in study.given("codebook", "cap"):
        raise study.error("this belongs in a policy file, which is given as --policy", key)
    tables = {s: ValueType(f"tables with names, written [{s}.NAME]", (dict,)) for s in sections()}
    study.check(_TOP_LEVEL_KEYS | tables).require(format=STUDY_FORMAT)
    if "title" in study and not study["title"].strip():
        raise study.error("write a title, or remove this key; it must not be blank", "title")
    if not has_policy and "budget" not in study:
        advice = "write budget = { epsilon = 1 } above the first [table]"
        if "datasets" not in study:
            advice = f"give --policy if the study was written for one, or else {advice}"
        raise study.missing("budget", advice)
    if sum(len(study.table(section).values) for section in tables) > MAX_ENTRIES:
        raise SpecError(f"a study may have at most {MAX_ENTRIES:,} entries; split it in two")
    return study


def _check_same_as_policy(study: TomlTable, folder: Path, policy: Policy) -> None:
    if "budget" in study and read_cost(study.table("budget")) != policy.budget:
        raise study.error(DIFFERS_FROM_POLICY, "budget")
    if "ledger" in study:
        check_same_path(study, "ledger", folder, policy.ledger)
    check_same_datasets(study, folder, policy._files)


def _check_allowed(
    study: TomlTable,
    policy: Policy,
    to_run: Mapping[str, Analysis],
    monitors: Mapping[str, MonitorSettings],
) -> None:
    """Refuse now what a run under the policy would refuse later, and name the entry at fault."""
    # Only tests and results can be run. A quantity is checked through those that use it.
    for section in ("tests", *(each for each in FORMS if each not in REFERABLE_SECTIONS)):
        for entry in study.entries(section):
            releases = to_run[entry.name]._question.releases if entry.name in to_run else ()
            with entry.locating_errors():
                policy._check_codebooks(releases)
                policy._check_has_files(releases)
    for entry in study.entries("monitors"):
        with entry.locating_errors():
            settings = monitors[entry.name]
            windows = policy._codebooks[settings.dataset.name].entry_windows(
                settings.entry, count=1
            )
            monitor = settings.monitor(Evaluator({}, policy.budget))
            policy._check_codebooks(next_batch_test(monitor, windows).releases)


def _monitor_settings(
    entry: TomlTable, expressions: Expressions, files: Mapping[str, DatasetFiles], budget: Cost
) -> MonitorSettings:
    test = expressions.resolve(entry.check(_MONITOR), "of", TEST)
    options = files[MonitorSettings(test).dataset.name].options
    settings = MonitorSettings(
        test, options=options, **entry.given("level", "restarts", "entry", "follow_up")
    )
    with entry.locating_errors():
        settings.monitor(Evaluator({}, budget))  # only for its checks
    return settings
