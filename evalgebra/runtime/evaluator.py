"""The evaluator: it holds the data and the budget, and runs private expressions."""

from __future__ import annotations

import os
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence, ValuesView
from typing import Any, NoReturn, TypeVar, cast, overload

from evalgebra import _checks
from evalgebra.algebra.codec import Json
from evalgebra.algebra.expressions import Expression, RawExpression, check_exact
from evalgebra.algebra.question_nodes import Question, R
from evalgebra.algebra.results.estimates import Estimate, Table
from evalgebra.algebra.results.named_results import NamedResults
from evalgebra.algebra.results.result import (
    ConfidenceRegion,
    Discoveries,
    Evidence,
    Interval,
    Origin,
    PValue,
    Result,
)
from evalgebra.algebra.results.summary_table import SummaryTable
from evalgebra.errors import IllTyped
from evalgebra.families.conformal_predictor import Predictor
from evalgebra.families.family import PrivateTabular, Tabular
from evalgebra.ledger import records
from evalgebra.ledger.function_identity import fingerprint_functions
from evalgebra.ledger.pending_charge import unspent
from evalgebra.ledger.run_preview import Plan
from evalgebra.ledger.storage import Transaction
from evalgebra.privacy.costs import Cost, check_cost
from evalgebra.privacy.loss import Loss
from evalgebra.privacy.noise import SecureNoise, SeededNoise
from evalgebra.runtime.curator import Curator, releases_of
from evalgebra.runtime.data_binding import Data, checked_data
from evalgebra.tables.diagnostics.warnings import refuse, warn

Label = TypeVar("Label", bound=Hashable)
OneKind = TypeVar(
    "OneKind",
    Estimate,
    Table,
    Evidence,
    PValue,
    Interval,
    ConfidenceRegion,
    Discoveries,
    Predictor,
    SummaryTable,
)
"""The results of a mapping keep their type if they are of one kind, and are otherwise `Any`."""
R2 = TypeVar("R2", bound=Result)
R3 = TypeVar("R3", bound=Result)
R4 = TypeVar("R4", bound=Result)


class Evaluator:
    """Runs private expressions on data, so that no person bears more than ``budget`` in all.

    Each release is drawn once, charged, and recorded in the ledger. Asking again gives the same
    numbers for free. An evaluator cannot be copied or pickled.

    Parameters
    ----------
    data : mapping of Dataset to source
        The table of each dataset or batch: a path, a `File`, a `Recoded`, a mapping of column names
        to arrays, or a pandas, Polars, Arrow, DuckDB, Dask or PySpark table. It may be empty for a
        `Monitor`, which is given each batch as it arrives.
    budget : Cost
        The most privacy loss that any one person may bear, such as ``PureDP(1)``.
    ledger : str or path-like, optional
        The file that records the budget, the releases and the results. It is created if it does not
        exist. Without a file, the record is lost with this object and a new evaluator can spend the
        budget again, so always give one for sensitive data.
    noise : SeededNoise, optional
        Repeatable noise for simulation, which is **not private**. By default noise is secure.
    strict : bool, default False
        If True, a run that would give a `DataWarning` raises `DataError`, and nothing is charged.

    Raises
    ------
    LedgerError
        If the file is not a ledger, or was made with another budget or another kind of noise.

    Examples
    --------
    >>> import evalgebra as ev
    >>> coin = ev.Dataset("coin")
    >>> evaluator = ev.Evaluator({coin: {"heads": [1] * 500}}, budget=ev.PureDP(3))
    >>> fair = ev.mean(coin.binary("heads")).private(ev.PureDP(1)).equals(0.5)
    >>> evaluator.run(fair).rejects(0.05), evaluator.run(fair).replayed, evaluator.remaining
    (True, True, PureDP(epsilon=2))
    """

    def __init__(
        self,
        data: Data,
        budget: Cost,
        ledger: str | os.PathLike[str] | None = None,
        noise: SeededNoise | None = None,
        strict: bool = False,
    ) -> None:
        self._data = checked_data(data)
        if noise is not None:
            _checks.instance(
                noise, SeededNoise, "noise", "SeededNoise(seed), or None for real noise"
            )
        if not isinstance(ledger, str | os.PathLike | None):
            raise TypeError(f"ledger must be a path, not {type(ledger).__name__}")
        if ledger in ("", ":memory:"):
            raise ValueError("for a ledger in memory, leave ledger= out")
        _checks.instance(strict, bool, "strict", "True or False")
        on_diagnostics = refuse if strict else warn
        self._curator = Curator(
            check_cost(budget, "budget"), ledger, noise or SecureNoise(), on_diagnostics
        )
        files = self._curator.batch_files
        files.remember(files.check(self._data, ValueError))

    @overload
    def run(self, expr: Expression[R]) -> R: ...  # type: ignore[overload-overlap]
    @overload
    def run(self, expr: Mapping[Label, Expression[OneKind]]) -> dict[Label, OneKind]: ...  # type: ignore[overload-overlap]
    @overload
    def run(self, expr: Mapping[Label, Expression[Result]]) -> dict[Label, Any]: ...  # type: ignore[overload-overlap]
    @overload
    def run(self, expr: Iterable[Expression[R]]) -> tuple[R, ...]: ...
    @overload
    def run(self, a: Expression[R], b: Expression[R2], /) -> tuple[R, R2]: ...
    @overload
    def run(
        self, a: Expression[R], b: Expression[R2], c: Expression[R3], /
    ) -> tuple[R, R2, R3]: ...
    @overload
    def run(
        self, a: Expression[R], b: Expression[R2], c: Expression[R3], d: Expression[R4], /
    ) -> tuple[R, R2, R3, R4]: ...
    @overload
    def run(self, expr: Expression[R], /, *more: Expression[R]) -> tuple[R, ...]: ...
    def run(self, expr: Any, *more: Any) -> Any:
        """Run private expressions, charge the budget, and record the results in the ledger.

        The charge is all or nothing. A release that the ledger already holds is replayed, and is
        not charged again.

        Parameters
        ----------
        expr : Expression, or a list or mapping of them
            What to run. A mapping gives each expression a name, as `write_report` needs.
        *more : Expression
            Further expressions, if ``expr`` is a single one.

        Returns
        -------
        result, tuple or dict
            One result, such as an `Estimate` or `Evidence`, for one expression; a tuple for several
            or a list; and a dict with the same names for a mapping.

        Raises
        ------
        BudgetExceeded
            If the budget cannot pay. This is decided before any data is read.
        DataError
            If a table is not bound or cannot be read. Nothing is charged.
        InvalidComposition
            If an expression is raw: call ``.private(cost)`` first.

        Warns
        -----
        DataWarning
            If a table or a key looks mistaken. The warning is for the data's custodian only.
        """
        questions = fingerprint_functions(
            _questions(expr, more), self._curator.ledger, create_secret_key=True
        )

        def finish(ledger: Transaction, origins: list[Origin]) -> tuple[Result, ...]:
            results = tuple(origin.question.answer(origin) for origin in origins)
            ledger.append("run", records.run_body(questions, results))
            return results

        results = self._curator.release(questions, self._data, finish)
        if isinstance(expr, Mapping):
            return NamedResults(zip(expr, results, strict=True))
        return results[0] if isinstance(expr, Expression) and not more else results

    def plan(
        self,
        expr: Expression[Result] | Iterable[Expression[Result]] | Mapping[Any, Expression[Result]],
        *more: Expression[Result],
    ) -> Plan:
        """Tell what `run` would draw, replay and cost. No data is read, and nothing is recorded.

        Parameters
        ----------
        expr, *more
            As in `run`.

        Returns
        -------
        Plan
            If the budget cannot pay, no error is raised, and ``.affordable`` is false.
        """
        questions = fingerprint_functions(
            _questions(expr, more), self._curator.ledger, create_secret_key=False
        )
        with self._curator.ledger.transaction(write=False) as ledger:
            return self._curator.price(ledger, releases_of(questions)).plan

    @property
    def budget(self) -> Cost:
        """The most privacy loss that any one person may bear, over every run on the ledger."""
        return self._curator.budget

    @property
    def spent(self) -> Loss:
        """The most that any one person has borne, over every release in the ledger."""
        return Loss(
            charge for body in _release_records(self) for charge in records.read_charges(body)
        )

    @property
    def remaining(self) -> Cost:
        """What a release on everyone could still cost, in the budget's measure. It may be zero."""
        with self._curator.ledger.transaction(write=False) as ledger:
            return unspent(ledger.db, self.budget)

    @property
    def head(self) -> str:
        """The hash of the ledger's last record. Keep it elsewhere, to audit the ledger against."""
        with self._curator.ledger.transaction(write=False) as ledger:
            return ledger.head.hash if ledger.head else ""

    def __reduce_ex__(self, protocol: object) -> NoReturn:
        raise TypeError(
            "an Evaluator cannot be copied or pickled, since that would write out the data and "
            "could spend the budget twice; build another on the same ledger file"
        )

    def __repr__(self) -> str:
        return f"<Evaluator: {self.remaining} left of {self.budget}>"


def _release_records(evaluator: Evaluator) -> Iterator[Json]:
    with evaluator._curator.ledger.transaction(write=False) as ledger:
        releases = list(ledger.select("kind = 'release' ORDER BY number"))
    return (record.body for record in releases)


def spend_by_slice(evaluator: Evaluator) -> Mapping[str, Loss]:
    bodies = _release_records(evaluator)
    return records.loss_by_slice(
        (body["slices"], records.read_calibration(body)) for body in bodies
    )


def _questions(first: object, more: Sequence[object]) -> list[Question[Result]]:
    if isinstance(first, Mapping):
        if more:
            raise TypeError("a mapping of names is given alone; put every expression in it")
        first = first.values()
    is_collection = isinstance(first, list | tuple | Iterator | ValuesView) and not more
    exprs = list(cast(Iterable[object], first)) if is_collection else [first, *more]
    if not exprs:
        raise ValueError("give at least one expression")
    return [private_question(expr) for expr in exprs]


def private_question(expr: object) -> Question[Result]:
    if isinstance(expr, Expression):
        return expr._question
    if isinstance(expr, RawExpression):
        raise IllTyped(
            "call .private(cost) on the e-value or family, or use without_privacy() on data that "
            f"is not sensitive; {_checks.described(expr)} is raw, and an evaluator runs only "
            "private expressions"
        )
    check_exact(expr, "run approximate(x) of a private x, and not x as it stands")
    if isinstance(expr, Tabular | PrivateTabular):
        table = "x" if isinstance(expr, PrivateTabular) else "x.private(cost)"
        raise IllTyped(
            f"write estimate({table}) for the table, or run a private test, such as .equals(p) for "
            f"frequencies or .same_across(c) for cells; {_checks.described(expr)} cannot be run as "
            "it stands"
        )
    raise IllTyped(
        "write a private test such as mean(column).private(cost).at_most(t) or "
        "frequencies(column).private(cost).equals(p), or for cells, frequencies and regressions "
        f"estimate(...); {_checks.described(expr)} cannot be run"
    )
