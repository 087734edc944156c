"""HTML reports of runs and audits: their findings, privacy guarantee and escaping."""

import base64
import contextlib
import math
import re
import sqlite3
from html.parser import HTMLParser

import attrs
import pytest

import evalgebra as ev
from evalgebra.report.pages import audit_page, results_page, write_report

pytestmark = pytest.mark.filterwarnings("error", "ignore::evalgebra.DataWarning")

COST = ev.RDP(2, 0.5)


class Page(HTMLParser):
    """The tags, linked sources and text of an HTML page."""

    def __init__(self, source):
        super().__init__()
        self.tags, self.sources, self.text = [], [], ""
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def declared(survey, name="a fixed bet"):
    column = survey.binary("ill")
    return ev.custom(
        lambda values: 0.0, column, log_sensitivity=0.25, null="all is well", name=name
    )


def damage(ledger, number):
    with contextlib.closing(sqlite3.connect(ledger)) as db, db:
        db.execute("DROP TRIGGER no_update")
        db.execute("UPDATE records SET body = '{}' WHERE number = ?", [number])


def test_every_kind_of_result_is_stated_with_its_tree(survey, evaluator):
    rate = ev.mean(survey.binary("ill")).private(COST)
    plane = ev.custom_family(
        lambda values, theta: 0.0,
        survey.binary("ill"),
        bounds=[(0, 1), (0, 1)],
        log_sensitivity=0.1,
        lipschitz=0,
        null="the point is theta",
        name="a constant",
    )
    asked = {
        "interval": rate,
        "evidence": rate.at_most(0.1),
        "p-value": ev.to_p(rate.at_least(0.2)),
        "discoveries": ev.e_bh([rate.at_most(0.1), rate.at_most(0.9)]),
        "region": plane.on_grid(2).private(COST),
        "predictor": ev.conformal(survey.bounded("days", 1, 100), 1_000).private(COST),
    }
    results = {name: evaluator.run(expr) for name, expr in asked.items()}
    page = Page(results_page("Survey", results, evaluator))
    for name, result in results.items():
        assert all(each in page.text for each in (result.title, *result.notes))
        assert repr(result).splitlines()[0] in page.text
        assert asked[name].explain().replace("\n", "") in page.text
    assert evaluator.head in page.text
    assert [source[:19] for source in page.sources] == ["data:image/svg+xml;"] * 2


def test_the_guarantee_covers_the_whole_ledger_and_is_rounded_up(survey, evaluator):
    evaluator.run(ev.mean(survey.binary("sex")).private(ev.RDP(2, 0.25)))
    result = evaluator.run(ev.mean(survey.binary("ill")).private(COST))
    text = Page(results_page("Survey", {"rate": result}, evaluator, delta=1e-4)).text
    epsilon = evaluator.spent.epsilon(1e-4)
    shown = float(re.search(r"ε = ([\d.]+), δ = 0.0001", text)[1])
    factor = float(re.search(r"at most ([\d.]+) times what it is now, plus 1 in 10,000", text)[1])
    assert epsilon <= shown < 1.01 * epsilon
    assert math.exp(epsilon) <= factor < 1.01 * math.exp(epsilon)
    assert "These results together cost RDP(order=2, epsilon=0.5)" in text
    assert "whole ledgerRDP(order=2, epsilon=0.75)" in text


def test_a_huge_epsilon_is_called_weak_and_the_unit_is_named():
    visits, cost = ev.Dataset("visits", unit="patient"), ev.PureDP(5_000)
    evaluator = ev.Evaluator({visits: {"patient": [1, 2], "ill": [0, 1]}}, cost)
    result = evaluator.run(ev.mean(visits.binary("ill")).private(cost).at_most(0.5))
    text = Page(results_page("Visits", {"rate": result}, evaluator)).text
    assert "any one person (by patient) is too weak" in text
    assert "NOT PRIVATE" not in text


def test_declarations_and_simulated_noise_are_flagged(survey, evaluator):
    source = results_page(
        "Survey", {"own": evaluator.run(declared(survey).private(COST))}, evaluator
    )
    flagged = re.findall(r'<li class="declared">.*?</strong>(.*?)<', source)
    assert "one unit moves a fixed bet by at most 0.25." in flagged
    assert not any("independent draws" in each for each in flagged)
    assert source.index("NOT PRIVATE") < source.index("<h2>")


def test_names_are_escaped_everywhere(survey, evaluator, ledger, hostile):
    part = survey.where(sex=hostile)
    results = {
        hostile: evaluator.run(ev.mean(survey.binary(hostile)).private(COST, label=hostile)),
        "own": evaluator.run(declared(part, name="<script>").private(COST)),
    }
    audit = attrs.evolve(ev.audit(ledger), problems=(hostile,), head=hostile, counts={hostile: 1})
    for source in results_page(hostile + "\ud800", results, evaluator), audit_page(hostile, audit):
        page = Page(source.encode().decode())
        assert "script" not in page.tags
        assert not {"\x1b", "\u202e"} & set(source)
        assert "<script>\"&'\\x1b[31m$x^$ 日本\\u202e" in page.text


def test_a_sound_audit_shows_its_notices_and_monitors(survey, evaluator, ledger, alarmed):
    for label in ("first", "again"):
        evaluator.run(ev.mean(survey.binary("ill")).private(COST, label=label).at_most(0.1))
    page = Page(audit_page("Audit", ev.audit(ledger)))
    assert "The ledger is sound" in page.text
    assert "was drawn 2 times" in page.text
    assert "ALARM after 5 batches" in page.text
    assert "not checked: different batches" in page.text
    assert len(page.sources) == 2


@pytest.mark.parametrize("record", [1, 2, 3])
def test_a_damaged_ledger_still_gets_a_page(record, survey, evaluator, ledger):
    evaluator.run(ev.mean(survey.binary("ill")).private(COST).at_most(0.1))
    damage(ledger, record)
    text = Page(audit_page("Audit", ev.audit(ledger))).text
    assert "NOT SOUND" in text
    assert "times what it is now" not in text
    assert f"record {record}: it breaks the hash chain" in text
    assert ("Budget for each personunknown" in text) == (record == 1)


def test_a_huge_audit_is_truncated_but_shows_every_declaration(survey, evaluator, ledger):
    usual = evaluator.run(ev.mean(survey.binary("ill")).private(COST).at_most(0.1))
    late = evaluator.run(declared(survey, name="the latecomer").private(COST))
    audit = attrs.evolve(
        ev.audit(ledger),
        results=(usual,) * 10_000 + (late,),
        notices=("long " * 10_000,) * 10_000,
        by_slice=dict.fromkeys(map(str, range(10_000)), usual.cost),
    )
    source = audit_page("Audit", audit)
    assert len(source) < 300_000
    assert "the latecomer is a log e-value" in source
    assert "The last 9,801 are not shown" in source


@pytest.fixture
def study(survey, evaluator):
    men, women = (ev.mean(p.binary("ill")).private(COST) for p in survey.partition("sex", [0, 1]))
    nobody = ev.mean(survey.where(sex=7).binary("ill")).private(COST)
    shares = ev.frequencies(survey.categorical("sex", [0, 1])).private(COST)
    return evaluator.run(
        {
            "men": ev.estimate(men),
            "women": ev.estimate(women, 0.9),
            "to nobody": ev.invert_to_ci(ev.ratio(men, nobody)),
            "sexes": ev.estimate(shares),
            "p": ev.to_p(men.at_most(0.1), sharp=True),
        }
    )


def test_a_report_opens_with_one_table_of_estimates_and_collapses_its_trees(
    study, evaluator, tmp_path
):
    write_report(study, evaluator, tmp_path / "Illness.html")
    source = (tmp_path / "Illness.html").read_text(encoding="utf-8")
    assert "<h1>Illness</h1>" in source
    assert re.findall("<h2>(.*?)</h2>", source)[:3] == ["Findings", "Privacy", "Assumptions"]
    findings = source[: source.index("<h2>Privacy")]
    assert findings.count("<table") == 1
    assert len(Page(findings).sources) == 2  # the table's forest, and that of men and women
    row = r'<tr class="(?:name|term)"><th>(.*?)</th><td>(.*?)</td><td>(.*?)</td><td>(.*?)</td>'
    rows = {name: values for name, *values in re.findall(row, findings)}
    assert list(rows) == ["men", "women", "to nobody", "sex=0", "sex=1"]
    assert "∞" in rows["to nobody"][1]
    for name, result in ("women", study["women"]), ("sex=1", study["sexes"][1]):
        value, interval, people = rows[name]
        low, high, percent = map(float, re.findall(r"[\d.]+", interval))
        assert result.low - 0.002 < low <= result.low < result.high <= high < result.high + 0.002
        assert float(value) == pytest.approx(result.value, abs=1e-3)
        assert (percent, people) == (100 * result.confidence, f"{result.size:,}")
    assert source.count("Rows are independent draws") == 1
    assert re.search(r"Fixed-sample[^<]*<span[^>]*> For: men; women; sexes; p\.<", source)
    assert 'class="tree"' not in re.sub("<details>.*?</details>", "", source)
    assert "SYNTHETIC" not in source


def test_a_synthetic_report_marks_each_result_and_each_drawing(study, evaluator):
    page = Page(results_page("Survey", study, evaluator, synthetic=True))
    assert all(f"SYNTHETIC: {name}" in page.text for name in ("Survey", *study))
    assert all(b"SYNTHETIC" in base64.b64decode(each.split(",")[1]) for each in page.sources)
    assert evaluator.head not in page.text


def test_a_result_without_noise_voids_the_pages_guarantee(survey, table):
    exact = ev.without_privacy(ev.estimate(ev.mean(survey.binary("ill"))), {survey: table})
    source = results_page("Survey", {"exact": exact}, ev.Evaluator({}, COST))
    assert source.index("NOT PRIVATE") < source.index("<h2>")
    assert "times what it is now" not in source


def test_a_report_is_refused_before_anything_is_written(study, evaluator, survey, tmp_path):
    unrun, path = {"rate": ev.mean(survey.binary("ill")).private(COST)}, tmp_path / "page.html"
    for arguments, error, cause in [
        ((study, ev.Evaluator({}, ev.RDP(2, 4)), path), ValueError, "not in this evaluator's"),
        ((study, evaluator, tmp_path / "survey.ledger"), ValueError, "end in .html"),
        ((study["men"], evaluator, path), TypeError, "mapping"),
        ((unrun, evaluator, path), TypeError, "must be a result"),
        ((study, path, evaluator), TypeError, "the Evaluator"),
    ]:
        with pytest.raises(error, match=cause):
            write_report(*arguments)
    assert not path.exists()


def test_a_monitors_results_can_be_reported(evaluator, alarmed, tmp_path):
    results = {"state": alarmed.update(9, {"wrong": [1]}), "so far": alarmed.interval()}
    write_report(results, evaluator, tmp_path / "page.html")
    assert "ALARM after 6 batches" in (tmp_path / "page.html").read_text(encoding="utf-8")


def test_a_bad_delta_is_refused(evaluator):
    with pytest.raises(ValueError, match="delta"):
        results_page("Survey", {}, evaluator, delta=2)


@pytest.mark.parametrize(
    ("budget", "cost", "parts", "is_pure"),
    [
        (ev.PureDP(1), ev.PureDP(1), 1, True),
        (ev.PureDP(1), ev.PureDP(0.02), 50, True),
        (ev.ZCDP(1), ev.PureDP(1), 1, True),
        (ev.ZCDP(1), ev.PureDP(0.02), 50, False),
        (ev.ZCDP(1), ev.ZCDP(0.1), 1, False),
    ],
)
def test_a_pure_guarantee_is_stated_without_delta(budget, cost, parts, is_pure):
    survey = ev.Dataset("survey")
    evaluator = ev.Evaluator({survey: {"ill": [0, 1] * 50}}, budget)
    rate = ev.mean(survey.binary("ill"))
    evaluator.run([rate.private(cost, label=str(i)).at_most(0.5) for i in range(parts)])
    text = Page(results_page("Survey", {}, evaluator)).text
    assert ("plus 1 in 1,000,000" in text) != is_pure
    assert ("at most 2.72 times what it is now. " in text and "ε = 1, δ = 0" in text) == is_pure
