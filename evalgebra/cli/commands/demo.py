"""``evalgebra demo``: a tour on a synthetic cohort, with real noise and a ledger in memory."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

import evalgebra as ev
from evalgebra.algebra.results.result import Result
from evalgebra.cli import json_values
from evalgebra.cli.arguments import AsJson
from evalgebra.cli.command_output import CommandOutput, indented

_PEOPLE = 20_000
_PREVALENCE = 0.14


def demo(as_json: AsJson = False) -> CommandOutput:
    """Take a tour on a synthetic cohort."""
    rng = np.random.default_rng(0)
    table = {"diabetes": rng.random(_PEOPLE) < _PREVALENCE, "sex": rng.integers(2, size=_PEOPLE)}
    cohort, cost = ev.Dataset("cohort"), ev.RDP(order=2, epsilon=0.5)
    evaluator = ev.Evaluator({cohort: table}, budget=ev.RDP(order=2, epsilon=2.5))

    prevalence = ev.mean(cohort.binary("diabetes"))
    test = prevalence.at_most(0.12).private(cost)
    women, men = (
        ev.mean(part.binary("diabetes")).at_most(0.12).private(cost)
        for part in cohort.partition("sex", [0, 1])
    )
    large_bets, small_bets = (
        prevalence.at_most(0.12, bets=ev.Bets.uniform(c)).private(cost) for c in (0.2, 0.05)
    )
    private_prevalence = prevalence.private(cost)
    redrawn = prevalence.at_most(0.12).private(cost, label="again")
    # An invalid composition is refused as it is built, so each example builds its own expression.
    examples: dict[str, Callable[[], ev.Expression[Result]]] = {
        "A test: one noisy e-value, costing ε": lambda: test,
        "A product of women and men: different people, so ε": lambda: women * men,
        "A mix of two bets: the same people twice, so 2ε": lambda: ev.mix(large_bets, small_bets),
        "An interval: one noisy tally, costing ε": lambda: ev.invert_to_ci(private_prevalence),
        "The first test again: replayed for free": lambda: test,
        "A product of the two bets, which share people": lambda: large_bets * small_bets,
        "Fresh noise for the first test, with the budget spent": lambda: redrawn,
        "A fixed-sample estimate: narrower, and free because it reuses that tally": lambda: (
            ev.estimate(private_prevalence)
        ),
    }

    lines = [
        f"A synthetic cohort of {_PEOPLE:,} people, each diabetic with probability {_PREVALENCE}.",
        f"The budget is {evaluator.budget}, and each release costs ε = {cost.epsilon}.",
        "The noise is real, so the figures differ from run to run.",
    ]
    shown = []
    for number, (title, build) in enumerate(examples.items(), start=1):
        try:
            fields = json_values.of_result(evaluator.run(build()))
        except (ev.InvalidComposition, ev.BudgetExceeded) as refusal:
            kind = type(refusal).__name__
            fields = {"type": kind, "text": f"Refused with {kind}, and nothing charged: {refusal}"}
        lines += ["", f"{number}. {title}", *indented(fields["text"])]
        shown.append({"title": title, **fields})
    lines += ["", f"Spent: {evaluator.spent}. For your own data: evalgebra init DATA.csv"]
    return CommandOutput(
        lines, {"steps": shown, "spent": json_values.of_loss(evaluator.spent, evaluator.budget)}
    )
