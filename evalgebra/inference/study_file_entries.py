"""The study-file forms of estimates, exact or approximate, and of approximate p-values."""

from __future__ import annotations

from typing import Any

from evalgebra import _checks
from evalgebra.algebra.study_file_schema import (
    BOOLEAN,
    NUMBER,
    QUANTITY,
    TEXT,
    Form,
    InvalidEntry,
    Written,
    errors_at,
    register_writer,
    written,
)
from evalgebra.estimands.grouped.models import TermTest
from evalgebra.estimands.grouped.survival import LogRank
from evalgebra.families.cells import call_method
from evalgebra.inference import fixed_sample, large_sample
from evalgebra.inference.fixed_sample import Estimated, Tabulated
from evalgebra.inference.large_sample import Approximated, ApproximatedP, ApproximatedTable


def _estimate_from_study(
    family: Any, confidence: float = 0.95, simultaneous: bool = False, approximate: bool = False
) -> object:
    with errors_at("confidence"):
        _checks.probability(confidence, "confidence")
    with errors_at("of"):
        if approximate:
            return large_sample.approximate(family, confidence, simultaneous)
        if reason := family._question.why_approximate:
            raise InvalidEntry(f"add approximate = true for a large-sample answer, since {reason}")
        return fixed_sample.estimate(family, confidence, simultaneous)


def _large_sample_test(method: str, needs: str) -> Form:
    def build(argument: str, of: object, approximate: bool = False) -> object:
        test = call_method(of, method, needs, argument)
        if not approximate:
            raise InvalidEntry("add approximate = true, since this test has no exact method")
        return large_sample.approximate(test)

    return Form("p_values", build, **{method: TEXT}, of=QUANTITY, approximate=BOOLEAN)


_ESTIMATE = Form(
    "estimates",
    _estimate_from_study,
    of=QUANTITY,
    confidence=NUMBER,
    simultaneous=BOOLEAN,
    approximate=BOOLEAN,
)
_TERM_TEST = _large_sample_test("test", "a regression")
_LOG_RANK = _large_sample_test("log_rank", "a life table, given with survival = ... and by")


def _written_estimate(question: Estimated) -> Written:
    return _ESTIMATE(question.estimand, confidence=question.confidence)


def _written_table(question: Tabulated) -> Written:
    simultaneous = question.simultaneous or None
    return _ESTIMATE(question.quantities, confidence=question.confidence, simultaneous=simultaneous)


register_writer(Estimated, _written_estimate)
register_writer(Tabulated, _written_table)
register_writer(Approximated, lambda question: _written_estimate(question).plus(approximate=True))
register_writer(ApproximatedTable, lambda question: _written_table(question).plus(approximate=True))
register_writer(ApproximatedP, lambda question: written(question.hypothesis).plus(approximate=True))
register_writer(TermTest, lambda test: _TERM_TEST(test.term, of=test.fit))
register_writer(
    LogRank, lambda test: _LOG_RANK(test.curves.table.by[test.axis].name, of=test.curves)
)
