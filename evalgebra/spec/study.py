"""A study: a budget, data and named expressions, which a TOML file can hold."""

from __future__ import annotations

import datetime as dt
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import attrs

from evalgebra.algebra.expressions import Analysis, Expression, PrivateEValue
from evalgebra.algebra.questions import Test
from evalgebra.algebra.releases import statistic_of
from evalgebra.algebra.results.result import Result
from evalgebra.data.columns import Column
from evalgebra.data.dataset import Dataset, table_of
from evalgebra.data.requests import Request, all_columns
from evalgebra.families.distributions import Distribution
from evalgebra.privacy.costs import Cost, check_cost
from evalgebra.runtime.binding import check_table
from evalgebra.runtime.evaluator import Evaluator, private_question
from evalgebra.runtime.monitor import Monitor
from evalgebra.sequential.entry_windows import Window
from evalgebra.tables.backends import as_file
from evalgebra.tables.parsing.recoding import Recoded
from evalgebra.tables.sources import File, declared_options

STUDY_FORMAT = 1

StatedTruth: TypeAlias = float | tuple[float, ...] | Distribution
FileSource: TypeAlias = File | Recoded
_Path: TypeAlias = str | os.PathLike[str]


def source_at(path: str, options: Mapping[str, Any]) -> FileSource:
    """A file with a study's read options, which are those of `File`, and ``recode``."""
    file = File(path, **{name: value for name, value in options.items() if name != "recode"})
    return Recoded(file, options["recode"]) if options.get("recode") else file


def options_of(source: FileSource) -> dict[str, Any]:
    """The inverse: those that are set, each in its one spelling."""
    if isinstance(source, File):
        return declared_options(source)
    recode = {
        name: attrs.asdict(each, filter=lambda field, value: value != field.default)
        for name, each in source.columns.items()
    }
    return declared_options(file_of(source)) | {"recode": recode}


def file_of(source: FileSource | _Path) -> File:
    if (file := as_file(source)) is None:
        raise TypeError("a study holds the paths of its data, and never a table")
    return file


@attrs.frozen
class Holding:
    """A dataset, how its files are read, and the path of each table that has one."""

    dataset: Dataset
    options: Mapping[str, Any]
    paths: Mapping[Dataset, str]

    @property
    def data(self) -> dict[Dataset, FileSource]:
        return {table: source_at(path, self.options) for table, path in self.paths.items()}

    def listed(self, table: Dataset) -> Dataset:
        """A table of a policy, which no study can add to."""
        from evalgebra.spec.toml_syntax import suggestion

        if table in self.paths:
            return table
        keys = [each.arrival for each in self.paths if each.arrival is not None]
        if table.arrival is None:
            unlisted = "monitor it, or have the custodian add its data to the policy"
            advice = "name one of its batches" if keys else unlisted
            raise ValueError(f"the policy gives no data for {table.name!r} as a whole; {advice}")
        advice = suggestion(table.arrival, keys) if keys else "it lists none"
        raise ValueError(f"the policy has no batch {table.arrival!r} of {table.name!r}; {advice}")


@attrs.frozen
class Watch:
    """The arguments of a `Monitor`, apart from its evaluator."""

    test: PrivateEValue[Any]
    level: float = 0.05
    restarts: bool = True
    options: Mapping[str, Any] = attrs.Factory(dict)
    """The options with which each batch is read."""
    entry: str | None = None
    follow_up: float | None = None

    def monitor(self, evaluator: Evaluator) -> Monitor:
        windows: dict[str, Any] = {"entry": self.entry, "follow_up": self.follow_up}
        return Monitor(self.test, evaluator, self.level, self.restarts, **windows)

    @property
    def dataset(self) -> Dataset:
        return table_of(columns_read(self.test)[0].dataset)


def next_batch_test(monitor: Monitor, windows: Sequence[Window] = ()) -> Test:
    """The test of a batch that has not arrived, whose bill is that of whichever comes next.

    Before the first window, one of ``windows`` can tell whether they will be numbers or dates.
    """
    if monitor._entry is None:
        with monitor._curator.ledger.transaction(write=False) as ledger:
            return monitor._stream.on_batch(f"after {ledger.head and ledger.head.hash}")
    window: Any = windows[0] if windows else (0, 1)
    if covered := monitor._now().covered:
        end = covered[-1][1]
        window = end, end + 1 if isinstance(end, float) else end + dt.timedelta(days=1)
    return monitor._stream.on_batch(monitor._name(window))


@attrs.frozen
class ByLevel:
    """A truth for cells, which differs by the levels of one of their columns."""

    by: str
    truths: Mapping[object, StatedTruth]

    def __call__(self, cell: Mapping[str, object]) -> Any:
        truth = self.truths[cell[self.by]]
        return truth.frozen if isinstance(truth, Distribution) else truth


@attrs.frozen
class Planning:
    """What to assume about one expression: the arguments of `forecast` and `sample_size`."""

    truth: Mapping[Column | str, StatedTruth | ByLevel]
    """Under the name of a column that makes cells, the shares of its levels."""
    size: int | Mapping[Dataset, int] | None = None
    power: float | None = None
    width: float | None = None
    level: float = 0.05
    least_cost: bool = False
    """Whether to find the least cost that reaches the target at this size."""


def requests_of(analysis: Analysis) -> list[Request]:
    return [r for each in analysis._question.sources for r in statistic_of(each).requests]


def columns_read(analysis: Analysis) -> list[Column]:
    return all_columns(requests_of(analysis))


def _files(data: Mapping[Dataset, FileSource | _Path]) -> Mapping[Dataset, FileSource]:
    for dataset in data:
        check_table(dataset)
    return {
        table: source_at(file_of(each).path, options_of(each))
        if isinstance(each, FileSource)
        else File(each)
        for table, each in data.items()
    }


def absolute_path(path: _Path) -> Path:
    return Path(os.path.realpath(os.path.expanduser(path)))


def _ledger(path: _Path | None) -> Path | None:
    return None if path is None else Path(path)


def _budget(budget: Cost) -> Cost:
    return check_cost(budget, "budget")


@attrs.frozen
class Study:
    """An analysis as a value. It holds the paths of its data, and never a row.

    To run one, pass its ``data``, ``budget``, ``ledger`` and ``strict`` to an `Evaluator`.

    >>> import evalgebra as ev
    >>> survey = ev.Dataset("survey")
    >>> rate = ev.invert_to_ci(ev.mean(survey.binary("smoker")).private(ev.PureDP(1)))
    >>> print(Study(ev.PureDP(2), {"rate": rate}, {survey: "survey.csv"}).to_toml())
    format = 1
    budget = { epsilon = 2 }
    ...
    [intervals.rate]
    of = "mean_1"
    confidence = 0.95
    """

    budget: Cost = attrs.field(converter=_budget)
    expressions: Mapping[str, Expression[Result]]
    """What ``evalgebra run`` reports, by name."""
    data: Mapping[Dataset, FileSource] = attrs.field(factory=dict, converter=_files)
    ledger: Path | None = attrs.field(default=None, converter=_ledger)
    """A loaded study always has one: by default, a file beside the study."""
    monitors: Mapping[str, Watch] = attrs.field(factory=dict, kw_only=True, alias="_monitors")
    planning: Mapping[str, Planning] = attrs.field(factory=dict, kw_only=True, alias="_planning")
    """By the name of the expression."""
    strict: bool = attrs.field(default=False, kw_only=True, alias="_strict")
    """Whether its file asks that a run with warnings be refused."""

    def __attrs_post_init__(self) -> None:
        for expression in self.expressions.values():
            private_question(expression)

    @classmethod
    def load(cls, path: _Path) -> Study:
        """Read a study file, or raise `SpecError`. No data is read, and no code is run."""
        from evalgebra.spec.parser.study import read_study
        from evalgebra.spec.parser.toml_text import read_document

        file = absolute_path(path)
        return read_study(read_document(file), file)

    def to_toml(self) -> str:
        """The text of a study file that loads to equal expressions.

        Paths are written as they stand, and a relative one is later read from the file's folder.
        An expression that calls a Python function cannot be written, and raises `SpecError`.
        """
        from evalgebra.spec.writer.study import write_study

        return write_study(self)
