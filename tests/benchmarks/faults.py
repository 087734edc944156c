"""Insert one fault at a time into a copy of the checkout, and check that the tests fail."""

import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.benchmarks.measure import Figure

ROOT = Path(__file__).parents[2]
NEIGHBOURS = "families/test_neighbours.py"
MODEL_TALLIES = "tables/test_covariates_and_life_tables.py"


def halved(file, expression):
    """Halve the sensitivity that this expression gives."""
    return f"{file}.py", expression, f"0.5 * {expression}", NEIGHBOURS


# Each fault is a file, its text, the faulty text, and the tests that must notice.
FAULTS = {
    "survival: no allowance for the timing of censoring": (
        "stats/large_sample/survival.py",
        "[leaving / 12, _timing_gap(events, censored)]",
        "[leaving / 12]",
        "large_sample/test_survival_coverage.py",
    ),
    "survival: no allowance for the curve between the edges": (
        "stats/large_sample/survival.py",
        "self._midpoint_error = np.abs(",
        "self._midpoint_error = 0 * np.abs(",
        "large_sample/test_survival_coverage.py",
    ),
    "survival: no continuity correction": (
        "stats/large_sample/survival.py",
        "math.hypot(estimate.bias, estimate.largest_influence)",
        "estimate.bias",
        "large_sample/test_survival_coverage.py",
    ),
    "survival: censored people counted as at risk for a whole interval": (
        "stats/large_sample/survival.py",
        "self.entered - self.censored / 2",
        "self.entered",
        "large_sample/test_survival_coverage.py",
    ),
    "survival: no allowance for grouping in the Cox model": (
        "stats/large_sample/survival.py",
        "bias + self._bias",
        "self._bias",
        "large_sample/test_survival_coverage.py",
    ),
    "survival: no allowance for crossing hazards": (
        "stats/large_sample/survival.py",
        "point_events * _timing_gap(events, expected)",
        "point_events * 0",
        "large_sample/test_survival_coverage.py",
    ),
    "survival: a continuous term left out of the allowance for grouping": (
        "stats/large_sample/survival.py",
        "events * relative_risks",
        "events",
        "large_sample/test_survival_coverage.py",
    ),
    "survival: no allowance for the levels that the Cox model leaves out": (
        "stats/large_sample/survival.py",
        "if not omitted.any():",
        "if True:",
        "large_sample/test_survival_coverage.py",
    ),
    "survival: the log-rank variance halved": (
        "stats/large_sample/survival.py",
        "hazards * at_risk * ties",
        "hazards * at_risk * ties / 2",
        "large_sample/test_survival_coverage.py",
    ),
    "cells: the remainder from noisy weights dropped": (
        "stats/models/least_squares.py",
        "remainders = v_errors *",
        "remainders = 0 * v_errors *",
        "cells/test_bounds.py",
    ),
    "cells: a design trusted whatever the noise": (
        "stats/models/least_squares.py",
        "return observed / (1 - observed) if observed < 0.5 else 1.0",
        "return 0.0",
        "cells/test_bounds.py",
    ),
    "cells: the observed squares taken for the variance": (
        "stats/concentration/linear_statistic_bounds.py",
        "term_range, tilts, penalty)",
        "term_range, tilts, 0 * penalty)",
        "cells/test_bounds.py",
    ),
    "cells: an empty cell's share left out": (
        "stats/models/standardisation.py",
        "np.sort(leftover_shares * floats(means)",
        "np.sort(0 * floats(means)",
        "cells/test_bounds.py",
    ),
    "cells: the noise in the shares and weights dropped": (
        "stats/models/standardisation.py",
        "remainder = share_noise_bound + _remainder_bound(cells, weight_error, means, eighth)",
        "remainder = 0.0",
        "cells/test_bounds.py",
    ),
    "cells: the bias of same_across dropped": (
        "stats/betting/homogeneity.py",
        "strata * bias",
        "np.where(bias < math.inf, 0, math.inf)",
        "cells/test_bounds.py",
    ),
    "cells: pooled noise counted as one draw": (
        "stats/noisy_tally.py",
        "cells * each for each",
        "each for each",
        "cells/test_questions.py",
    ),
    "cells: the bias of a joint ratio dropped": (
        "stats/betting/paired_means.py",
        "payoffs @ self.sums - bias",
        "payoffs @ self.sums",
        "cells/test_joint.py",
    ),
    "cells: a joint tally's features not halved": (
        "stats/betting/paired_means.py",
        "(yy - xy)]) / 2",
        "(yy - xy)])",
        NEIGHBOURS,
    ),
    "fixed sample: no share of the level set aside for nuisance parameters": (
        "stats/concentration/mean_intervals.py",
        "(1 - SIZE_AND_VARIANCE_SHARE) * level / 2",
        "level / 2",
        "fixed_sample/test_coverage.py",
    ),
    "fixed sample: no share of the level set aside for each arm's bound": (
        "stats/concentration/mean_intervals.py",
        "(1 - 2 * _EACH_ARM_FRACTION) * level",
        "level",
        "fixed_sample/test_coverage.py",
    ),
    "fixed sample: the noisy size taken for the true one": (
        "stats/concentration/nuisance_bounds.py",
        "margin_of_error = noise_quantile(",
        "margin_of_error = 0 * noise_quantile(",
        "fixed_sample/test_tails.py",
    ),
    "fixed sample: the noisy variance taken for the true one": (
        "stats/concentration/nuisance_bounds.py",
        "floats(log_inverse_level + noise)",
        "floats(0)",
        "fixed_sample/test_tails.py",
    ),
    "fixed sample: the upper bound missed through rounding": (
        "stats/effect_measures.py",
        "np.where(fraction == 1, high,",
        "np.where(fraction > 1, high,",
        "fixed_sample/test_estimate.py",
    ),
    "fixed sample: the Berry-Esseen term halved": (
        "stats/concentration/tail_bounds.py",
        "2 * BERRY_ESSEEN * term_range",
        "BERRY_ESSEEN * term_range",
        "fixed_sample/test_tails.py",
    ),
    "fixed sample: the bias dropped": (
        "stats/concentration/tail_bounds.py",
        "(logs + noise_log_mgf + log_inverse_level)",
        "(logs + log_inverse_level)",
        "fixed_sample/test_tails.py",
    ),
    "fixed sample: a count's factor halved": (
        "stats/concentration/tail_bounds.py",
        "special.k0e(central_variance / 4) / 2",
        "special.k0e(central_variance / 4) / 4",
        "fixed_sample/test_tails.py",
    ),
    "fixed sample: people's averages taken for zeros and ones": (
        "estimands/mean.py",
        ' and zero_one_status(column) != "averaged"',
        "",
        "fixed_sample/test_estimate.py",
    ),
    "fixed sample: a table's level not divided among its terms": (
        "inference/fixed_sample.py",
        "len(self.quantities.terms) if self.simultaneous else 1",
        "1",
        "fixed_sample/test_estimate.py",
    ),
    "a leaf's bias dropped": (
        "algebra/releases.py",
        "float(noise.log_mgf(1.0))",
        "0.0",
        "families/test_mean.py",
    ),
    "a tally's bias dropped": (
        "stats/betting/payoffs.py",
        "count * np.where(",
        "1e-9 * np.where(",
        "families/test_mean.py",
    ),
    "the bias of counts dropped": (
        "stats/betting/goodness_of_fit.py",
        "draws * members.sum(",
        "0 * members.sum(",
        "families/test_quantile_and_frequencies.py",
    ),
    "a histogram's bias counted once": (
        "stats/concentration/rank_bounds.py",
        "(stop - start) * releases",
        "(stop > start) * releases",
        "families/test_quantile_and_frequencies.py",
    ),
    "a stream's bias counted once": (
        "estimands/mean.py",
        "(draws,) * len(values)",
        "(1,) * len(values)",
        "runtime/test_monitor.py",
    ),
    "a tally's noise halved": (
        "algebra/releases.py",
        "Coordinate(1.0, base_noise, bias=0.0)",
        "Coordinate(1.0, Noise(base_noise.law, base_noise.scale / 2), 0.0)",
        NEIGHBOURS,
    ),
    "a mean's sensitivity halved": halved("estimands/mean", "portfolio.sensitivity"),
    "a raw mixture's sensitivity halved": halved(
        "algebra/products_and_mixtures", "max(leaf.sensitivities[0]"
    ),
    "a difference's sensitivity halved": halved("estimands/two_arms", "max_log_payoff(float"),
    "a quantile's and a fit's sensitivity halved": halved("estimands/base", "max(float(np.abs"),
    "a conformal sensitivity halved": halved(
        "estimands/conformal_statistics", "math.log1p((b - a)"
    ),
    "the conformal levels' sensitivity halved": halved(
        "estimands/conformal_statistics", "2 * (b / a)"
    ),
    "a likelihood ratio's sensitivity halved": halved(
        "families/likelihood_ratio", "ClampedPayoffs(self._log_payoffs"
    ),
    "the blocks' sensitivity halved": halved(
        "families/user/subsample_and_aggregate", "math.log1p(self._bet * self._largest"
    ),
    "shared people charged once": (
        "privacy/accountant.py",
        "[ranges] += amount",
        "[ranges] = amount",
        "privacy/test_accountant.py",
    ),
    "shared people charged once across runs": (
        "ledger/spend_index.py",
        "[*overlapping, *new]",
        "new",
        "privacy/test_accountant.py",
    ),
    "a product allowed on overlapping slices": (
        "algebra/products_and_mixtures.py",
        "largest.refuse_overlap(other)",
        "pass",
        "algebra",
    ),
    "a function's hash published without the key": (
        "ledger/function_identity.py",
        "hmac.new(key, text.encode(),",
        'hmac.new(b"", text.encode(),',
        "runtime/test_function_identity.py",
    ),
    "an unchecked function replayed with no warning": (
        "ledger/function_identity.py",
        "_checks.warn(_warning(new, old))",
        "pass",
        "runtime/test_function_identity.py",
    ),
    "a function's defaults left out of its hash": (
        "families/user/function_hash.py",
        "yield from (function.__defaults__, function.__kwdefaults__)",
        "pass",
        "families/test_function_hash.py",
    ),
    "an exit in a user's function not caught": (
        "families/user/sandbox.py",
        "except BaseException:",
        "except Exception:",
        "families/test_callers_functions.py",
    ),
    "unknown fields passed by the audit": (
        "ledger/audit_checks.py",
        "require(not unexpected,",
        "require(True,",
        "ledger",
    ),
    "a charge left uncommitted": (
        "ledger/storage.py",
        'db.execute("COMMIT")\n            self._last_seen = head',
        "pass",
        "runtime",
    ),
    "a charge left out of the budget": ("runtime/curator.py", "charge.pay()", "pass", "runtime"),
    "the null not widened for a tally's rounding": (
        "stats/betting/payoffs.py",
        "theta[..., None] + rounding",
        "theta[..., None]",
        "families/test_rounding.py",
    ),
    "the null not widened for a leaf's rounding": (
        "estimands/mean.py",
        "slack = relative_rounding_error(self.column)",
        "slack = 0.0",
        "families/test_rounding.py",
    ),
    "a mean's interval at twice its level": (
        "stats/betting/inversion.py",
        "below.lower_bound(math.log(2 / level))",
        "below.lower_bound(math.log(1 / level))",
        "families/test_mean.py",
    ),
    "a difference's interval at twice its level": (
        "estimands/two_arms.py",
        "math.log(2 / level)",
        "math.log(1 / level)",
        "families/test_difference.py",
    ),
    "a quantile's interval at twice its level": (
        "estimands/quantile.py",
        "math.log(2 / level)",
        "math.log(1 / level)",
        "families/test_quantile_and_frequencies.py",
    ),
    "a quantile's tied bin counted against the null": (
        "estimands/quantile.py",
        "at + self.bins.rounding_error) + 1",
        "at + self.bins.rounding_error)",
        "families/test_quantile_and_frequencies.py",
    ),
    "a quantile not widened for people's rounding": (
        "estimands/quantile.py",
        "return relative_rounding_error(self.column) * (high - low) +",
        "return 0 *",
        "families/test_quantile_and_frequencies.py",
    ),
    "frequencies not widened for people's rounding": (
        "estimands/frequencies.py",
        "else len(column.categories) / ONE",
        "else 0",
        "families/test_rounding.py",
    ),
    "a likelihood ratio not normalised": (
        "stats/betting/clamped_likelihood_ratio.py",
        "np.log(raised / mean)",
        "np.log(raised)",
        "families/test_likelihood.py",
    ),
    "a likelihood ratio not lowered for people's rounding": (
        "families/likelihood_ratio.py",
        "payoffs - 1.001 *",
        "payoffs - 0 *",
        "families/test_rounding.py",
    ),
    "the Lipschitz discount halved": (
        "families/user/custom.py",
        "self.lipschitz * radius",
        "self.lipschitz * radius / 2",
        "families/test_callers_functions.py",
    ),
    "a declared sensitivity halved": (
        "families/user/custom.py",
        "return (self.bound,)\n",
        "return (self.bound / 2,)\n",
        NEIGHBOURS,
    ),
    "a block's score inflated": (
        "families/user/subsample_and_aggregate.py",
        "2 * (1 - value)",
        "4 * (1 - value)",
        "families/test_callers_functions.py",
    ),
    "a quantile's limits at twice their level": (
        "stats/concentration/quantile_limits.py",
        "(1 - SIZE_AND_VARIANCE_SHARE) * level",
        "2 * level",
        "families/test_ranks.py",
    ),
    "the numbers of noise draws on the two sides of a cut swapped": (
        "stats/concentration/quantile_limits.py",
        "[test.other_side.draws, test.tested_side.draws]",
        "[test.tested_side.draws, test.other_side.draws]",
        "families/test_ranks.py",
    ),
    "a quantile's noisy size taken for the true one": (
        "stats/concentration/quantile_limits.py",
        "NuisanceBounds(total, SIZE_AND_VARIANCE_SHARE * level)",
        "NuisanceBounds(total, 1.9)",
        "families/test_ranks.py",
    ),
    "a quantile's limit moved past a cut that is not rejected": (
        "stats/concentration/quantile_limits.py",
        "np.cumprod(rejected(level_fraction)[cuts]).sum()",
        "rejected(level_fraction)[cuts].sum()",
        "families/test_ranks.py",
    ),
    "a thin tail's scans each given the whole level": (
        "stats/concentration/quantile_limits.py",
        "level * level_fraction",
        "level",
        "fixed_sample/test_useful_widths.py",
    ),
    "two small ratios' intervals each given the whole level": (
        "stats/models/comparisons.py",
        "_WIDE_FRACTION * level / 2",
        "level / 2",
        "fixed_sample/test_useful_widths.py",
    ),
    "a lowered method version accepted by the audit": (
        "ledger/audit_checks.py",
        "max(self._version, version)",
        "version",
        "ledger/test_method_versions.py",
    ),
    "a tree's levels not sharing the cost": (
        "estimands/quantile.py",
        "return len(self.tree.widths)",
        "return 1",
        NEIGHBOURS,
    ),
    "rank sets with no margin for the noise": (
        "stats/concentration/conformal_coverage.py",
        "rank_gaps + noise_term + _size_term(level, fewest, tilts)[best] <= 0",
        "rank_gaps + 1 - level <= 0",
        "families/test_conformal.py",
    ),
    "rank sets that trust min_size": (
        "stats/concentration/conformal_coverage.py",
        "_size_term(level, fewest, tilts)",
        "_size_term(level, expected_size, tilts)",
        "families/test_conformal.py",
    ),
    "a calibration set not padded": (
        "estimands/conformal_statistics.py",
        "max(units, self.min_size)",
        "units",
        NEIGHBOURS,
    ),
    "the test score not tempered": (
        "families/conformal_predictor.py",
        "self._values[0]) / power",
        "self._values[0])",
        "families/test_conformal.py",
    ),
    "tempering not applied": (
        "runtime/curator.py",
        "coordinate.power * value",
        "value",
        "runtime/test_evaluator.py",
    ),
    "restarts given too much weight": (
        "sequential/e_process.py",
        "batch * (batch + 1)",
        "batch + 1",
        "runtime/test_monitor.py",
    ),
    "an unequal allocation treated as equal": (
        "stats/betting/adaptive_two_arm_bets.py",
        "floats([allocation])",
        "floats([0.5])",
        "runtime/test_experiments.py",
    ),
    "the bias of a pair of bets dropped": (
        "stats/betting/adaptive_two_arm_bets.py",
        "PayoffTable.of(payoffs, tally.noise)",
        "PayoffTable(payoffs, [0 * c for c in payoffs])",
        "runtime/test_experiments.py",
    ),
    "a pair of bets that trusts its centre": (
        "stats/betting/adaptive_two_arm_bets.py",
        "each[..., 0] - bets * shift",
        "each[..., 0] - 0 * bets * shift",
        "runtime/test_experiments.py",
    ),
    "the split learnt with no bias": (
        "stats/betting/adaptive_two_arm_bets.py",
        "bet * imbalance - bias, -bet * imbalance - bias",
        "bet * imbalance, -bet * imbalance",
        "runtime/test_experiments.py",
    ),
    "only the likeliest split tried": (
        "stats/betting/adaptive_two_arm_bets.py",
        "(against_split < gains).any",
        "(against_split < -99).any",
        "runtime/test_experiments.py",
    ),
    "an odds ratio's null boundary replaced by its chords": (
        "stats/effect_measures.py",
        "if self.odds <= 1:",
        "if self.odds > 0:",
        "families/test_ratios.py",
    ),
    "overlapping windows counted": (
        "sequential/enrolment_windows.py",
        "if start < merged[-1][1]:",
        "if False:",
        "runtime/test_entry_windows.py",
    ),
    "a person's total assumed equal on different subsets of rows": (
        "data/slice_overlap.py",
        'f"person:{_digest(earlier)}:"',
        '"person:"',
        "data/test_disjointness.py",
    ),
    "people assumed to stay in their slices as a log grows": (
        "data/dataset.py",
        "if stable_as_log_grows(dataset.steps, name) else reader",
        "if True else reader",
        "runtime/test_entry_windows.py",
    ),
    "row filters assumed to select disjoint people": (
        "data/slice_overlap.py",
        "elif not has_unit:",
        "else:",
        "data/test_disjointness.py",
    ),
    "a person counted in several cells": (
        "tables/plan/aggregations.py",
        "cell is not None and request.drops_people_in_several_cells",
        "False",
        "data/test_disjointness.py",
    ),
    "a join's columns read by their positions before the join": (
        "tables/engines/duckdb_engine.py",
        'self._given.project("*")',
        "self._given",
        "tables/test_one_more_person.py",
    ),
    "text compared under a collation": (
        "tables/engines/sql_parsing.py",
        "_search(self.as_bytes(value), parser.texts, self.blob)",
        "_search(value, parser.texts, self.text)",
        "tables/test_one_more_person.py",
    ),
    "7 and 7.0 as two people": (
        "tables/parsing/values.py",
        "        return whole[1]",
        "        return text",
        "tables/test_one_more_person.py",
    ),
    "a person split between Dask's partitions": (
        "tables/engines/dask_engine.py",
        "if plan.unit and len(partitions) > 1:",
        "if False:",
        "tables/test_one_more_person.py",
    ),
    "a quote in the middle of a field passed to Polars": (
        "tables/io/csv/fast_path.py",
        " or opens_midway.any() or closes_midway.any()",
        "",
        "tables/test_fast_path.py",
    ),
    "a ragged row passed to Polars": (
        "tables/io/csv/fast_path.py",
        "if not np.array_equal(before, np.arange(1, len(ends) + 1) * (width - 1)):",
        "if False:",
        "tables/test_fast_path.py",
    ),
    "a total missed by the fast path": (
        "tables/io/csv/fast_path.py",
        " | np.isin(prefixes, _SUMMARY_PREFIXES)",
        "",
        "tables/test_fast_path.py",
    ),
    "a header chosen by the columns of one run": (
        "tables/io/header.py",
        "if _rank(other) < _rank(first):",
        "if False:",
        "tables/test_remedies.py",
    ),
    "large samples: the noise term dropped": (
        "stats/large_sample/delta_method.py",
        "expansion.noise_variance",
        "0.0",
        "large_sample/test_coverage.py",
    ),
    "large samples: negative counts clipped": (
        "stats/large_sample/pseudo_sample.py",
        "counts = self.sums",
        "counts = np.maximum(self.sums, 0)",
        "large_sample/test_coverage.py",
    ),
    "large samples: the Laplace tail dropped": (
        "stats/large_sample/delta_method.py",
        "cumulant**0.25",
        "0.0",
        "large_sample/test_coverage.py",
    ),
    "large samples: the polynomial's allowance dropped": (
        "stats/large_sample/delta_method.py",
        "sample.polynomial_error(influence) ** 2",
        "0",
        "large_sample/test_coverage.py",
    ),
    "large samples: the polynomial's error in the variance dropped": (
        "stats/large_sample/delta_method.py",
        "noise_in_sandwich + polynomial_in_sandwich",
        "noise_in_sandwich",
        "large_sample/test_coverage.py",
    ),
    "large samples: a noisy denominator ignored": (
        "stats/large_sample/delta_method.py",
        "z * max(self.relative_noise, relative_noise)",
        "z * 0",
        "large_sample/test_coverage.py",
    ),
    "large samples: the levels left out ignored": (
        "stats/large_sample/glm.py",
        "if self._kept.all():",
        "if True:",
        "large_sample/test_coverage.py",
    ),
    "no margin for float error": (
        "algebra/releases.py",
        "4 * operations * MAX_ROWS",
        "0 * operations * MAX_ROWS",
        NEIGHBOURS,
    ),
    "a study's own parsers used under a policy": (
        "tables/codebook.py",
        "CodebookProgram([rule.parser for rule in rules])",
        "Program()",
        "spec/test_codebook.py",
    ),
    "a study's path looked up under a policy": (
        "spec/parser/datasets.py",
        "_normalised(folder / text)",
        "_normalised(read_glob(entry, key, folder))",
        "spec/test_policy.py",
    ),
    "identifiers cut at a null character on Dask": (
        "tables/engines/dask_engine.py",
        "else ascii(each)",
        "else str(each)",
        "tables/test_unusual_text.py",
    ),
    "any parser allowed by a codebook": (
        "spec/codebook.py",
        "elif type(parser) not in (coding.parser, NumberOrTime) or coding.parser is KeyPosition:",
        "elif False:",
        "spec/test_policy.py",
    ),
    "a monitor's earliest row and its window ordered by different columns": (
        "tables/plan/disjoint_slices.py",
        "isinstance(first_step, Cohort) and first_step.column == part.time",
        "False",
        "runtime/test_entry_windows.py",
    ),
    "a small multiple of the exact tally added to the release": (
        "runtime/curator.py",
        "for _ in each.coordinates]) for each in exact}",
        "for _ in each.coordinates]) + 1e-9 * exact[each] for each in exact}",
        "cli/test_only_releases.py",
    ),
    "a covariate's parts rounded one by one, so that they need not add up": (
        "tables/plan/summands.py",
        "in _gaps(part, [share(part, tail) for tail in tails])",
        "in [share(part, weight) for weight in _gaps(whole, tails)]",
        MODEL_TALLIES + "::test_a_persons_parts_are_the_bernstein_polynomials_and_add_up_exactly",
    ),
    "a covariate that doubles what a person adds": (
        "tables/plan/summands.py",
        "whole, y = values[0] * 0 + ONE,",
        "whole, y = values[0] * 0 + 2 * ONE,",
        NEIGHBOURS,
    ),
    "a person counted in several outcomes of a life table": (
        "data/requested_sums.py",
        "variables += [self.column.name, self.request.event.name]",
        "pass",
        NEIGHBOURS,
    ),
    "an event at an edge put in the next interval": (
        "tables/plan/aggregations.py",
        "math.nextafter(end, math.inf) for end",
        "end for end",
        MODEL_TALLIES,
    ),
    "a continuous axis put in the wrong place": (
        "estimands/grouped/tallies.py",
        "answer.transpose(np.argsort(order))",
        "answer",
        MODEL_TALLIES
        + "::test_pooling_over_continuous_columns_and_weights_gives_the_ordinary_tally",
    ),
    "a logistic fit written as a linear one": (
        "families/regression.py",
        "_MODELS[fit.link]",
        '_MODELS["identity"]',
        "spec/test_round_trip.py",
    ),
    "a policy's cap ignored": (
        "spec/policy.py",
        "if self._policy.cap is None:",
        "if True:",
        "cli/test_policy.py",
    ),
}


def first_failure(file, text, faulty, tests):
    with tempfile.TemporaryDirectory() as folder:
        for name in ("evalgebra", "tests"):
            shutil.copytree(ROOT / name, Path(folder, name))
        shutil.copy(ROOT / "pyproject.toml", folder)
        path = Path(folder, "evalgebra", file)
        source = path.read_text()
        assert source.count(text) == 1, f"{file} no longer holds {text!r} once"
        path.write_text(source.replace(text, faulty))
        command = [sys.executable, "-m", "pytest", "-qx", "--tb=no", f"tests/{tests}"]
        output = subprocess.run(command, cwd=folder, capture_output=True, text=True).stdout
    failed = re.search(r"^FAILED \S+::(\w+)", output, re.MULTILINE)
    return failed[1] if failed else ""


def figures():
    for name, fault in FAULTS.items():
        failure = first_failure(*fault)
        yield Figure(f"tests fail with {name}", bool(failure), failure, least=1)
