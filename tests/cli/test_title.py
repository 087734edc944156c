"""A study's title: in its report, in its file and in older pickles."""

import pickle
from pathlib import Path

import pytest

import evalgebra as ev


def test_a_studys_title_heads_its_report_and_survives_a_round_trip(cli, study):
    study.change("format = 1", 'format = 1\ntitle = "Smoking <in> Leeds"')
    assert cli("run", str(study.path), "--report", "page.html").code == 0
    assert "<h1>Smoking &lt;in&gt; Leeds</h1>" in Path("page.html").read_text(encoding="utf-8")
    Path("copy.toml").write_text(ev.Study.load(study.path).to_toml(), encoding="utf-8")
    copy = pickle.loads(pickle.dumps(ev.Study.load("copy.toml")))
    assert copy.title == "Smoking <in> Leeds"


@pytest.mark.parametrize("title", ['" "', "3"])
def test_a_bad_title_is_refused(title, cli, study):
    study.change("format = 1", f"format = 1\ntitle = {title}")
    reply = cli("run", str(study.path))
    assert (reply.code, "title" in reply.err) == (3, True)


def test_a_study_from_an_earlier_pickle_gets_defaults_for_newer_fields():
    study, restored = ev.Study(ev.PureDP(1), {}), object.__new__(ev.Study)
    state = study.__getstate__()
    del state["title"], state["strict"]
    restored.__setstate__(state)
    assert restored == study
