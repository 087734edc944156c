"""A policy in format 1 keeps its meaning."""

import datetime as dt
from pathlib import Path

import evalgebra as ev
from evalgebra.data.slice_filters import between

FOLDER = Path(__file__).resolve().parent


def test_format_1_loads_to_the_same_rules_as_ever(tmp_path):
    policy = ev.Policy.load(FOLDER / "format-1.policy.toml")
    assert (policy.budget, policy.cap, policy.strict) == (ev.RDP(2, 4), ev.RDP(2, 1), True)
    assert policy.ledger == FOLDER / "records" / "cohort.ledger"

    (tmp_path / "study.toml").write_text("format = 1")
    cohort, options = ev.Dataset("cohort", unit="patient"), {"decimal": ",", "missing": ["-99"]}
    recode = {"missing": [9], "case": "upper"}
    assert policy.study(tmp_path / "study.toml").data == {
        table: ev.Recoded(ev.File(FOLDER / name, **options), {"sex": recode})
        for table, name in ((cohort, "cohort-*.csv"), (cohort.batch("late"), "late.csv"))
    }
    assert policy._codebooks["cohort"].declarations == [
        cohort.bounded("age", 18, 110),
        cohort.bounded("dose", 0, 2.5),
        cohort.categorical("sex", ["F", "M"]),
        cohort.categorical("grade", [1, 2, 3]),
        cohort.binary("died"),
        between("seen", dt.date(2020, 1, 1), dt.date(2025, 1, 1)),
    ]
    assert policy._codebooks["live"].entry == "day"
