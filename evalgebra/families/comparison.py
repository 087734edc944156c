"""The difference, ratio and odds ratio of two means, as in an A/B test."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias, cast, overload

from evalgebra import _checks
from evalgebra.algebra.expressions import Analysis, Expression, RawExpression
from evalgebra.algebra.quantity_wording import sharing_rules_between
from evalgebra.algebra.results.result import Result
from evalgebra.algebra.study_file_schema import (
    LIST,
    NUMBER,
    Form,
    InvalidEntry,
    Reference,
    Written,
    errors_at,
    register_writer,
)
from evalgebra.data.formula_tree import is_person_level
from evalgebra.errors import IllTyped
from evalgebra.estimands.base import Comparable, Estimand
from evalgebra.estimands.calibrated_e_values import Compared
from evalgebra.estimands.comparison import ApproximateComparison, Comparison
from evalgebra.estimands.grouped.marginal_tables import Margin
from evalgebra.estimands.mean import MeanOf, Sums
from evalgebra.estimands.ratio_of_paired_means import JointRatio, JointSums
from evalgebra.estimands.two_arms import RAW_TESTS, TWO_ARMS, TwoArms
from evalgebra.families.family import (
    Family,
    OfMean,
    Private,
    PrivateFamily,
    Raw,
    parameter_of,
    written_test,
)
from evalgebra.families.large_sample import LargeSampleQuantity, wrap_estimand
from evalgebra.families.mean import Mean
from evalgebra.stats.effect_measures import Measure

_Comparison: TypeAlias = Family | PrivateFamily | LargeSampleQuantity[Any]
_PrivateMean: TypeAlias = PrivateFamily[OfMean]
_PrivateQuantity: TypeAlias = PrivateFamily[OfMean] | LargeSampleQuantity[Private]
_RawQuantity: TypeAlias = Family[OfMean] | LargeSampleQuantity[Raw]


class RatioFamily(Family):
    """A raw ratio, which `ratio` builds.

    A ratio of two means of one slice, such as clicks per visit, can be compared with that of
    another slice, as a mean can.
    """


@overload
def difference(
    mean_a: Mean | RatioFamily, mean_b: Mean | RatioFamily, *, allocation: float | None = None
) -> Family: ...
@overload
def difference(
    mean_a: PrivateFamily, mean_b: PrivateFamily, *, allocation: float | None = None
) -> PrivateFamily: ...
@overload
def difference(mean_a: _RawQuantity, mean_b: _RawQuantity) -> LargeSampleQuantity[Raw]: ...
@overload
def difference(
    mean_a: LargeSampleQuantity[Private], mean_b: _PrivateQuantity
) -> LargeSampleQuantity[Private]: ...
@overload
def difference(
    mean_a: _PrivateMean, mean_b: LargeSampleQuantity[Private]
) -> LargeSampleQuantity[Private]: ...
def difference(
    mean_a: Analysis, mean_b: Analysis, *, allocation: float | None = None
) -> _Comparison:
    """The first mean minus the second, such as a risk difference. A value of 0 means no effect.

    Two means must be of provably different people, such as the arms from `Dataset.partition` or two
    cells. Tests and intervals are then valid at every sample size, whatever the baseline. Each
    arm's tally is released, and no person is in both. So the comparison costs the same as one arm,
    and each arm's own interval is free.

    Any other two quantities, such as two differences or two adjusted means of a model, give a
    comparison that only `approximate` answers. They must come from one release, or from provably
    different people.

    Parameters
    ----------
    mean_a, mean_b : Family, PrivateFamily or LargeSampleQuantity
        Both raw or both private. Two unweighted, unadjusted means need the same bounds.
    allocation : float, optional
        Declares that each person who is counted in either arm is in the first with this
        probability, independently. A `Monitor` then needs fewer people, and is valid only if the
        declaration is true. It is for two unweighted, unadjusted means only.

    Returns
    -------
    Family, PrivateFamily or LargeSampleQuantity
        It is private if the means are.

    Raises
    ------
    InvalidComposition
        If the arms may share people.
    TypeError
        If only one of the means is private, or one is a quantile or an estimate.

    Examples
    --------
    >>> import evalgebra as ev
    >>> new, old = ev.Dataset("visits").partition("arm", ["new", "old"])
    >>> lift = ev.difference(ev.mean(new.binary("bought")), ev.mean(old.binary("bought")))
    >>> lift.private(ev.RDP(2, 0.5)).at_most(0).cost.rdp(2)
    0.5
    """
    return _compare("difference", mean_a, mean_b, allocation)


@overload
def ratio(
    mean_a: Mean | RatioFamily, mean_b: Mean | RatioFamily, *, allocation: float | None = None
) -> RatioFamily: ...
@overload
def ratio(
    mean_a: _PrivateMean, mean_b: _PrivateMean, *, allocation: float | None = None
) -> PrivateFamily: ...
@overload
def ratio(mean_a: _RawQuantity, mean_b: _RawQuantity) -> LargeSampleQuantity[Raw]: ...
@overload
def ratio(
    mean_a: LargeSampleQuantity[Private], mean_b: _PrivateQuantity
) -> LargeSampleQuantity[Private]: ...
@overload
def ratio(
    mean_a: _PrivateMean, mean_b: LargeSampleQuantity[Private]
) -> LargeSampleQuantity[Private]: ...
def ratio(mean_a: Analysis, mean_b: Analysis, *, allocation: float | None = None) -> _Comparison:
    """The first mean over the second, such as a relative risk. A value of 1 means no effect.

    It reads the same tallies as `difference`, so asking for both costs no more than one. Where the
    second mean may be 0, the interval's upper limit is infinite. Two raw means of one slice give a
    ratio metric, such as clicks per visit, from one tally of both columns.

    Parameters
    ----------
    mean_a, mean_b : Family, PrivateFamily or LargeSampleQuantity
        The numerator and the denominator, as in `difference`. Their bounds cannot be negative.
    allocation : float, optional
        As in `difference`.

    Returns
    -------
    RatioFamily, PrivateFamily or LargeSampleQuantity
        It is private if the means are.

    Raises
    ------
    ValueError
        If a lower bound is negative. The errors of `difference` apply too.

    Examples
    --------
    >>> import evalgebra as ev
    >>> arms = ev.Dataset("trial").partition("arm", ["new", "old"])
    >>> new, old = (ev.mean(arm.binary("harm")).private(ev.PureDP(1)) for arm in arms)
    >>> both = [ev.ratio(new, old).at_least(1), ev.difference(new, old).at_least(0)]
    >>> ev.e_bh(both).cost.epsilon(0)
    1.0
    """
    return _compare("ratio", mean_a, mean_b, allocation)


@overload
def odds_ratio(rate_a: Mean, rate_b: Mean) -> Family: ...
@overload
def odds_ratio(rate_a: _PrivateMean, rate_b: _PrivateMean) -> PrivateFamily: ...
@overload
def odds_ratio(
    rate_a: LargeSampleQuantity[Private], rate_b: _PrivateQuantity
) -> LargeSampleQuantity[Private]: ...
@overload
def odds_ratio(
    rate_a: _PrivateMean, rate_b: LargeSampleQuantity[Private]
) -> LargeSampleQuantity[Private]: ...
@overload
def odds_ratio(
    rate_a: LargeSampleQuantity[Raw], rate_b: _RawQuantity
) -> LargeSampleQuantity[Raw]: ...
@overload
def odds_ratio(
    rate_a: Family[OfMean], rate_b: LargeSampleQuantity[Raw]
) -> LargeSampleQuantity[Raw]: ...
def odds_ratio(rate_a: Analysis, rate_b: Analysis) -> _Comparison:
    """The odds of the first proportion over those of the second. A value of 1 means no effect.

    It reads the same tallies as `difference`, so asking for both costs no more than one.

    Parameters
    ----------
    rate_a, rate_b : Family, PrivateFamily or LargeSampleQuantity
        Means of binary columns, and otherwise as in `difference`.

    Returns
    -------
    Family, PrivateFamily or LargeSampleQuantity
        It is private if the proportions are.

    Raises
    ------
    TypeError
        If a column is not binary. The errors of `difference` apply too.

    Examples
    --------
    >>> import evalgebra as ev
    >>> trial = ev.Dataset("trial")
    >>> new, old = (ev.mean(arm.binary("harm")) for arm in trial.partition("arm", [1, 0]))
    >>> table = {"arm": [1] * 500 + [0] * 500, "harm": [1] * 50 + [0] * 800 + [1] * 150}
    >>> ev.without_privacy(ev.odds_ratio(new, old), {trial: table}).high < 1
    True
    """
    return _compare("odds_ratio", rate_a, rate_b, None)


def _comparable_estimand(family: object) -> Estimand | None:
    """The family's estimand, or None if it cannot be compared, as a quantile cannot."""
    if not isinstance(family, Family | PrivateFamily | LargeSampleQuantity):
        return None
    estimand = parameter_of(family)
    assert isinstance(estimand, Estimand)
    return None if estimand.is_binned else estimand


def _has_exact_method(a: Estimand, b: Estimand) -> bool:
    if not all(isinstance(x, Comparable) and not x.why_approximate for x in (a, b)):
        return False
    # Estimands that share people are correlated. Within one release, the delta method allows for
    # that. Across two releases no method can, so the exact method is chosen and raises the error.
    return a.is_disjoint_from(b) or a.sources != b.sources


def _comparison(measure: Measure, a: Estimand, b: Estimand, allocation: float | None) -> Estimand:
    """Choose the method. On two means, `TwoArms` has about half `Compared`'s interval width."""
    comparison: Estimand
    means = [each for each in (a, b) if isinstance(each, MeanOf)]
    raw_sums = [each.source for each in means if type(each.source) is Sums]
    if measure == "ratio" and len(raw_sums) == 2 and a.slices == b.slices:
        comparison = JointRatio(JointSums(raw_sums[0].column, raw_sums[1].column))
    elif not _has_exact_method(a, b):
        comparison = ApproximateComparison(a, b, measure)
    elif len(means) < 2:
        comparison = Compared(a, b, measure)
    else:
        probability = None if allocation is None else _checks.probability(allocation, "allocation")
        return TWO_ARMS[measure](means[0], means[1], probability)
    if allocation is not None:
        raise ValueError(
            f"allocation= is for the means of two arms, and not for {_checks.described(comparison)}"
        )
    return comparison


def _compare(
    measure: Measure, first: object, second: object, allocation: float | None
) -> _Comparison:
    a, b = _comparable_estimand(first), _comparable_estimand(second)
    if a is not None and b is not None and a.is_private == b.is_private:
        estimand = _comparison(measure, a, b, allocation)
        if a.describes_one_group and b.describes_one_group:
            _warn_if_biased(measure, a, b)
        return cast(
            _Comparison, wrap_estimand(estimand, RatioFamily if measure == "ratio" else Family)
        )
    if any(
        isinstance(each, Result) or type(each) in (Expression, RawExpression)
        for each in (first, second)
    ):
        raise IllTyped(
            f"{measure}() compares means, and not their estimates or results; compare first, as in "
            f"estimate({measure}(a, b))"
        )
    raise IllTyped(
        f"write {measure}(mean(a), mean(b)).private(cost); {measure}() needs two raw means or two "
        f"private ones, not {_checks.described(first)} and {_checks.described(second)}"
    )


def _warn_if_biased(measure: Measure, a: Estimand, b: Estimand) -> None:
    messages = [
        f"{rule.clause}, so frequent visitors can make equal arms differ; give partition() "
        "shared='earliest' and time=, or shared='drop'"
        for rule in sharing_rules_between(a.description, b.description)
        if rule.shared == "first"
    ]
    messages += [
        f"people seen in several cells of {name} are left out, which under an uneven split takes "
        "more frequent visitors from the smaller arm, and can make equal arms differ; take the "
        "arms from partition() with shared='earliest' and time=. If each person has one value, "
        f"say so with a formula such as col({name!r}).max()"
        for name in _row_level_grouping_columns(a, b)
    ]
    for message in messages:
        _checks.warn(f"in this {measure}(), {message}")


def _row_level_grouping_columns(a: Estimand, b: Estimand) -> list[str]:
    """The columns of `.by` that separate two groups, and in which a person's rows can differ."""
    names = []
    for own, other in ((a, b), (b, a)):
        cells = getattr(own, "cells", None)
        if isinstance(cells, Margin) and own.slices[0].unit is not None:
            # ``place`` holds a cell's (position in ``by``, level) pairs.
            differing = set(getattr(own, "place", ())) - set(getattr(other, "place", ()))
            classifiers = [cells.by[axis] for axis, _ in sorted(differing)]
            names += [each.name for each in classifiers if not is_person_level(each.column)]
    return list(dict.fromkeys(names))


# The rest of this file reads and writes a comparison in a study file.
MEANS = Reference(
    LIST.description,
    (list,),
    section="quantities",
    noun="mean without a grid called",
    only=lambda family: _comparable_estimand(family) is not None,
)


def _from_study(compare: Callable[..., object]) -> Callable[..., object]:
    def build(means: list[Any], **options: float) -> object:
        if len(means) != 2:
            raise InvalidEntry('must name two means, as in ["new", "old"]', compare.__name__)
        if len({bool(each._question.releases) for each in means}) > 1:
            raise InvalidEntry("only one of the means has a cost; give one to both, or to neither")
        for key, value in options.items():
            with errors_at(key):
                _checks.probability(value, key)
        return compare(*means, **options)

    return build


COMPARISONS = {
    "difference": Form("quantities", _from_study(difference), difference=MEANS, allocation=NUMBER),
    "ratio": Form("quantities", _from_study(ratio), ratio=MEANS, allocation=NUMBER),
    "odds_ratio": Form("quantities", _from_study(odds_ratio), odds_ratio=MEANS),
}


def _written(pair: Comparison) -> Written:
    allocation = pair.allocation if isinstance(pair, TwoArms) else None
    return COMPARISONS[pair.measure]([pair.a, pair.b], allocation=allocation)


for _comparison_class in (*TWO_ARMS.values(), Compared, ApproximateComparison):
    register_writer(_comparison_class, _written)
for _raw_test in RAW_TESTS.values():
    register_writer(_raw_test, lambda of: written_test(of.estimand, of.side, of.threshold, of.bets))
register_writer(
    JointSums, lambda of: COMPARISONS["ratio"]([MeanOf(Sums(each)) for each in of.pair])
)
