"""``evalgebra rehearse``: a study on synthetic data. Neither the data nor the ledger is opened."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from evalgebra.algebra.results.result import Result
from evalgebra.cli import console, facts
from evalgebra.cli.outputs import Documents
from evalgebra.cli.reply import Reply, UsageError, indented
from evalgebra.cli.task import Task
from evalgebra.errors import SpecError
from evalgebra.runtime.evaluator import Evaluator
from evalgebra.spec.policy import Policy
from evalgebra.spec.study import Watch

_BATCHES = 3


def rehearse(path: Path, policy_path: Path, size: int, documents: Documents) -> Reply:
    task = Task.load(path, policy_path)
    study, policy = task.study, task.policy
    assert policy is not None
    if not (study.expressions or study.monitors):
        raise SpecError("the study has nothing to run; add a private test or an interval")
    if documents.paths:
        documents.check([task.ledger, *task.files_read()])
    with console.progress("Rehearsing"):
        try:
            evaluator = policy.rehearsal(size)
        except ValueError as error:
            raise UsageError(f"--{error}") from None
        results = evaluator.run(study.expressions) if study.expressions else {}
        monitors = {n: _watch(w, evaluator, policy, size) for n, w in study.monitors.items()}

    shown = {**results, **{f"{name} (a monitor)": state for name, state in monitors.items()}}
    documents.write(path.stem, shown, evaluator, synthetic=True)
    lines = [
        f"A rehearsal on {size:,} made-up people in each table. Their columns are independent, and",
        "uniform over the codebook. The widths are a guide; the values say nothing about the data.",
        *(line for name, result in shown.items() for line in ("", name, *indented(result))),
        "",
        f"It would cost {evaluator.spent} of the budget of {policy.budget}.",
        "Nothing was charged, and what the ledger has already spent is not counted.",
        *(f"Wrote {file}" for file in documents.paths),
    ]
    found = {
        "synthetic": True,
        "size": size,
        "results": {name: _marked(result) for name, result in results.items()},
        "monitors": {name: _marked(state) for name, state in monitors.items()},
        "cost": facts.of_loss(evaluator.spent, policy.budget),
        "budget": facts.of_cost(policy.budget),
        "written": list(map(str, documents.paths)),
    }
    # Each line is marked, since lines get copied.
    return Reply([f"SYNTHETIC | {line}".rstrip() for line in lines], found)


def _marked(result: Result) -> object:
    return facts.of_result(result) | {"synthetic": True, "text": f"SYNTHETIC: {result!r}"}


def _watch(watch: Watch, evaluator: Evaluator, policy: Policy, size: int) -> Result:
    monitor, book = watch.monitor(evaluator), policy._codebooks[watch.dataset.name]
    for number, window in enumerate(book.windows(watch.entry, _BATCHES) or [None] * _BATCHES):
        # Windows are cut from one log, and batches are tables of their own.
        table = book.synthetic(size, np.random.default_rng(0 if window else 1 + number))
        state = monitor.update(window or f"synthetic {number + 1}", table)
    return state
