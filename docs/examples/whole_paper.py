"""The whole report of a trial in colon cancer, from one budget. See docs/studies.md."""

import evalgebra as ev

colon, arms = ev.Dataset("colon"), {"rx": ["Obs", "Lev+5FU"]}
trial = colon.where(etype=2)  # each patient has one row for recurrence, and this one for death
flags = {"Male": "sex", "Obstruction": "obstruct", "Adherence": "adhere", "Over 4 nodes": "node4"}
traits = {"Age": trial.bounded("age", 18, 90)} | {k: trial.binary(c) for k, c in flags.items()}
years, death = (ev.col("time") / 365.25).alias("years"), ev.col("status").alias("death")
life = ev.survival(trial.numeric(years), trial.binary(death), edges=range(8))
questions = {
    "Table 1": ev.describe(traits, by=arms),
    "Survival": ev.approximate(life.by(arms)),
    "Hazard ratio": ev.approximate(ev.cox(life.by(arms), ["rx"]).exp()["rx=Lev+5FU"]),
    "Log-rank": ev.approximate(life.by(arms).log_rank("rx")),
}
paper = ev.allocate(questions, ev.PureDP(1), weights={"Survival": 2})
evaluator = ev.Evaluator({colon: "colon.csv"}, ev.PureDP(1), "colon.ledger")
ev.write_report(evaluator.run(paper), evaluator, "colon.html", title="Treating colon cancer")
