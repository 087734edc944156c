"""Likely mistakes raise a warning before any charge, and each suggested remedy works."""

import datetime as dt
import os
import time
import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import evalgebra as ev
from evalgebra.data.requested_sums import ONE, FractionalCounts, Moments
from evalgebra.data.slice_filters import between
from evalgebra.tables.codebook import tally_by_codebook
from evalgebra.tables.diagnostics.warnings import collect_diagnostics
from evalgebra.tables.tally import tally
from tests.tables.conftest import BACK_ENDS

D, COST = ev.Dataset("synthetic"), ev.PureDP(1)
NO_RANGE_CHECKS = "duckdb", "spark"

TABLE = pa.table(
    {
        "sex": ["F", "M", "F", None],
        "tick": ["Y", "y", "N", "Y"],
        "band": ["18-24", "18–24", "25-34", "１８-２４"],
        "said": ["Yes", "No", "Refused", "Yes"],
        "blood": ["A+", "A-", "1.5", "-1"],
        "coded": [1, 2, 2, 9],
        "arm": [1, 2, 2, 3],
        "cough": ["Y", None, "Y", None],
        "box": [1, None, None, 1],
        "stay": [3.5, -99, -1, 2],
        "change": [3.5, -99, -2, 2],
        "died": [0, 1, None, 0],
        "dose": [5.397605346934028e-79, 5.0, 5.0, 0.0],
        "age": ["30", "secret", "-99", "40"],
        "day": [dt.date(2024, 1, n) for n in (1, 2, 3, 4)],
    }
)


def run_checks(source, columns):
    requests = [(FractionalCounts if hasattr(c, "categories") else Moments)(c) for c in columns]
    with collect_diagnostics() as raised:
        answers = tally(source, requests)
    return [diagnostic.message for diagnostic in raised], [
        (answers[r] / ONE).tolist() for r in requests
    ]


@pytest.fixture(params=[*BACK_ENDS, "csv"])
def back_end(request):
    return request.param


def test_each_likely_mistake_raises_one_warning(bind):
    cases = {
        D.binary(
            "sex", true="f"
        ): "'sex', the key 'f' misses values that differ from it only in case",
        D.binary("tick", true="Y"): "'tick', the key 'Y' misses",
        D.categorical("band", ["18-24", "25-34"]): "'band', the key '18-24' misses",
        D.where(blood="B").binary("died"): "no value of column 'blood' matches 'B'",
        D.binary("arm", true=4): "no value of column 'arm' matches 4",
        D.binary("coded", true=1): "'coded' holds answers other than yes and no",
        D.binary("cough", true="Y"): "'cough' is yes or missing",
        D.binary("box"): "'box' is yes or missing",
        D.where(day=dt.date(2023, 1, 1)).binary("died"): "column 'day' matches '2023-01-01'",
        D.categorical("age", ["young", "old"]): "column 'age' matches 'young', 'old'",
        D.binary("coded"): "'coded' is read as binary but holds values other than 0 and 1",
        D.binary("said", true="Yes"): "'said' holds answers other than yes and no",
        D.categorical("dose", [0, 5]): "'dose', the key 0 misses numbers",
    }
    warned, _ = run_checks(bind(TABLE), cases)
    assert [sum(part in message for message in warned) for part in cases.values()] == [1] * len(
        warned
    )
    assert not any(value in "".join(warned) for value in ("secret", "Refused", "–"))


def test_ordinary_columns_raise_no_warning(bind):
    columns = [
        *(part.binary("died") for part in D.partition("sex", ["F", "M", "X"])),
        D.partition("said", ["Maybe", "No"])[0].binary("died"),
        D.where(coded=9, day="2024-01-01").binary("died"),
        D.binary("arm", true=1),
        D.bounded("change", 0, 9),
        D.bounded("stay", -100, 9),
        D.categorical("blood", ["A+", "O", "15", "1"]),
        D.binary(ev.col("band").is_missing()),
    ]
    assert run_checks(bind(TABLE), columns)[0] == []
    assert run_checks(bind(TABLE[:0]), [D.where(sex="f").binary("tick", true="?!")])[0] == []


def test_each_recoding_option_removes_its_warning(bind):
    options = {
        "tick": {"case": "lower"},
        "said": {"missing": ["Refused"]},
        "coded": {"missing": [2, 9]},
        "age": {"missing": ["secret", -99]},
        "day": {"missing": ["2024-01-02"]},
    }
    columns = [
        D.binary("tick", true="y"),
        D.binary("said", true="Yes"),
        D.binary("coded"),
        D.between("day", "2024-01-02", "2025-01-01").bounded("age", 0, 40),
        D.categorical("band", ["18-24", "18–24", "１８-２４"]),
    ]
    warned, answers = run_checks(ev.Recoded(bind(TABLE), options), columns)
    assert warned == []
    assert [(round(n * ONE), yes) for n, yes, _ in answers[:4]] == [(4, 3), (3, 2), (1, 1), (1, 1)]
    assert answers[4] == [1, 1, 1]


def test_blanks_in_a_tick_box_can_be_declared_no_or_missing(bind):
    source = ev.Recoded(bind(TABLE), {"cough": {"blank": "no"}, "box": {"blank": "NA"}})
    warned, (cough, box) = run_checks(source, [D.binary("cough", true="Y"), D.binary("box")])
    assert (warned, cough[:2], box[:2]) == ([], [4 / ONE, 2], [2 / ONE, 2])


def test_missing_value_codes_below_the_bounds_raise_a_warning(bind, back_end):
    warned, _ = run_checks(bind(TABLE), [D.bounded("stay", 0, 9)])
    assert len(warned) == (back_end not in NO_RANGE_CHECKS)
    assert all("look like codes" in message for message in warned)
    assert (
        run_checks(
            ev.Recoded(bind(TABLE), {"stay": {"missing": [-99]}}), [D.bounded("stay", 0, 9)]
        )[0]
        == []
    )


def test_remedies_other_than_recoding_remove_their_warnings():
    frame = TABLE.to_pandas()
    columns = [D.categorical("dose", [0, 5]), D.binary(ev.col("said") == "Yes")]
    columns += [D.bounded("coded", 0, 9), D.categorical("age", ["30", "40"])]
    warned, answers = run_checks(frame.round({"dose": 6}), columns)
    assert (warned, answers[0], answers[1][:2]) == ([], [2, 2], [4 / ONE, 2])
    latin = pd.Series([b"\xe9", b"F"]).str.decode("latin-1")
    assert run_checks({"x": latin}, [D.categorical("x", ["é", "F"])]) == ([], [[1, 1]])


def test_a_refusal_spells_out_the_option_for_its_column():
    with pytest.raises(
        ev.DataError, match=r"Recoded\(source, \{'age': dict\(missing=\[\.\.\.\]\)\}\)"
    ):
        run_checks(TABLE, [D.bounded("age", 0, 1)])


def test_a_rare_key_is_found_in_a_long_column():
    long_frame = pa.table({"n": range(100_000), "t": list(map(str, range(100_000)))}).to_pandas()
    answers = np.where(np.arange(100_000) == 54321, 9, np.arange(100_000) % 2)
    assert len(run_checks({"x": answers}, [D.binary("x"), D.binary("x", true=1)])[0]) == 2
    assert run_checks(long_frame, [D.where(t="77777").binary("n", true=54321)])[0] == []


def test_a_codebook_is_checked_in_the_same_pass(bind):
    source = bind(TABLE)
    satisfied = [D.bounded("coded", 1, 9), D.binary("died"), D.categorical("sex", ["F", "M", "X"])]
    satisfied.append(between("day", "2024-01-01", "2024-01-05"))
    died = Moments(D.binary("died"))
    with collect_diagnostics() as raised:
        found = tally_by_codebook(source, D, [died], satisfied)
    assert (raised, found[died].tolist()) == ([], tally(source, [died])[died].tolist())
    violated = [D.bounded("coded", 1, 8.9), D.bounded("died", 0.5, 1), D.binary("dose")]
    violated += [D.categorical("tick", ["Y", "N"]), between("day", "2024-01-01", "2024-01-04")]
    with collect_diagnostics() as raised:
        assert tally_by_codebook(source, D, [], violated) == {}
    assert [(diagnostic.about, diagnostic.message.split("'")[1]) for diagnostic in raised] == [
        ("codebook", name) for name in ("coded", "died", "dose", "tick", "day")
    ]


def test_a_warning_comes_before_the_charge_and_stays_out_of_the_ledger(tmp_path):
    mistake, ledger = ev.mean(D.binary("sex", true="f")).private(COST), tmp_path / "ledger"
    evaluator = ev.Evaluator({D: TABLE}, COST, ledger)
    initial_head = evaluator.head
    with warnings.catch_warnings(action="error"), pytest.raises(ev.DataWarning):
        evaluator.run(mistake)
    with pytest.raises(ev.DataError, match="only in case"):
        ev.Evaluator({D: TABLE}, COST, ledger, strict=True).run(mistake)
    assert evaluator.head == initial_head
    with pytest.warns(ev.DataWarning, match="only in case") as caught:
        result = evaluator.run(mistake)
    assert caught[0].filename == __file__
    assert "misses" not in repr(result)
    assert not any(b"misses" in path.read_bytes() for path in tmp_path.iterdir())


def test_a_strict_monitor_takes_a_batch_without_events():
    test = ev.mean(D.binary("status", true="error")).private(COST).at_most(0.1)
    monitor = ev.Monitor(test, ev.Evaluator({}, COST, strict=True))
    monitor.update(1, {"status": ["ok"] * 5})
    monitor.update(2, {"status": []})
    with pytest.raises(ev.DataError, match="only in case"):
        monitor.update(3, {"status": ["ok", "Error"]})
    assert len(monitor.history) == 2


def test_a_newer_file_warns_and_is_never_refused(tmp_path):
    (path := tmp_path / "t.csv").write_text("x\n1\n0\n")
    evaluator, rate = (
        ev.Evaluator({D: path}, COST, strict=True),
        ev.mean(D.binary("x")).private(COST),
    )
    with warnings.catch_warnings(action="error"):
        first, _ = evaluator.run(rate), evaluator.run(rate)
    os.utime(path, (time.time() + 5,) * 2)
    with pytest.warns(ev.DataWarning, match="has changed since"):
        assert evaluator.run(rate).low == first.low
    path.unlink()
    assert evaluator.run(rate).replayed


def test_options_for_an_absent_column_raise_a_warning():
    source = ev.Recoded(TABLE, {"DIED": {"blank": 0}, "sex": {"case": "lower"}, "agee": {}})
    warned, answers = run_checks(source, [D.binary("died")])
    assert warned == ["the source has options for 'agee', but no such column; correct the name"]
    assert answers[0][0] == 4 / ONE


def test_blank_identifiers_cannot_be_filled():
    with pytest.raises(ev.DataError, match="one person of many"):
        run_checks(
            ev.Recoded(TABLE, {"sex": {"blank": "?"}}), [ev.Dataset("d", "sex").binary("died")]
        )


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        (["age"], "must map names"),
        ({"age": [-99]}, "must be like"),
        ({"age": {"missing": "-99"}}, "must be a list"),
        ({"age": {"blanks": 0}}, "not 'blanks'"),
        ({"age": {"blank": None}}, "blank for 'age'"),
        ({"age": {"case": "title"}}, "'lower' or 'upper'"),
        ({"age": {}, "Age": {}}, "the same column"),
    ],
)
def test_a_bad_option_is_refused_by_name(columns, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        ev.Recoded(TABLE, columns)


@pytest.mark.parametrize("low", [4, -4])
def test_bounds_that_clamp_every_value_raise_a_warning(bind, back_end, low):
    wages = [None, *range(300, 900)]
    column, in_logs = D.bounded("wage", low, 8.5), D.bounded(ev.col("wage").log(), low, 8.5)
    warned, _ = run_checks(bind(pa.table({"wage": wages})), [column])
    assert ["clamp them all" in each for each in warned] == [True] * (
        back_end not in NO_RANGE_CHECKS
    )
    assert run_checks(bind(pa.table({"wage": wages})), [in_logs])[0] == []
    assert run_checks(bind(pa.table({"wage": [*wages, 8]})), [column])[0] == []


@pytest.mark.parametrize(
    ("days", "warns"),
    [
        (["01032024", "28022024"], True),
        ([3012024, 12312023], True),
        ([20240301, 20120101], False),
        ([1032024, 1032924], False),
        (["2024-03-01", "2024-02-28"], False),
    ],
)
def test_year_last_dates_that_would_be_ordered_as_numbers_raise_a_warning(
    bind, back_end, days, warns
):
    table = pa.table({"id": [1, 1], "arm": [1, 2], "day": days, "x": [0, 1]})
    arm, _ = ev.Dataset("log", unit="id").partition("arm", [1, 2], shared="earliest", time="day")
    warned, _ = run_checks(bind(table), [arm.binary("x")])
    expected = warns and back_end not in NO_RANGE_CHECKS
    assert ["year last" in each for each in warned] == [True] * expected


def test_the_values_of_a_weighted_mean_are_checked():
    weighted = ev.mean(D.binary("coded"), weights=D.bounded("arm", 0, 3)).private(COST)
    with pytest.raises(ev.DataError, match="'coded' is read as binary"):
        ev.Evaluator({D: TABLE}, COST, strict=True).run(ev.estimate(weighted))
