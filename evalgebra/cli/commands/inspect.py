"""``evalgebra inspect``: exact counts for the custodian. It is not private, and writes nothing."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated, TypeAlias

import attrs
from typer import Argument

from evalgebra.algebra.quantity_wording import in_prose
from evalgebra.algebra.releases import statistic_of
from evalgebra.cli import console
from evalgebra.cli.arguments import AsJson, PolicyFile
from evalgebra.cli.command_output import CommandOutput, Exit, UsageError
from evalgebra.cli.loaded_study import LoadedStudy
from evalgebra.cli.option_hints import with_options_as_toml
from evalgebra.data.columns import Column
from evalgebra.data.dataset import Dataset, slice_name, table_of
from evalgebra.data.requested_sums import LifeTableCounts, PerCellRequest, Request
from evalgebra.errors import DataError
from evalgebra.spec.data_files import FileSource
from evalgebra.spec.policy import Policy, independent_of_study, requests_by_table
from evalgebra.spec.study import Study
from evalgebra.tables.codebook import tally_by_codebook
from evalgebra.tables.diagnostics.inspection import (
    Inspection,
    inspect_cells,
    inspect_columns,
    suggestions,
)
from evalgebra.tables.diagnostics.messages import message_of
from evalgebra.tables.diagnostics.warnings import collect_diagnostics, warn
from evalgebra.tables.tally import tally

_ColumnGroup: TypeAlias = tuple[Column, ...]
"""Columns that are read together. A row is used only if it has a value in all of them."""

_WARNING = (
    "NOT PRIVATE: these are exact counts, for the custodian alone. Do not share them, "
    "and do not fit bounds or tests to them."
)
_COUNT_LABELS = {
    "without_unit": "dropped for having no unit",
    "missing": "dropped as missing",
    "in_no_category": "dropped as in no category",
    "incomplete": "dropped because a column that is read with it has no value",
    "clamped_low": "clamped up to the lower bound",
    "clamped_high": "clamped down to the upper bound",
}


def inspect_data(
    path: Annotated[
        Path | None,
        Argument(metavar="[STUDY]", readable=False, help="It is optional with --policy."),
    ] = None,
    policy_path: PolicyFile = None,
    as_json: AsJson = False,
) -> CommandOutput:
    """Count what is dropped or clamped, and check a codebook. NOT PRIVATE."""
    if path is not None:
        loaded = LoadedStudy.load(path, policy_path)
        study, policy = loaded.study, loaded.policy
    elif policy_path is not None:
        policy = Policy.load(policy_path)
        study = Study(policy.budget, {}, policy._data)
    else:
        raise UsageError("give a STUDY, or --policy FILE, or both")
    asked = [*study.expressions.values(), *(settings.test for settings in study.monitors.values())]
    groups_by_table: dict[Dataset, dict[_ColumnGroup, None]] = {table: {} for table in study.data}
    for source in (source for each in asked for source in each._question.sources):
        for group in statistic_of(source).column_groups:
            groups_by_table.setdefault(table_of(group[0].dataset), {})[group] = None
    requests = requests_by_table(release for each in asked for release in each._question.releases)
    lines, tables, code = [_WARNING], {}, Exit.OK
    for table, groups in groups_by_table.items():
        output = CommandOutput(["  No file is given."])
        if table in study.data:
            with console.progress("Reading"):
                output = _inspect_table(
                    table, study.data[table], policy, [*groups], requests.get(table, [])
                )
        lines += ["", slice_name(table), *output.lines]
        tables[slice_name(table)], code = output.json, code or output.code
    return CommandOutput(lines, {"private": False, "warning": _WARNING, "tables": tables}, code)


def _inspect_table(
    table: Dataset,
    file: FileSource,
    policy: Policy | None,
    groups: Sequence[_ColumnGroup],
    requests: Sequence[Request],
) -> CommandOutput:
    try:
        options = suggestions(file)
    except DataError:
        options = ()
    try:
        output = CommandOutput() if policy is None else _check_codebook(policy, table, file)
        _add_row_counts(output, file, groups)
        output.json["cells"] = []
        for request in requests:
            if isinstance(request, PerCellRequest):
                _add_cell_counts(output, file, request)
        if policy is None:  # Warn as a run would.
            with collect_diagnostics() as diagnostics:
                tally(file, requests)
            warn(diagnostics)
    except DataError as error:
        hint = f"; the file suggests {', '.join(options)}" if options else ""
        raise DataError(message_of(error) + hint) from None
    output.lines += [f"  Suggested read option, from a guess: {option}" for option in options]
    output.json["suggestions"] = options
    return output


def _check_codebook(policy: Policy, table: Dataset, file: FileSource) -> CommandOutput:
    """Check a file against its codebook, as every run under the policy would."""
    codebook = policy._codebooks[table.name]
    with collect_diagnostics() as diagnostics:
        tally_by_codebook(file, table, [], codebook.declarations)
    messages = [
        *dict.fromkeys(
            with_options_as_toml(each.message) for each in independent_of_study(diagnostics)
        )
    ]
    lines = [f"  CHECK: {each}" for each in messages] or ["  It fits the codebook."]
    code = Exit.DATA if messages and policy.strict else Exit.OK
    return CommandOutput(lines, {"codebook": messages}, code)


def _add_row_counts(
    output: CommandOutput, file: FileSource, groups: Sequence[_ColumnGroup]
) -> None:
    output.json["columns"] = []
    for group, inspections in inspect_columns(file, groups).items():
        for column, inspection in zip(group, inspections, strict=True):
            others = [str(other.name) for other in group if other != column]
            output.lines += [f"  {line}" for line in _column_lines(column, others, inspection)]
            counts = attrs.asdict(inspection) | {"read_with": others}
            output.json["columns"].append(_location(column) | counts)


def _location(column: Column) -> dict[str, str]:
    return {"column": str(column.name), "slice": slice_name(column.dataset)}


def _add_cell_counts(output: CommandOutput, file: FileSource, grouped: PerCellRequest) -> None:
    """Add how many units a per-cell request counts, and how many each of its columns excludes."""
    present, used, left_out = inspect_cells(file, grouped)
    column = grouped.column
    several = ", or in several" if grouped.drops_people_in_several_cells else ""
    reasons = dict.fromkeys(left_out, f"as missing or in no listed level{several}")
    if isinstance(grouped.request, LifeTableCounts):
        differing = ", or for rows that disagree" if grouped.drops_people_in_several_cells else ""
        reasons[str(column.name)] = f"as below the first edge{differing}"
    names = [each.name for each in grouped.by] + [str(c.column.name) for c in grouped.covariates]
    what = in_prose(column, averaged=False) + (f", by {', '.join(names)}" if names else "")
    units = "rows" if column.dataset.unit is None else "people"
    output.lines += [
        f"  {what}: {used:,} of those {present:,} {units} used",
        *(f"    {n:,} left out by {name}, {reasons[name]}" for name, n in left_out.items() if n),
    ]
    counts = {"units": present, "used": used, "left_out": left_out}
    output.json["cells"].append(_location(column) | counts)


def _column_lines(column: Column, others: Sequence[str], inspection: Inspection) -> Iterator[str]:
    together = f", read with {', '.join(others)}" if others else ""
    name = in_prose(column, averaged=False) + together
    yield f"{name}: {inspection.used:,} of {inspection.rows:,} rows used"
    if not inspection.used:
        lacking = "all these values" if others else "a value"
        yield f"  EMPTY: no row {f'has {lacking}' if inspection.rows else 'is in this slice'}"
    elif inspection.matched is not None:
        advice = "" if inspection.matched else ": CHECK ITS SPELLING AND CASE"
        yield f"  {inspection.matched:,} match the key in true{advice}"
    for field, label in _COUNT_LABELS.items():
        if count := getattr(inspection, field):
            yield f"  {count:,} {label}"
