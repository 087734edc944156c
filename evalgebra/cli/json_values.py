"""Convert costs, losses and results to the JSON values that ``--json`` prints."""

from __future__ import annotations

import attrs

from evalgebra.algebra.codec import Json
from evalgebra.algebra.results.estimates import Estimate
from evalgebra.algebra.results.result import Interval, PValue, Result, numbers, strict_json
from evalgebra.algebra.validity import Validity
from evalgebra.privacy.costs import Cost
from evalgebra.privacy.loss import Loss, in_measure


def of_cost(cost: Cost) -> Json:
    """A cost, with the keys that a study file uses."""
    return attrs.asdict(cost)


def of_loss(loss: Loss, budget: Cost) -> Json:
    """A loss in the budget's privacy measure, so that the two can be compared key by key."""
    return of_cost(budget) | dict(
        zip(budget._ADDITIVE_FIELDS, map(strict_json, in_measure(loss, budget)), strict=True)
    )


def of_validity(validity: Validity) -> Json:
    return {
        "null": validity.null,
        "assumptions": validity.assumptions,
        "sensitivities": [
            {"statistic": each.statistic, "value": strict_json(each.value), "proved": each.proved}
            for each in validity.sensitivities
        ],
    }


def of_result(result: Result) -> Json:
    bases = PValue, Estimate, Interval
    public_class = next((kind for kind in bases if isinstance(result, kind)), type(result))
    return {
        "type": public_class.__name__,
        **numbers(result),
        "replayed": result.replayed,
        "drawn": result.drawn and result.drawn.isoformat(),
        "text": repr(result),
    }
