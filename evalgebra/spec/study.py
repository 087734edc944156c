"""The public `Study` class, which is loaded from and written to a TOML file."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

import attrs

from evalgebra import _checks
from evalgebra.algebra.expressions import Expression
from evalgebra.algebra.results.result import Result
from evalgebra.data.dataset import Dataset
from evalgebra.privacy.costs import Cost, check_cost
from evalgebra.runtime.data_binding import check_table
from evalgebra.runtime.evaluator import private_question
from evalgebra.spec.data_files import (
    FilePath,
    FileSource,
    absolute_path,
    file_of,
    options_of,
    source_at,
)
from evalgebra.spec.parser.study import read_study
from evalgebra.spec.study_settings import MonitorSettings, Planning
from evalgebra.spec.toml_syntax import parse_toml, read_document
from evalgebra.spec.writer import write_study
from evalgebra.tables.sources import File


def _files(data: Mapping[Dataset, FileSource | FilePath]) -> Mapping[Dataset, FileSource]:
    for dataset in data:
        check_table(dataset)
    return {
        table: source_at(file_of(each).path, options_of(each))
        if isinstance(each, FileSource)
        else File(each)
        for table, each in data.items()
    }


@attrs.frozen
class Study:
    """A budget, named expressions and the paths of their data, as in a study file.

    A study holds no rows. To run one, pass its ``data``, ``budget``, ``ledger`` and ``strict`` to
    an `Evaluator`, and run its ``expressions``.

    Parameters
    ----------
    budget : Cost
        The most privacy loss that any one person may bear.
    expressions : mapping of str to Expression
        The private expressions that ``evalgebra run`` reports, by name.
    data : mapping of Dataset to source, optional
        The files of each dataset or batch: a path, a `File`, or a `Recoded` of either.
    ledger : str or path-like, optional
        The ledger's file. A loaded study always has one, which by default is beside the study.
    title : str, optional
        The heading of the study's report. By default it is the file's name.

    Attributes
    ----------
    strict : bool
        True if the study file asks that a run with warnings be refused.

    Raises
    ------
    InvalidComposition
        If an expression is raw.

    Examples
    --------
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

    budget: Cost
    expressions: Mapping[str, Expression[Result]]
    data: Mapping[Dataset, FileSource] = attrs.field(factory=dict, converter=_files)
    ledger: Path | None = attrs.field(default=None, converter=attrs.converters.optional(Path))
    title: str | None = attrs.field(default=None, kw_only=True)
    monitors: Mapping[str, MonitorSettings] = attrs.field(
        factory=dict, kw_only=True, alias="_monitors"
    )
    planning: Mapping[str, Planning] = attrs.field(factory=dict, kw_only=True, alias="_planning")
    """The assumptions for power planning, by the name of the expression."""
    strict: bool = attrs.field(default=False, kw_only=True, alias="_strict")

    def __attrs_post_init__(self) -> None:
        check_cost(self.budget, "budget")
        if self.title is not None:
            _checks.text(self.title, "title")
        for expression in self.expressions.values():
            private_question(expression)

    @classmethod
    def load(cls, path: FilePath) -> Study:
        """Read a study file. No data is read, and no code is run.

        Parameters
        ----------
        path : str or path-like
            The TOML file. Relative paths in it start from its folder.

        Returns
        -------
        Study
            The study.

        Raises
        ------
        SpecError
            If the file cannot be read, or has a mistake.
        """
        file = absolute_path(path)
        return cls(**read_study(read_document(file), file))

    def to_toml(self) -> str:
        """Write the study as the text of a study file, which loads to equal expressions.

        Paths are written as they stand, and a relative one is later read from the file's folder.

        Returns
        -------
        str
            TOML text.

        Raises
        ------
        SpecError
            If an expression calls a Python function, or the study exceeds a study-file limit.
        """
        text = write_study(self)
        # Parse the text, so that a study over a limit is refused now and not when it is loaded.
        read_study(parse_toml(text.encode()), Path("study.toml"))
        return text
