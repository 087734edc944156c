"""``evalgebra monitor``: update a monitor with one batch. An alarm has its own exit code."""

from __future__ import annotations

import contextlib
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from evalgebra._text import abridged
from evalgebra.cli import console, json_values
from evalgebra.cli.arguments import AsJson, PolicyFile, Strict, StudyFile
from evalgebra.cli.command_output import CommandOutput, Exit, UsageError
from evalgebra.cli.loaded_study import LoadedStudy, has_released
from evalgebra.errors import InvalidComposition, SpecError
from evalgebra.sequential.confidence_sequences import why_interval_contains_null
from evalgebra.sequential.enrolment_windows import Window, endpoint_from_text
from evalgebra.spec.data_files import source_at
from evalgebra.spec.study import Study
from evalgebra.spec.study_settings import MonitorSettings


def update_monitor(
    path: StudyFile,
    batch: Annotated[
        str, Argument(metavar="BATCH_FILE", help="The new rows, or with --window all rows so far.")
    ],
    key: Annotated[
        str | None, Option("--key", metavar="KEY", help="The batch's name or date.")
    ] = None,
    window: Annotated[
        tuple[str, str] | None,
        Option(metavar="START END", help="A range of entry times, in place of --key."),
    ] = None,
    name: Annotated[
        str | None,
        Option("--name", metavar="NAME", help="The monitor to update, if there are several."),
    ] = None,
    policy: PolicyFile = None,
    strict: Strict = False,
    as_json: AsJson = False,
) -> CommandOutput:
    """Update a monitor with one batch. Exit with 10 on an alarm."""
    loaded = LoadedStudy.load(path, policy, strict)
    # A script whose variable is unset passes an empty argument.
    if not batch.strip() or (key is not None and not key.strip()):
        raise UsageError("neither BATCH_FILE nor --key may be blank")
    settings = _chosen_monitor(loaded.study, name)
    key_or_window = _key_or_window(settings, key, window)
    evaluator = loaded.evaluator(Path(batch))
    is_new = not has_released(evaluator)
    monitor = settings.monitor(evaluator)
    try:
        # A replayed release does not make the batch a repeat: this monitor must have counted it.
        repeated = monitor._is_repeat(key := monitor._key_text(key_or_window))
    except (ValueError, TypeError) as error:
        raise UsageError(str(error)) from None
    with console.progress("Reading the batch"):
        state = monitor.update(key_or_window, source_at(batch, settings.options))

    lines = [repr(state)]
    if repeated:
        notice = f"The key {key!r} was repeated: the file was not read, and nothing has changed."
        lines.insert(0, notice)
    fields = json_values.of_result(state)
    fields |= {"repeated": repeated, "allocation_refuted": state.allocation_refuted}
    fields["interval"] = None
    with contextlib.suppress(InvalidComposition):  # a test that releases no tally has no interval
        interval = monitor.interval()
        lines += [interval._headline(), " ".join(interval.notes)]
        if state.alarm and (
            reason := why_interval_contains_null(monitor._stream, interval, monitor.level)
        ):
            lines.append(reason)
        fields["interval"] = json_values.of_result(interval)
    size = fields["suggested_batch_size"] = monitor.suggested_batch_size
    lines.append(f"Aim for {size:,} units or more in the next batch.")
    output = CommandOutput(lines, fields, Exit.ALARM if state.alarm else Exit.OK)
    output.add_ledger_status(evaluator, loaded.ledger, is_new)
    return output


def _key_or_window(
    settings: MonitorSettings, key: str | None, window: tuple[str, str] | None
) -> str | Window:
    if settings.entry is None:
        if key is None or window is not None:
            raise UsageError("this monitor takes --key KEY, and no --window")
        return key
    if window is None or key is not None:
        raise UsageError("give --window START END, and no --key; this monitor goes by entry time")
    try:
        return endpoint_from_text(window[0]), endpoint_from_text(window[1])
    except ValueError:
        raise UsageError("--window takes two numbers, or two dates such as 2025-01-31") from None


def _chosen_monitor(study: Study, name: str | None) -> MonitorSettings:
    if not study.monitors:
        raise SpecError('monitors: there is none; add [monitors.NAME] with of = "a private test"')
    if name is None and len(study.monitors) == 1:
        (name,) = study.monitors
    if name is None or name not in study.monitors:
        raise UsageError(f"--name must be one of: {', '.join(abridged(study.monitors))}")
    return study.monitors[name]
