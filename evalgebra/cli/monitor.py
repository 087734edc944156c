"""``evalgebra monitor``: take in one batch, and exit with a code of its own on an alarm."""

from __future__ import annotations

import contextlib
from pathlib import Path

from evalgebra.algebra.nulls import abridged
from evalgebra.cli import console, facts
from evalgebra.cli.ledgers import balance, has_released, opening
from evalgebra.cli.reply import Exit, Reply, UsageError
from evalgebra.cli.task import Task
from evalgebra.data.dataset import batch_key
from evalgebra.errors import InvalidComposition, SpecError
from evalgebra.runtime.monitor import Monitor
from evalgebra.spec.study import Study, Watch, source_at


def update(task: Task, batch: str, key: str, name: str | None) -> Reply:
    # A script whose variable is unset passes an empty argument.
    if not (key.strip() and batch.strip()):
        raise UsageError("neither BATCH_FILE nor --key may be blank")
    study, key = task.study, batch_key(key)
    watch, ledger = _chosen(study, name), task.ledger
    evaluator = task.evaluator(Path(batch))
    was_started = has_released(evaluator)
    monitor = Monitor(watch.test, evaluator, watch.level, watch.restarts)
    try:
        # A batch that another monitor has already released is replayed, but is new to this one.
        repeated = monitor._is_repeat(key)
    except ValueError as error:
        raise UsageError(str(error)) from None
    with console.progress("Reading the batch"):
        state = monitor.update(key, source_at(batch, watch.options))

    repeat = f"The key {key!r} was repeated: the file was not read, and nothing has changed."
    lines = [*opening(ledger, was_started), *[repeat] * repeated, repr(state)]
    found = facts.of_result(state) | {"repeated": repeated, "interval": None}
    with contextlib.suppress(InvalidComposition):  # a test that releases no tally has no interval
        interval = monitor.interval()
        lines.append(interval._finding())
        found["interval"] = facts.of_result(interval)
    size = found["suggested_batch_size"] = monitor.suggested_batch_size
    lines.append(f"Aim for {size:,} units or more in the next batch.")
    reply = Reply(lines, found, Exit.ALARM if state.alarm else Exit.OK)
    return reply.followed_by(balance(evaluator, ledger, was_started))


def _chosen(study: Study, name: str | None) -> Watch:
    if not study.monitors:
        raise SpecError('monitors: there is none; add [monitors.NAME] with of = "a private test"')
    if name is None and len(study.monitors) == 1:
        (name,) = study.monitors
    if name is None or name not in study.monitors:
        raise UsageError(f"--name must be one of: {', '.join(abridged(study.monitors))}")
    return study.monitors[name]
