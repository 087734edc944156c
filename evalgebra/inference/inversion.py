"""Confidence sets by inverting a family of e-values."""

from __future__ import annotations

from typing import overload

from evalgebra import _checks
from evalgebra.algebra.expressions import Expression, RawExpression, check_exact
from evalgebra.algebra.question_nodes import Invert, R
from evalgebra.algebra.study_file_schema import (
    NUMBER,
    QUANTITY,
    Form,
    InvalidEntry,
    errors_at,
    register_writer,
)
from evalgebra.errors import IllTyped
from evalgebra.families.family import InvertibleFamily, PrivateInvertibleFamily, parameter_of


@overload
def invert_to_ci(family: PrivateInvertibleFamily[R], confidence: float = 0.95) -> Expression[R]: ...
@overload
def invert_to_ci(family: InvertibleFamily[R], confidence: float = 0.95) -> RawExpression[R]: ...
def invert_to_ci(
    family: InvertibleFamily[R] | PrivateInvertibleFamily[R], confidence: float = 0.95
) -> Expression[R] | RawExpression[R]:
    """The confidence set of all the values that a family's e-values do not reject.

    The set has coverage of at least ``confidence`` at every sample size, and costs only the release
    that it reads. For one analysis of a fixed sample, `estimate` gives a narrower interval. For one
    that is updated with each batch, use `Monitor.interval`.

    Parameters
    ----------
    family : InvertibleFamily or PrivateInvertibleFamily
        A mean, a comparison, a quantile or an ``on_grid`` family, usually after ``.private(cost)``.
    confidence : float, default 0.95
        A value is rejected if its e-value reaches ``1 / (1 - confidence)``.

    Returns
    -------
    Expression or RawExpression
        The expression is private if ``family`` is. It runs to an `Interval`, or for a vector to a
        `ConfidenceRegion`.

    Raises
    ------
    TypeError
        If ``family`` is a single e-value or a table, or has only a large-sample answer.

    Examples
    --------
    >>> import evalgebra as ev
    >>> age = ev.mean(ev.Dataset("survey").bounded("age", 0, 110))
    >>> ev.invert_to_ci(age.private(ev.PureDP(1))).cost.epsilon(0)
    1.0
    """
    check_exact(family)
    if not isinstance(family, InvertibleFamily | PrivateInvertibleFamily):
        raise IllTyped(
            f"write invert_to_ci(mean(column).private(cost)); {_checks.described(family)} is not a "
            "family with one null for each value"
        )
    question = Invert(parameter_of(family), _checks.confidence(confidence))
    return RawExpression(question) if isinstance(family, RawExpression) else Expression(question)


def _interval_from_study(family: object, confidence: float = 0.95) -> object:
    check_exact(family, "ask for it under [estimates], with approximate = true")
    if not isinstance(family, InvertibleFamily | PrivateInvertibleFamily):
        if hasattr(family, "equals"):
            raise InvalidEntry("frequencies have no interval; ask for the mean of a binary column")
        raise InvalidEntry("this is a table of many numbers; ask for it under [estimates]", "of")
    with errors_at("confidence"):
        return invert_to_ci(family, confidence)


INTERVAL = Form("intervals", _interval_from_study, of=QUANTITY, confidence=NUMBER)


register_writer(
    Invert, lambda question: INTERVAL(question.parameter, confidence=question.confidence)
)
