"""The Cox proportional hazards model on a life table, and its study-file form."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from evalgebra import _checks
from evalgebra.algebra.question_nodes import Question
from evalgebra.algebra.study_file_forms import register_writer
from evalgebra.data.formulas import Formula
from evalgebra.errors import IllTyped
from evalgebra.estimands.grouped.design import parse_terms
from evalgebra.estimands.grouped.survival import ProportionalHazards
from evalgebra.families.family import P, Private, Raw
from evalgebra.families.large_sample import LargeSampleQuantity, LargeSampleTable
from evalgebra.families.regression import ModelMethods, model_form
from evalgebra.families.survival import GroupedSurvival, Survival


def cox(life: Survival[P] | GroupedSurvival[P], terms: Iterable[str | Formula]) -> CoxModel[P]:
    """The Cox proportional hazards model on a life table's columns, at no further cost.

    Parameters
    ----------
    life : Survival or GroupedSurvival
        From ``survival(...).by(...)``. For a subgroup, pass ``life.cell(...)``.
    terms : list of str
        Columns of the life table. ``"age^2"`` is the square of a `Continuous` column, and ``"a:b"``
        an interaction. A categorical column's first key is its reference.

    Returns
    -------
    CoxModel
        Its coefficients are log hazard ratios, with robust standard errors.

    Raises
    ------
    ValueError
        If a term names no column of the life table.

    Examples
    --------
    >>> import evalgebra as ev
    >>> trial = ev.Dataset("trial")
    >>> life = ev.survival(trial.numeric("years"), trial.binary("died"), edges=range(6))
    >>> life = life.by(arm=["old", "new"], sex=["f", "m"]).private(ev.PureDP(1))
    >>> ev.cox(life, ["arm", "sex", "arm:sex"]).exp().terms
    ('arm=new', 'sex=m', 'arm=new:sex=m')
    """
    if not isinstance(life, Survival | GroupedSurvival):
        raise IllTyped(
            "write cox(survival(time, event, edges).by(...), terms); cox() needs a life table, "
            f"not {_checks.described(life)}"
        )
    curves = life._curves
    effects = parse_terms(curves.table.by, curves.free_axes, terms)
    return CoxModel(ProportionalHazards(curves, effects))


class CoxModel(LargeSampleTable[P], ModelMethods[P, LargeSampleQuantity[P]]):
    """Log hazard ratios. `approximate` gives their table, and ``fit["arm=new"]`` is one of them."""

    def _as_private(self: CoxModel[Raw], question: Question[Any]) -> CoxModel[Private]:
        return CoxModel(question)

    def exp(self) -> CoxModel[P]:
        """The same fit as hazard ratios.

        Returns
        -------
        CoxModel
        """
        return CoxModel(self._exponentiated())


_COX = model_form(cox)
register_writer(
    ProportionalHazards,
    lambda fit: _COX(fit.model_terms.as_written, of=fit.curves, exp=fit.exponentiated or None),
)
