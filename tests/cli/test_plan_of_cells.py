"""Planning assumptions about cells."""

import evalgebra as ev

CELLS = """
[quantities.cells]
mean = "smoker"
by = { arm = ["new", "old"] }
cost = { epsilon = 20 }

[estimates.arms]
of = "cells"

[planning.arms]
size = 10_000
truth.survey.smoker = { by = "arm", each = [0.5, 0.01] }
"""


def test_an_estimate_of_cells_is_planned_with_a_truth_and_a_share_for_each_level(cli, study):
    study.add(CELLS + "shares.arm = [0.1, 0.9]")
    width = cli("plan", "study.toml", "--json").json["results"]["arms"]["forecast"]["width"]
    assert 1 < width / (2 * 1.96 * (0.25 / 1000) ** 0.5) < 1.3
    loaded = ev.Study.load("study.toml")
    study.path.write_text(loaded.to_toml())
    assert ev.Study.load("study.toml").planning == loaded.planning
    study.change('by = "arm"', 'by = "arms"')
    assert "did you mean 'arm'" in cli("plan", "study.toml").err
