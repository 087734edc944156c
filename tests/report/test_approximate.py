"""Survival plots, and the marks that tell an approximate result from an exact one."""

import base64
import csv
import io
import math
import re

import numpy as np
import pytest
from lifelines import KaplanMeierFitter

import evalgebra as ev
from evalgebra.cli import json_values
from evalgebra.cli.main import main
from evalgebra.cli.output_files import ReportFiles
from evalgebra.report.pages import audit_page, results_page
from tests.large_sample.synthetic import PEOPLE, cohort, noiseless, noisy
from tests.ledger.test_ledger import forged
from tests.report.test_pages import Page

pytestmark = pytest.mark.filterwarnings("error", "ignore::evalgebra.DataWarning")

COST = ev.PureDP(1)


def life_table(edges=range(6), **by):
    life = ev.survival(PEOPLE.numeric("years"), PEOPLE.binary("died"), edges=edges)
    return life.by(**by) if by else life


def texts(ax):
    ax.figure.savefig(io.BytesIO(), format="png", dpi=30)
    return [each.get_text() for each in (*ax.texts, *ax.get_legend().get_texts())]


def at_risk(ax):
    """The numbers below the axis, as a list for each group."""
    lines = {}
    for each in ax.texts:
        if isinstance(each.xycoords, tuple):
            lines.setdefault(each.xyann[1], []).append(int(each.get_text().replace(",", "")))
    return list(lines.values())


@pytest.fixture
def evaluator(ledger):
    return ev.Evaluator({PEOPLE: cohort(2_000)}, ev.PureDP(2), ledger, noise=ev.SeededNoise(0))


@pytest.fixture
def paper(evaluator):
    life = life_table(sex=[0, 1]).private(COST)
    cells = ev.mean(PEOPLE.binary("ill")).by(region=["north", "south", "nowhere"]).private(COST)
    fit = ev.logistic(cells, ["region"])
    men, women = life.cell(sex=0), life.cell(sex=1)
    adjusted = fit.adjusted(region="south"), fit.adjusted(region="north")
    return evaluator.run(
        {
            "curves": ev.approximate(life),
            "odds": ev.approximate(fit.exp()),
            "gap": ev.approximate(ev.difference(men.at(3), women.at(3))),
            "adjusted": ev.approximate(ev.ratio(*adjusted)),
            "log-rank": ev.approximate(life.log_rank("sex")),
            "risk": ev.estimate(men.risk(3)),
        }
    )


def test_without_noise_the_plot_shows_the_table_and_the_true_numbers_at_risk(ax):
    people = cohort(2_000)
    table = noiseless(life_table(sex=[0, 1]), people)
    ev.plot_survival(table, ax)
    for sex, (line, band) in enumerate(zip(ax.lines, ax.collections[:4:2], strict=True)):
        rows, years = table[5 * sex : 5 * sex + 5], people.years[people.sex == sex]
        assert line.get_ydata() == pytest.approx([1, *(row.value for row in rows)])
        assert line.get_drawstyle() == "steps-post"
        bars = ax.collections[2 * sex + 1].get_segments()[1:]
        assert [tuple(bar[:, 1]) for bar in bars] == [(row.low, row.high) for row in rows]
        curve = KaplanMeierFitter().fit(years, people.died[people.sex == sex])
        for time in np.arange(0.05, 5, 0.1):
            assert band.get_paths()[0].contains_point((time, min(curve.predict(time), 0.9999)))
        assert at_risk(ax)[sex] == [(years >= edge).sum() for edge in range(6)]
    assert "approximate 95% pointwise band" in texts(ax)
    assert "NOT PRIVATE" in ax.get_legend().get_title().get_text()


def test_curves_never_rise_under_heavy_noise_and_stop_when_nobody_is_at_risk(ax):
    life, rose = life_table([*np.arange(0, 2, 0.25), 60, 90], sex=[0, 1, 7]), False
    for seed in range(6):
        table = noisy(life, cohort(600), epsilon=0.3, seed=seed)
        rose |= bool((np.diff([row.value for row in table[:7]]) > 0).any())
        ax.clear()
        ev.plot_survival(table, ax)
        for series in (*(line.get_ydata() for line in ax.lines), *at_risk(ax)):
            assert (np.diff(series) <= 0).all()
            assert min(series) >= 0
        assert [line.get_xdata()[-1] for line in ax.lines][2] == 0
        assert max(line.get_xdata()[-1] for line in ax.lines) <= 60
        for line, rows in zip(ax.lines, (table[:9], table[9:18], table[18:]), strict=True):
            steps = len(line.get_xdata()) - 1
            assert not steps or rows[steps - 1].high - rows[steps - 1].low < 1
    assert rose


def test_numbers_at_risk_stay_in_order_where_they_are_all_noise(ax):
    ev.plot_survival(noisy(life_table(sex=[7, 8, 9]), cohort(50), epsilon=0.1), ax)
    assert all(line == sorted(line, reverse=True) and line[-1] >= 0 for line in at_risk(ax))


def test_a_groups_name_is_drawn_as_text(ax):
    ev.plot_survival(noisy(life_table(region=["north", "$x^$"]), cohort(200)), ax)
    assert texts(ax).count("region=$x^$") == 2


def test_each_plot_refuses_what_it_cannot_draw(paper, ax):
    for wrong in (paper["odds"], paper["gap"], paper["log-rank"], paper, life_table()):
        with pytest.raises(TypeError, match=r"approximate\(life\)"):
            ev.plot_survival(wrong, ax)
    with pytest.raises(ValueError, match="at most 8 curves, not 9"):
        ev.plot_survival(noisy(life_table(sex=range(9)), cohort(50)), ax)
    with pytest.raises(TypeError, match="an approximate result is not based on e-values"):
        ev.plot_evidence(paper["gap"], ax)
    with pytest.raises(TypeError, match="not ApproximatePValue"):
        ev.plot_estimates(paper["log-rank"], ax)


def test_a_forest_of_odds_ratios_has_numbers_a_log_axis_and_no_intercept(paper, ax):
    ev.plot_estimates(paper["odds"], ax)
    labels = [label.get_text() for label in ax.get_yticklabels()]
    assert (ax.get_xscale(), labels) == ("log", ["region=south", "region=nowhere"])
    _, value, unknown, _, interval, unbounded, *_ = texts(ax)
    row = paper["odds"]["region=south"]
    printed = [float(each) for each in re.findall(r"[\d.]+", f"{value} {interval}")]
    assert printed == pytest.approx([row.value, row.low, row.high], abs=0.011)
    assert (unknown, unbounded[0], unbounded[-1]) == ("not estimable", "≈", "∞")


def test_a_forest_marks_only_its_approximate_rows(paper, ax):
    ev.plot_estimates({name: paper[name] for name in ("risk", "gap")}, ax)
    assert [each[0] == "≈" for each in texts(ax) if " to" in each] == [False, True]
    assert {"95% interval", "≈ approximate 95% interval"} <= set(texts(ax))


def test_a_page_marks_approximate_findings_and_claims_no_exact_guarantee_for_them(paper, evaluator):
    source = results_page("Paper", paper, evaluator)
    marked = set(re.findall(r'>([\w-]+) <span class="approximate">', source))
    assert marked == set(paper) - {"risk"}
    drawings = [base64.b64decode(each.split(",")[1]) for each in Page(source).sources]
    assert [b"Number at risk" in each for each in drawings] == [True, False, False]
    assert not re.search(r"\b(nan|inf)\b", Page(source[: source.index("<h2>Privacy")]).text)
    assert "Every other interval captures" in source
    text = Page(results_page("Paper", {name: paper[name] for name in marked}, evaluator)).text
    assert "at least as often" not in text
    assert "at most 5%" not in text
    assert (
        "pproximate"
        not in results_page("Paper", {"risk": paper["risk"]}, evaluator).split("</head>")[1]
    )


def test_the_full_assumptions_are_collapsed_but_a_declaration_is_visible(paper, evaluator):
    section = re.search(
        '<section class="assumptions">.*?</section>', results_page("P", paper, evaluator)
    )
    unfolded, everything = Page(section[0].split("<details>")[0]).text, Page(section[0]).text
    assert len(unfolded.split()) < 80
    assert "censoring is independent" in unfolded
    for result in paper.values():
        for assumption in result.validity.assumptions:
            assert assumption.removeprefix("Declared: ") in everything


def test_csv_gains_columns_only_with_an_approximate_result(paper, evaluator, tmp_path):
    files = ReportFiles(None, tmp_path / "results.csv")

    def written(results):
        files.check([])  # Either header is known as that of earlier results.
        files.write("Paper", results, evaluator)
        lines = csv.DictReader(files.csv.read_text(encoding="utf-8").splitlines())
        return {line["result"]: line for line in lines}

    lines = written(paper)
    assert {name for name, line in lines.items() if line["exact"] == "true"} == {"risk"}
    assert float(lines["gap"]["standard_error"]) == paper["gap"].standard_error
    assert [float(lines[name]["p"]) for name in ("gap", "log-rank")] == [
        paper["gap"].p,
        paper["log-rank"].p,
    ]
    assert (lines["odds"]["estimate"], float(lines["odds"]["high"])) == ("", math.inf)
    assert list(written({"risk": paper["risk"]})["risk"])[-2:] == ["confidence", "simultaneous"]


def test_json_names_the_public_type_and_says_what_is_approximate(paper):
    found = {name: json_values.of_result(result) for name, result in paper.items()}
    types = [found[name]["type"] for name in ("curves", "gap", "log-rank")]
    assert types == ["Table", "Estimate", "PValue"]
    assert {name for name, each in found.items() if each.get("exact", True)} == {"risk"}
    assert {"standard_error", "p"} <= found["gap"].keys() - found["risk"].keys()


def test_an_audit_explains_why_the_slices_do_not_add_up(evaluator, ledger, capsys):
    evaluator.run([ev.mean(p.binary("ill")).private(COST) for p in PEOPLE.partition("sex", [0, 1])])
    assert main(["audit", str(ledger)]) == 0
    for text in capsys.readouterr().out, audit_page("Audit", ev.audit(ledger)):
        assert "need not add up to the total" in text


def test_an_audit_points_out_approximate_results(paper, ledger, capsys):
    audit = ev.audit(ledger)
    assert audit.ok
    assert "5 approximate (large-sample) results" in audit.notices[0]
    assert audit_page("Audit", audit).count('<h3>Result 1 <span class="approximate">') == 1
    assert main(["audit", str(ledger)]) == 0
    assert audit.notices[0] in capsys.readouterr().out


@pytest.mark.parametrize(
    "forge",
    [
        lambda results: results[0].pop("exact"),
        lambda results: results[0]["rows"][0].pop("exact"),
        lambda results: results[2].update(exact=True),
        lambda results: results[2].update(standard_error=results[2]["standard_error"] * 0.99),
        lambda results: results[2].update(p=0.001),
        lambda results: results[4].pop("exact"),
        lambda results: results[4].update(p=0.001, log_p=math.log(0.001)),
        lambda results: results[5].update(exact=False),
    ],
)
def test_a_forged_figure_or_label_fails_the_audit(forge, paper, ledger):
    problem, *_ = forged(ledger, "run", lambda body: forge(body["results"])).problems
    assert "but should be" in problem


def test_table_one_has_a_column_for_each_group_on_the_page_and_rows_in_csv(evaluator, tmp_path):
    traits = ev.describe({"<Ill>": PEOPLE.binary("ill")}, by={"sex": [0, 1]})
    results = evaluator.run({"Table 1": traits.private(COST)})
    files = ReportFiles(tmp_path / "page.html", tmp_path / "results.csv")
    files.write("Paper", results, evaluator)
    files.check([])
    source, figure = (
        files.report.read_text("utf-8"),
        results["Table 1"]["<Ill>", "percent", "sex=1"],
    )
    assert "<th></th><th>sex=0</th><th>sex=1</th></tr>" in source
    row = re.search("<th>&lt;Ill&gt;.*?</tr>", source)[0]
    _, (value, noise) = re.findall(r"<td>([\d.]+)<small>±([\d.]+)", row)
    assert (float(value), float(noise)) == pytest.approx((figure.value, figure.noise), abs=0.1)
    assert "not a confidence interval" in source
    lines = csv.DictReader(files.csv.read_text("utf-8").splitlines())
    (line,) = (each for each in lines if each["term"] == "<Ill>, percent, sex=1")
    assert (float(line["estimate"]), float(line["noise"])) == (figure.value, figure.noise)
