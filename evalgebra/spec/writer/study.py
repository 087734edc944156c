"""Write a whole study, with its monitors and planning assumptions."""

from __future__ import annotations

from typing import TYPE_CHECKING

import attrs

from evalgebra.algebra.expressions import test_of
from evalgebra.algebra.study_file_forms import DISTRIBUTION
from evalgebra.families.distributions import Distribution
from evalgebra.inference.budget_shares import Paper
from evalgebra.planning.simulated_cells import CENSORING
from evalgebra.runtime.evaluator import private_question
from evalgebra.spec.study_settings import (
    ByLevel,
    CellTruth,
    LinearPredictor,
    Planning,
    VaryingDistribution,
    columns_read,
)
from evalgebra.spec.toml_syntax import STUDY_FORMAT
from evalgebra.spec.writer.expressions import ExpressionWriter
from evalgebra.spec.writer.slices_and_columns import DataWriter
from evalgebra.spec.writer.toml_document import Document, Fields

if TYPE_CHECKING:
    from evalgebra.spec.study import Study


def write_study(study: Study) -> str:
    questions = {name: private_question(each) for name, each in study.expressions.items()}
    allocation: Fields | None = None
    if isinstance(paper := study.expressions, Paper) and paper.is_intact:
        questions |= {name: each._question for name, each in paper.questions.items()}
        weights = {name: weight for name, weight in paper.weights.items() if weight != 1}
        allocation = {"cost": attrs.asdict(paper.cost), "weights": weights or None}
    asked = [*study.expressions.values(), *(settings.test for settings in study.monitors.values())]
    datasets = [*study.data, *(column.dataset for each in asked for column in columns_read(each))]
    document = Document(taken=[*questions, *(dataset.name for dataset in datasets)])
    data = DataWriter(document)
    expressions = ExpressionWriter(document, data)

    for dataset, file in study.data.items():
        data.bind(dataset, file)
    for name, question in questions.items():
        expressions.add(question, name)
    for name, settings in study.monitors.items():
        data.read_with(settings.dataset, settings.options)
        fields: Fields = {"level": settings.level, "restarts": settings.restarts}
        fields |= {"entry": settings.entry, "follow_up": settings.follow_up}
        document.add("monitors", {"of": expressions.add(test_of(settings.test))} | fields, name)
    for name, planning in study.planning.items():
        document.add("planning", _planning(planning, data), name)

    return document.text(
        {
            "format": STUDY_FORMAT,
            "title": study.title,
            "budget": attrs.asdict(study.budget),
            "allocate": allocation,
            "ledger": None if study.ledger is None else study.ledger.as_posix(),
            "strict": study.strict or None,
            "hypotheses": list(expressions.hypotheses) or None,
            "run": list(questions),
        }
    )


def _planning(planning: Planning, data: DataWriter) -> Fields:
    truth: dict[str, Fields] = {}
    shares: Fields = {}
    covariates: Fields = {}
    for column, assumed in planning.truth.items():
        if isinstance(column, str):
            (shares if isinstance(assumed, tuple) else covariates)[column] = _truth(assumed)
        else:
            columns = truth.setdefault(data.slice_name(column.dataset), {})
            columns[data.column_name(column)] = _truth(assumed)
    table = attrs.asdict(
        planning, recurse=False, filter=lambda field, value: value != field.default
    )
    if not isinstance(planning.size, int | None):
        table["size"] = {data.slice_name(each): size for each, size in planning.size.items()}
    table[CENSORING] = covariates.pop(CENSORING, None)
    return table | {"truth": truth, "shares": shares or None, "covariates": covariates or None}


def _truth(assumed: CellTruth) -> object:
    if isinstance(assumed, LinearPredictor):
        return attrs.asdict(assumed, filter=attrs.filters.exclude("factors"))
    if isinstance(assumed, VaryingDistribution):
        parameters = {key: _truth(value) for key, value in assumed.parameters.items()}
        return {"distribution": assumed.name, **parameters}
    if isinstance(assumed, ByLevel):
        return {"by": assumed.by, "each": list(map(_truth, assumed.truths.values()))}
    return DISTRIBUTION.write(assumed) if isinstance(assumed, Distribution) else assumed
