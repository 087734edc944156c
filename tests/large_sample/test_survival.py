"""Tests of life tables on invalid and degenerate input, and of the exact risks that they give."""

import datetime as dt
import itertools
import math

import numpy as np
import pandas as pd
import pytest

import evalgebra as ev
from evalgebra.algebra.results.result import Origin
from evalgebra.stats.large_sample.delta_method import Caution
from tests.large_sample.simulation import Population
from tests.large_sample.synthetic import PEOPLE, cohort, noiseless
from tests.support import simulator

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
COST = ev.PureDP(1)


def life_table(edges=range(4), dataset=PEOPLE, time="years", event="died"):
    return ev.survival(dataset.numeric(time), dataset.binary(event), edges)


LIFE = life_table().by(arm=[0, 1])
CONTROL, TREATED = LIFE.cell(arm=0), LIFE.cell(arm=1)
HAZARD_RATIO = ev.cox(LIFE, ["arm"]).exp()["arm=1"]


def trial(*treated):
    """Twenty people with each of these times and events, beside an ordinary control arm."""
    control = [(0.5, 1), (1.5, 1), (2.5, 1), (9, 0)]
    rows = [(0, *each) for each in control] + [(1, *each) for each in treated]
    return pd.DataFrame(rows * 20, columns=["arm", "years", "died"])


@pytest.mark.parametrize(
    ("edges", "cause"),
    [
        ([0, 2, 1], "ascend"),
        ([0, 1, 1], "ascend"),
        ([-1, 1], "0 or later"),
        ([0], "edges"),
        ([0, math.inf], "finite"),
        ([0, math.nan], "NaN"),
        (range(10**9), "edges"),
    ],
)
def test_bad_edges_are_refused(edges, cause):
    with pytest.raises(ValueError, match=cause):
        life_table(edges)


@pytest.mark.parametrize("method", ["at", "restricted_mean", "risk"])
@pytest.mark.parametrize("time", [0, 1.5, 4])
def test_a_time_that_is_not_an_edge_is_refused(method, time):
    for life in (LIFE, TREATED):
        with pytest.raises(ValueError, match="1, 2, 3"):
            getattr(life, method)(time)


NO_EVENTS, ALL_DIE, NONE_REMAIN = trial((9, 0)), trial((0.5, 1), (1.5, 1)), trial((1, 1), (1.5, 0))


@pytest.mark.parametrize(
    ("rows", "quantity", "limits", "cause"),
    [
        (NO_EVENTS, HAZARD_RATIO, (0, math.inf), Caution.FEW_EVENTS),
        (NO_EVENTS, TREATED.at(3), (0.81, 1), Caution.FEW_EVENTS),
        (NO_EVENTS, TREATED.median(), (3, math.inf), Caution.NO_MEDIAN),
        (
            NO_EVENTS,
            ev.difference(TREATED.median(), CONTROL.median()),
            (-math.inf, math.inf),
            Caution.NO_MEDIAN,
        ),
        (ALL_DIE, TREATED.at(2), (0, 0.1), Caution.FEW_EVENTS),
        (ALL_DIE, ev.ratio(CONTROL.at(2), TREATED.at(2)), (0, math.inf), Caution.FEW_EVENTS),
        (ALL_DIE, TREATED.at(3), (0, 1), Caution.NOBODY_AT_RISK),
        (NONE_REMAIN, TREATED.at(3), (0, 1), Caution.NOBODY_AT_RISK),
        (NONE_REMAIN, TREATED.restricted_mean(3), (0, 3), Caution.NOBODY_AT_RISK),
    ],
)
def test_a_limit_that_the_data_cannot_give_is_open_and_has_its_cause(rows, quantity, limits, cause):
    found = noiseless(quantity, rows)
    assert (found.low, found.high) == pytest.approx(limits, abs=0.03)
    assert cause.value in " ".join(str(found).split())


def test_an_interval_with_no_events_has_some_width():
    rows = NO_EVENTS.assign(died=0, years=9)
    assert 2.5 < noiseless(TREATED.restricted_mean(3), rows).low < 2.9
    found = noiseless(ev.difference(TREATED.at(3), CONTROL.at(3)), rows)
    assert found.low < -0.1 < 0.03 < found.high
    assert noiseless(LIFE.log_rank("arm"), rows).p == 1


def questions(life):
    a, b = life.cell(arm=1), life.cell(arm=0)
    fit = ev.cox(life, ["arm", "sex", "arm:sex"])
    asked = [life, life.median(), life.restricted_mean(3), life.log_rank("arm"), fit.exp()]
    asked += [fit.test("arm:sex"), ev.odds_ratio(a.at(2), b.at(2))]
    asked += [ev.ratio(a.median(), b.median())]
    asked += [ev.difference(a.restricted_mean(3), b.restricted_mean(3))]
    return [ev.approximate(each) for each in asked]


def assert_well_formed(found):
    str(found)
    if isinstance(found, ev.PValue):
        assert 0 <= found.p <= 1
        return
    for row in found if isinstance(found, ev.Table) else [found]:
        assert row.low <= row.high
        assert math.isnan(row.value) or row.low <= row.value <= row.high


@pytest.mark.filterwarnings("ignore::evalgebra.DataWarning")
def test_an_empty_table_gives_infinite_errors_and_p_values_of_one():
    empty = cohort(5).assign(arm=0).iloc[:0]
    for question in questions(life_table().by(arm=[0, 1], sex=[0, 1])):
        assert_well_formed(found := ev.without_privacy(question, {PEOPLE: empty}))
        if isinstance(found, ev.PValue):
            assert found.p == 1
        else:
            rows = found if isinstance(found, ev.Table) else [found]
            assert all(math.isinf(row.standard_error) for row in rows)


@pytest.mark.parametrize("edges", [[0, 2, 3], [0, 1e-3, 2, 3, 1e4]])
@pytest.mark.parametrize("cost", [ev.PureDP(0.1), ev.PureDP(1_000), ev.ZCDP(0.5)])
def test_every_noisy_tally_has_an_answer(edges, cost):
    rng = np.random.default_rng(0)
    asked = questions(life_table(edges).by(arm=[0, 1], sex=[0, 1]).private(cost))
    (release,) = asked[0]._question.releases
    size, scale = len(release.coordinates), release.calibration.base_noise.scale
    for _ in range(12):
        sums = np.round(10 ** rng.uniform(-0.5, rng.choice([0.5, 2, 9]), size))
        sums *= rng.random(size) < rng.choice([0.1, 0.5, 1])
        sums *= np.where(rng.random(size) < rng.choice([0, 0.1, 0.5]), -1, 1)
        observed = {
            release: release.observe(sums + rng.choice([0, 1]) * rng.laplace(0, scale, size))
        }
        for each in asked:
            assert_well_formed(each._question.answer(Origin(each._question, observed)))


def test_time_may_be_the_difference_of_two_dates():
    rows = cohort(300).assign(days=lambda frame: np.ceil(365 * frame.years))
    start = [dt.date(2010, 1, 1) + dt.timedelta(day) for day in range(len(rows))]
    end = [day + dt.timedelta(days) for day, days in zip(start, rows.days, strict=True)]
    dated = life_table([0, 365, 730], time=ev.col("end") - ev.col("start"))
    expected = noiseless(life_table([0, 365, 730], time="days"), rows)
    for table in (
        rows.assign(start=start, end=end),
        rows.assign(start=list(map(str, start)), end=list(map(str, end))),
    ):
        assert [row.value for row in noiseless(dated, table)] == [row.value for row in expected]


PATIENTS = ev.Dataset("visits", unit="id")
LAST_VISIT = {"time": ev.col("years").max(), "event": ev.col("died").any()}


def visits(rows):
    """Two rows for each person, of which the first is a visit halfway through."""
    rows = rows.assign(id=range(len(rows)))
    return pd.concat([rows.assign(years=rows.years / 2, died=0), rows])


def test_a_person_with_several_rows_counts_once():
    rows = cohort(300)
    life = life_table(dataset=PATIENTS, **LAST_VISIT)
    found = ev.without_privacy(ev.approximate(life), {PATIENTS: visits(rows)})
    assert [row.value for row in found] == [row.value for row in noiseless(life_table(), rows)]


@pytest.mark.parametrize("columns", [{}, {"time": LAST_VISIT["time"]}])
def test_a_column_that_can_differ_between_a_persons_rows_gives_a_warning(columns):
    with pytest.warns(ev.DataWarning, match="for each person"):
        life_table(dataset=PATIENTS, **columns)


@pytest.mark.parametrize("size", [5, 200])
@pytest.mark.parametrize("cost", [ev.PureDP(0.5), ev.ZCDP(0.5)])
def test_the_e_value_of_a_risk_has_a_null_mean_of_at_most_one(size, cost):
    rows = trial((0.5, 1), (1.5, 0), (2, 1), (2.5, 1)).drop_duplicates()
    life = LIFE.private(cost)
    risks = [life.cell(arm=arm).risk(2) for arm in (0, 1)]
    for test in (risks[1].at_most(0.5), ev.ratio(*risks).equals(1)):
        found = np.array([each.e for each in Population(rows).answers(test, size, 150)])
        assert found.mean() <= 1 + 2 * found.std() / math.sqrt(len(found))
        assert np.mean(found >= 20) <= 0.02


@pytest.mark.filterwarnings("ignore:.*several cells of active")
@pytest.mark.parametrize("by_person", [False, True])
def test_a_risk_can_be_used_wherever_a_rate_can(by_person):
    rows = cohort(6_000)
    dataset, table, columns = (
        (PATIENTS, visits(rows), LAST_VISIT) if by_person else (PEOPLE, rows, {})
    )
    life = life_table(dataset=dataset, **columns).by(active=[0, 1]).private(COST)
    risks = [life.cell(active=key).risk(3) for key in (0, 1)]
    shares = ((rows.years <= 3) & (rows.died == 1)).groupby(rows.active).mean()
    odds, evaluator = shares / (1 - shares), simulator({dataset: table}, COST)
    ratio = evaluator.run(ev.estimate(ev.ratio(*risks)))
    assert ratio.exact
    assert 1 < ratio.low < shares[0] / shares[1] < ratio.high
    assert evaluator.run(life.risk(3).same_across("active")).e > 20
    fit = ev.logistic(life.risk(3), ["active"]).exp()["active=1"]
    assert evaluator.run(ev.approximate(fit)).value == pytest.approx(odds[1] / odds[0], rel=0.03)


@pytest.mark.parametrize("by_person", [False, True])
@pytest.mark.parametrize(("null", "alarm"), [(0.2, True), (0.45, False)])
def test_a_risk_can_be_monitored(by_person, null, alarm):
    rows = cohort(3_000).assign(week=np.arange(3_000) % 3)
    dataset, table, columns = (
        (PATIENTS, visits(rows), LAST_VISIT) if by_person else (PEOPLE, rows, {})
    )
    risk = life_table(dataset=dataset, **columns).private(COST).risk(3)
    monitor = ev.Monitor(risk.at_most(null), simulator({}, ev.PureDP(3)), restarts=False)
    for week in range(3):
        monitor.update(week, table[table.week == week])
    assert monitor.alarm == alarm
    found = monitor.interval()
    assert found.low < np.mean((rows.years <= 3) & (rows.died == 1)) < found.high < 0.45


def test_risks_of_different_life_tables_are_different_quantities():
    tables = [life_table(), life_table(event="ill"), life_table(time="age"), life_table([1, 2, 3])]
    risks = [each.private(COST).risk(2) for each in tables] + [tables[0].private(COST).risk(3)]
    quantities = [risk._question.parameter.quantity_identity for risk in risks]
    assert len(set(quantities)) == len(risks)


def test_different_questions_have_different_reprs():
    long = list(range(50))
    asked = [life_table(), life_table(event="ill"), life_table(long), life_table([*long[:-1], 60])]
    life = life_table().by(arm=[0, 1], sex=[0, 1])
    women = life.cell(sex=0)
    for curves in (
        life,
        life.cell(),
        life.margin("arm"),
        life.margin("sex", "arm"),
        women,
        women.margin("arm"),
    ):
        fit = ev.cox(curves, ["arm"])
        asked += [curves, curves.at(1), curves.at(2), curves.restricted_mean(2), curves.median()]
        asked += [fit, fit.exp(), fit["arm=1"], fit.exp()["arm=1"], fit.test("arm")]
    asked += [each.log_rank("arm") for each in (life, life.margin("arm"), women)]
    asked += [life.risk(1), life.risk(2), women.risk(1), life.cell().risk(1)]
    for a, b in itertools.combinations(asked, 2):
        assert (repr(a) == repr(b)) == (a._question == b._question), repr(a)


def test_survival_from_a_landmark_is_conditional_on_no_event_by_then():
    people = pd.DataFrame({"years": np.repeat([1, 2, 3, 4], 100), "died": 1})
    life = ev.survival(PEOPLE.numeric("years"), PEOPLE.binary("died"), [2, 3])
    assert noiseless(life.at(3), people).value == pytest.approx(0.5)
    assert "from 2 years up to 3 years" in noiseless(life.restricted_mean(3), people).title


def test_a_subgroups_log_rank_test_must_say_what_its_strata_are():
    life = ev.survival(PEOPLE.numeric("years"), PEOPLE.binary("died"), range(3))
    women = life.by(arm=[0, 1], sex=[0, 1], site=[0, 1]).cell(sex=1)
    with pytest.raises(ValueError, match="say which columns are strata"):
        women.log_rank("arm")
    stratified = ev.approximate(women.margin("arm", "site").log_rank("arm"))
    assert "within each stratum of site" in stratified.validity.null


def test_arithmetic_on_a_coefficient_is_refused_with_a_relevant_hint():
    life = ev.survival(PEOPLE.numeric("years"), PEOPLE.binary("died"), range(3)).by(arm=[0, 1])
    coefficient = ev.cox(life, ["arm"])["arm=1"]
    for mistake in lambda: coefficient * 10, lambda: coefficient + coefficient:
        with pytest.raises(TypeError, match="rescale a column before its release"):
            mistake()
    with pytest.raises(ValueError, match="list an interaction's terms"):
        ev.cox(life, ["arm*arm"])
