"""Warnings and error messages about a run, for the custodian.

A warning can depend on the data without noise. No warning reaches a result or the ledger.

Some monitors read an event log: a table of all the rows so far. Each of their batches is a window,
which holds the people whose first row lies in one range of times. `Entering` names the column of
times, and how long people are followed.
"""

from __future__ import annotations

import datetime as dt
import functools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import attrs

from evalgebra.algebra.releases import FunctionFailed, Release
from evalgebra.data.dataset import Dataset, table_of
from evalgebra.data.formulas import col
from evalgebra.data.keys import key_text
from evalgebra.data.requested_sums import Tallies
from evalgebra.data.slice_filters import Endpoint
from evalgebra.errors import EvalgebraError
from evalgebra.estimands.mean import Sums
from evalgebra.ledger.storage import Record
from evalgebra.privacy.noise import SecureNoise, assign_blocks
from evalgebra.runtime.data_binding import Data
from evalgebra.sequential.e_process import MonitorState, Stream, tallies_of
from evalgebra.sequential.enrolment_windows import Entering, window_of
from evalgebra.tables.backends import as_file, last_modified
from evalgebra.tables.diagnostics.warnings import Diagnostic


class CountCheck(NamedTuple):
    """A warning to give if a count falls short. The count is never released."""

    tally: Release
    minimum: float
    diagnostic: Diagnostic
    counted: slice = slice(None)
    """The coordinates of the tally that add up to the count."""


def failed_checks(checks: Iterable[CountCheck], tallies: Tallies) -> Iterator[Diagnostic]:
    for tally, minimum, diagnostic, counted in checks:
        values = tally.statistic.compute(tallies, functools.partial(assign_blocks, SecureNoise()))
        if values[counted].sum() < minimum:
            yield diagnostic


def earlier_people_remain(
    stream: Stream, entry: Entering, state: MonitorState
) -> Iterator[CountCheck]:
    """Check that a monitor's event log still has about half of the earlier windows' people."""
    if not (state.covered and state.sums):
        return
    earlier = entry.key((state.covered[0][0], state.covered[-1][1]))
    tally, sums = tallies_of(stream.on_batch(earlier))[0], state.sums[0]
    noise_sd = math.sqrt(state.batches * len(sums) * tally.calibration.base_noise.variance)
    diagnostic = Diagnostic(
        f"the log seems to have lost many of the people who entered in {earlier}. Whoever of "
        "them returns would enter again, and bear the cost again; pass the whole log so far",
        about="query",
    )
    yield CountCheck(tally, (math.fsum(sums) - 10 * noise_sd) / 2, diagnostic)


def follow_up_is_over(
    dataset: Dataset, entry: Entering, window: str, template: Release
) -> Iterator[CountCheck]:
    """Check that some row of the event log is late enough for this window to be complete."""
    if (due := _follow_up_end(entry, window)) is None:
        return
    # The tally counts (people with no such row, people with one), and only the second is checked.
    late_count = Sums(dataset.binary((col(entry.column) >= due).any()))
    diagnostic = Diagnostic(
        f"the log has no row with {entry.column} at or after {key_text(due)}, so the "
        f"follow-up of the window {window} seems not to be over. A window is read only once, and "
        "later rows would never count; wait until its end plus follow_up",
        about="query",
    )
    yield CountCheck(attrs.evolve(template, statistic=late_count), 1, diagnostic, slice(1, None))


def _follow_up_end(entry: Entering, window: str) -> Endpoint | None:
    """The time that the event log should have reached once this window's follow-up is over, if any.

    This is the window's end plus 95% of the follow-up, to allow for a period with no rows. If
    times are whole days or numbers, 2 is subtracted, since rounding can make both the last
    entry and its last row earlier by 1.
    """
    start, end = window_of(window)
    if entry.follow_up is None:
        return None
    whole = end.time() == dt.time.min if isinstance(end, dt.datetime) else end.is_integer()
    span = 0.95 * entry.follow_up - (2 if whole else 0)
    try:
        due: Any = end + dt.timedelta(days=span) if isinstance(end, dt.datetime) else end + span
    except OverflowError:
        return None
    return due if due > start and due != math.inf else None


def changed_files(replayed: Mapping[Release, Record], data: Data) -> Iterator[Diagnostic]:
    """A warning for each table whose files have changed since a release from it was drawn."""
    draw_times: defaultdict[Dataset, set[str]] = defaultdict(set)
    for release, record in replayed.items():
        for part in release.statistic.slices:
            draw_times[table_of(part)].add(record.time)
    for table, times in draw_times.items():
        if table in data and (file := as_file(data[table])):
            earliest = min(map(dt.datetime.fromisoformat, times))
            # The ledger truncates its times to the second.
            if last_modified(file) >= earliest.timestamp() + 1:
                yield Diagnostic(
                    f"{file.path} has changed since {earliest:%Y-%m-%d %H:%M} UTC, when a release "
                    "that is now replayed was drawn from it, so that result describes the earlier "
                    "data; bring new people in as a batch, and a correction under a new name",
                    about="replay",
                )


def with_advice(failure: Exception) -> Exception:
    """The error to raise for a failure after the charge, with advice if a function failed."""
    if not isinstance(failure, FunctionFailed):
        return failure
    return EvalgebraError(
        f"{failure}. That depends on the data, so the release stands charged; "
        "make the function safe on any table, the empty one too, and try it on synthetic data"
    )
