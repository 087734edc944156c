"""An expression as a tree, with the noise, bias and cost of each release, and advice."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from evalgebra._html import Html, tag, verbatim
from evalgebra._text import counted, escape_controls
from evalgebra.algebra.e_value_nodes import Leaf, Scalar, Term, operands_of
from evalgebra.algebra.nodes import Node, walk
from evalgebra.algebra.products_and_mixtures import Mix, Product
from evalgebra.algebra.question_nodes import EBH, Question, Test, ToP
from evalgebra.algebra.releases import Release, Source, Statistic, statistic_of
from evalgebra.algebra.results.result import notebook_html
from evalgebra.data.columns import Binary, zero_one_status
from evalgebra.data.formulas import formula_of
from evalgebra.data.requested_sums import Moments
from evalgebra.data.slice_filters import Cohort
from evalgebra.privacy.population_regions import any_overlap

_MOST_LINES = 120
_MANY_FACTORS = 5


class Explanation(str):
    """Text that a notebook shows as a tree, and not as a string in quotes."""

    __slots__ = ()

    def html(self) -> Html:
        return tag("pre", verbatim(self), style="white-space:pre;overflow-x:auto")

    def _repr_html_(self) -> str:
        return notebook_html(self.html())

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))


def explain(question: Question[Any]) -> str:
    return "\n".join(
        escape_controls(branches + text) for branches, text in explained_lines(question)
    )


def explained_lines(question: Question[Any]) -> list[tuple[str, str]]:
    """Each line's tree-drawing prefix and text: the tree, then the null, cost and advice."""
    null = question.validity.null
    null = null if len(null) <= 600 else null[:600] + "..."
    lines = [f"Null: {null}", f"Cost: {question.loss}", *_advice_to_lower_cost(question)]
    lines += _advice_to_narrow_interval(question)[:3] + _advice_to_gain_power(question)
    return [*_tree(question), *(("", line) for line in lines)]


def _tree(root: Node) -> Iterator[tuple[str, str]]:
    stack: list[tuple[Node | str, str, str]] = [(root, "", "")]
    shown: set[Node] = set()
    for _ in range(_MOST_LINES):
        if not stack:
            return
        item, branch, indent = stack.pop()
        title, below = (item, []) if isinstance(item, str) else _title_and_children(item)
        if isinstance(item, Node) and below:
            if item in shown:
                title, below = f"{title} (as above)", []
            shown.add(item)
        yield branch, title
        for position, child in enumerate(reversed(below)):
            fork, stem = ("├─ ", "│  ") if position else ("└─ ", "   ")
            stack.append((child, indent + fork, indent + stem))
    if stack:
        yield "", "... (the rest is not shown)"


def _title_and_children(item: Node) -> tuple[str, Sequence[Node | str]]:
    match item:
        case Test(term, None):
            return _title_and_children(term)
        case Test(term, hypothesis) if hypothesis:
            return f"under {hypothesis.name}", [term]
        case ToP(test):
            return item.explain_line, [test]
        case EBH(tests, level):
            return f"e_bh at level {level}", tests
        case Product():
            nested = walk(item.factors, lambda t: t.operands if isinstance(t, Product) else ())
            return "product of disjoint people", [t for t in nested if not isinstance(t, Product)]
        case Mix(components, weights):
            return f"mix with weights {', '.join(f'{w:.3g}' for w in weights[:10])}", components
        case Scalar(source):
            return _title_and_children(source)
        case Leaf():
            return f"e-value against: {item.first_claim}", item.sources
        case Release() | Statistic():
            return repr(item), _noise_lines(item)
        case Question():
            return item.explain_line, item.sources
    raise TypeError(f"cannot explain a {type(item).__name__}")


def _noise_lines(source: Source) -> list[str]:
    """What is released and with what noise, in a line or two."""
    statistic = statistic_of(source)
    size = len(statistic.sensitivities)
    what = f"a tally of {size:,} sums" if statistic.is_tally else counted(size, "log e-value")
    basis = "proved" if statistic.proved else "declared"
    first = f"{what}, sensitivity {_range(statistic.sensitivities)} ({basis})"
    if not isinstance(source, Release):
        return [first, "raw: no noise"]
    powers, noises, biases = zip(*source.coordinates, strict=True)
    facts = [
        f"{source.law.capitalize()} noise of scale {_range([noise.scale for noise in noises])}",
        *([] if statistic.is_tally else [f"bias {_range(biases)}"]),
        *([f"tempered to the power {_range(powers)}"] if min(powers) < 1 else []),
        f"cost {source.cost}"
        + (f" split {statistic.cost_splits} ways" if statistic.cost_splits > 1 else ""),
    ]
    if (people := statistic.break_even_size_per_variance) is None:
        return [first, ", ".join(facts)]
    break_even = float(f"{people * source.calibration.base_noise.variance:.2g}")
    rule = (
        f"noise outweighs sampling error below about {max(break_even, 1):,.0f} people, and below "
        "several times that with small groups, rare outcomes or loose bounds"
    )
    return [first, ", ".join(facts), rule]


def _range(values: Sequence[float]) -> str:
    return " to ".join(dict.fromkeys(f"{value:.3g}" for value in (min(values), max(values))))


def _advice_to_lower_cost(question: Question[Any]) -> Iterator[str]:
    releases_by_call: Counter[str] = Counter()
    for release in question.releases:
        if call := release.statistic.suggested_tally_call:
            releases_by_call[call] += release.calibration.parts
    for call, count in releases_by_call.most_common(3):
        if count > 1:
            yield (
                f"Cheaper: {call}.private(cost) releases one tally in place of {count}, "
                "and then every test and interval on it is free."
            )
    test = question.test if isinstance(question, ToP) else question
    if isinstance(test, Test) and any(map(_pays_twice, walk([test.term], operands_of))):
        yield "Cheaper: mix the raw e-values and call .private(cost) once, to pay for one release."


def _advice_to_narrow_interval(question: Question[Any]) -> list[str]:
    """Suggest a person-level mean, whose tally has a sum of squares to estimate its variance."""
    statistics = (statistic_of(source) for source in question.sources)
    asked = (request for each in statistics if each.is_tally for request in each.requests)
    mean_formulas: dict[str, None] = {}
    for column in (each.column for each in asked if isinstance(each, Moments)):
        if isinstance(column, Binary) and zero_one_status(column) == "averaged":
            formula = formula_of(column.name)
            is_true = formula if column.true is None else formula.is_in([column.true])
            mean_formulas[repr(is_true.mean())] = None
    return [
        f"Narrower: if people have several rows, binary({text}) has a tally that sees how "
        "little their averages vary."
        for text in mean_formulas
    ]


def _advice_to_gain_power(question: Question[Any]) -> list[str]:
    """Suggest one pooled test for a long product, where each factor's own mixture loses power."""
    test = question.test if isinstance(question, ToP) else question
    if not (isinstance(test, Test) and isinstance(test.term, Product)):
        return []
    levels: defaultdict[str, set[object]] = defaultdict(set)
    for leaf in test.term.leaves():
        for step in leaf.first_claim.slices[0].steps:
            if not isinstance(step, Cohort):
                levels[str(step.column)].add(step)
    return [
        f"Stronger: each of the {len(steps):,} factors by {name} pays for its own bets. If the "
        f"effect is alike in all, release cells with .by({name}=[...]) among their columns, and "
        "make one test on them: of pooled cells, by same_across(), or of a coefficient."
        for name, steps in levels.items()
        if len(steps) >= _MANY_FACTORS
    ][:1]


def _pays_twice(term: Term) -> bool:
    """Whether this mixes separately released log e-values on the same people."""
    operands = dict.fromkeys(term.operands if isinstance(term, Mix) else ())
    sources = [operand.source for operand in operands if isinstance(operand, Scalar)]
    return any_overlap(
        r for each in sources if isinstance(each, Release) for r in each.charged_regions
    )
