"""The days between two dates, from a study file and under a policy."""

import pytest

import evalgebra as ev

POLICY = """format = 1
budget = { epsilon = 1e9 }
datasets.stays.data = "synthetic.csv"
[codebook.stays]
came = { low = 2024-01-01, high = 2024-12-31 }
left = { low = 2024-01-01, high = 2024-12-31 }
age = { low = 0, high = 110 }
"""
STUDY = """format = 1
budget = { epsilon = 1e9 }
datasets.stays.data = "synthetic.csv"
columns.weeks.bounded.formula = "(fill_missing(left, date('2024-03-15')) - came) / 7"
columns.weeks.low = 0
columns.weeks.high = 9
quantities.stay = { mean = "weeks", cost = { epsilon = 1e8 } }
estimates.stay = { of = "stay" }
"""
STAYS = ev.Dataset("stays")


@pytest.fixture
def folder(tmp_path):
    rows = "came,left,age\n2024-02-25,2024-03-03,50\n2024-03-01,,60\n"
    for name, text in {"synthetic.csv": rows, "policy.toml": POLICY, "study.toml": STUDY}.items():
        (tmp_path / name).write_text(text)
    return tmp_path


def test_a_study_subtracts_dates_with_or_without_a_policy(folder):
    question = ev.Study.load(folder / "study.toml").expressions["stay"]
    free = ev.Evaluator({STAYS: folder / "synthetic.csv"}, ev.PureDP(1e9))
    for evaluator in (free, ev.Policy.load(folder / "policy.toml").evaluator()):
        assert evaluator.run(question).value == pytest.approx(1.5, abs=1e-3)


def test_a_policy_refuses_a_date_minus_a_number_without_reading(folder):
    evaluator = ev.Policy.load(folder / "policy.toml").evaluator()
    (folder / "synthetic.csv").unlink()
    mean = ev.mean(STAYS.bounded(ev.col("left") - ev.col("age"), 0, 9))
    with pytest.raises(ev.SpecError, match="all as dates or all as numbers"):
        evaluator.run(ev.estimate(mean.private(ev.PureDP(1))))
