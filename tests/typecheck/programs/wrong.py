"""Programs that both checkers must reject. Each comment gives mypy's code, then pyright's."""

import evalgebra as ev


class NoHarm(ev.Hypothesis): ...


class NoGain(ev.Hypothesis): ...


cost = ev.RDP(order=2, epsilon=0.5)
rate = ev.mean(ev.Dataset("survey").binary("diabetes"))
evaluator = ev.Evaluator({}, budget=cost)
raw = rate.at_most(0.1)
private = raw.private(cost)
p = ev.to_p(private)
interval = ev.invert_to_ci(rate.private(cost))
harm, gain = rate.at_most(0.1, hypothesis=NoHarm), rate.at_most(0.1, hypothesis=NoGain)

evaluator.run(raw)  # E: call-overload reportCallIssue
evaluator.run(ev.to_p(raw))  # E: call-overload reportCallIssue
evaluator.run(ev.invert_to_ci(rate))  # E: call-overload reportCallIssue
ev.Monitor(raw, evaluator)  # E: arg-type reportArgumentType
ev.without_privacy(private, {})  # E: arg-type reportArgumentType
_a = raw * private  # E: operator reportOperatorIssue
_b = private * raw  # E: operator reportOperatorIssue
ev.mix(raw, private)  # E: call-overload reportCallIssue
private.private(cost)  # E: attr-defined reportAttributeAccessIssue
rate.private(cost).private(cost)  # E: attr-defined reportAttributeAccessIssue
_c = private + private  # E: operator reportOperatorIssue
_d = private * 2.0  # E: operator reportOperatorIssue
_e = 2.0 * raw  # E: operator reportOperatorIssue
_f = p * p  # E: operator reportOperatorIssue
_g = interval * interval  # E: operator reportOperatorIssue
ev.mix(p, p)  # E: call-overload reportCallIssue
ev.mix(interval, interval)  # E: call-overload reportCallIssue
ev.to_p(interval)  # E: call-overload reportCallIssue
ev.invert_to_ci(private)  # E: call-overload reportCallIssue
raw.private(0.5)  # E: arg-type reportArgumentType
ev.Evaluator({}, budget=1.0)  # E: arg-type reportArgumentType
raw.private(cost, mechanism="uniform")  # E: arg-type reportArgumentType
_h = harm * gain  # E: operator reportOperatorIssue
_i = harm.private(cost) * gain.private(cost)  # E: operator reportOperatorIssue
ev.mix(harm, gain)  # E: misc reportArgumentType
ev.mix(harm, rate.at_most(0.2))  # E: misc reportArgumentType
ev.product(harm.private(cost), gain.private(cost))  # E: misc reportArgumentType

age = ev.mean(ev.Dataset("survey").bounded("age", 0, 99))
median = ev.quantile(ev.Dataset("survey").bounded("age", 0, 99), 0.5).private(cost)
ev.ratio(age, age.private(cost))  # E: call-overload reportCallIssue
ev.ratio(median, median)  # E: arg-type reportCallIssue
ev.odds_ratio(median, median)  # E: arg-type reportCallIssue

bmi, survey = ev.col("bmi"), ev.Dataset("survey", unit="id")
survey.filter(bmi + 1)  # E: arg-type reportArgumentType
survey.filter("bmi > 30")  # E: arg-type reportArgumentType
survey.partition("arm", [0, 1], shared="last")  # E: arg-type reportArgumentType
_k = (bmi + 1) & (bmi > 2)  # E: operator reportOperatorIssue
_l = ~bmi.log()  # E: operator reportOperatorIssue
_m = bmi + "1"  # E: operator reportOperatorIssue
_n = bmi.log() > "1"  # E: operator reportOperatorIssue
bmi.log().any()  # E: attr-defined reportAttributeAccessIssue

found = ev.estimate(rate.private(cost))
evaluator.run(ev.estimate(rate))  # E: call-overload reportCallIssue
ev.estimate(private)  # E: call-overload reportCallIssue
ev.estimate(rate.on_grid(5).private(cost))  # E: call-overload reportCallIssue
_estimates = found * found  # E: operator reportOperatorIssue
ev.Monitor(ev.to_p(private, sharp=True), evaluator)  # E: arg-type reportArgumentType

amounts = ev.mean(survey.bounded("x", 0, 9)).by(arm=[0, 1], sex=[0, 1])
paid = amounts.private(cost)
evaluator.run(paid)  # E: call-overload reportCallIssue
evaluator.run(ev.estimate(amounts))  # E: call-overload reportCallIssue
amounts.same_across("arm")  # E: attr-defined reportAttributeAccessIssue
ev.regression(rate, ["arm"])  # E: call-overload reportCallIssue
ev.describe({"Age": ev.Dataset("survey").numeric("age")})  # E: dict-item reportArgumentType
ev.allocate({"rate": found}, cost)  # E: arg-type reportArgumentType

raw_life = ev.survival(survey.numeric("years"), survey.binary("died"), range(6))
curve = raw_life.private(cost)
ev.survival(survey.numeric("t"), survey.numeric("d"), [0, 1])  # E: arg-type reportArgumentType
evaluator.run(ev.approximate(raw_life))  # E: call-overload reportCallIssue
ev.estimate(curve.at(5))  # E: call-overload reportCallIssue
curve.median().at_most(3)  # E: attr-defined reportAttributeAccessIssue
ev.cox(paid, ["arm"])  # E: arg-type reportArgumentType
~(ev.col("bmi") + 1).alias("more")  # E: operator reportOperatorIssue
ev.from_p_value(sum, survey.numeric("x"), null="n", name="f")  # E: call-overload reportCallIssue
curve.private(cost)  # E: misc reportAttributeAccessIssue
