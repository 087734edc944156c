"""Study files: their encodings, paths, defaults and size limits."""

import codecs
import pickle

import pytest

import evalgebra as ev
from evalgebra.spec.study import Study
from tests.spec.policies import write_custodian_files
from tests.spec.studies import BASE

SURVEY = ev.Dataset("survey")
ACCENTED = BASE + '[tests.accented]\nof = "raw"\nat_most = 0.1\ncost.epsilon = 1\n'


@pytest.mark.parametrize(
    "saved",
    [
        *(ACCENTED.encode(codec) for codec in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")),
        codecs.BOM_UTF16_BE + ACCENTED.encode("utf-16-be"),
        ACCENTED.encode("utf-32"),
        ACCENTED.replace("\n", "\r\n"),
        ACCENTED.replace("\n", "\r"),
        ACCENTED.replace("ü", "u\u0308"),
    ],
    ids=range(9),
)
def test_any_encoding_or_line_ending_gives_the_same_study(load, saved):
    assert load(saved) == load(ACCENTED)


@pytest.mark.parametrize(
    ("saved", "advice"),
    [
        (BASE.encode("cp1252"), "line 8 .* save the file as UTF-8"),
        (BASE.replace('"rate"', "“rate”"), "line 20.*curly quotes"),
        (BASE.replace('"rate"', "rate"), "put text in quotes"),
        (BASE.replace("survey.csv", "C:\\Users\\me.csv"), "write a path with /"),
        (BASE.replace("0.2", "0,2"), "decimal point"),
        (BASE.replace("at_most ", "at_most\u00a0"), "unusual space"),
        (BASE + "temper = False", "lower case"),
        (b"PAR1\x15\x04\xff", "not UTF-8"),
        (f"```toml\n{BASE}```", "remove the lines of backticks"),
        ("", "write format = 1"),
    ],
    ids=range(10),
)
def test_text_that_is_not_toml_gets_a_remedy(load, saved, advice):
    with pytest.raises(ev.SpecError, match=advice):
        load(saved)


def test_a_missing_study_is_named(tmp_path):
    with pytest.raises(ev.SpecError, match=r"absent\.toml cannot be read"):
        Study.load(tmp_path / "absent.toml")


def test_paths_start_from_the_study_and_may_use_backslashes(load, tmp_path):
    study = load(BASE.replace('"survey.csv"', "'in\\new.csv'"))
    assert study.data == {SURVEY: ev.File(tmp_path / "in" / "new.csv")}
    assert study.ledger == tmp_path / "study.ledger"


def test_a_link_to_a_study_shares_its_ledger(load, tmp_path):
    study = load(BASE)
    (tmp_path / "link.toml").symlink_to("study.toml")
    assert Study.load(tmp_path / "link.toml").ledger == study.ledger


@pytest.mark.parametrize("pattern", ["part[1].csv", "part*.csv"])
def test_brackets_in_a_folder_are_not_a_glob(tmp_path, pattern):
    for folder, value in (("wave[1]", 1), ("wave1", 0)):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "part[1].csv").write_text("smoker\n" + f"{value}\n" * 50)
    path = tmp_path / "wave[1]" / "study.toml"
    path.write_text(BASE.replace("survey.csv", pattern), encoding="utf-8")
    assert ev.without_privacy(ev.mean(SURVEY.binary("smoker")), Study.load(path).data).low > 0.5


def test_by_default_everything_private_runs_except_what_is_monitored(load):
    study = load(
        BASE
        + """
        [tests.part]
        of = "raw"
        at_most = 0.1
        [tests.whole]
        mix = ["part", "part"]
        cost.epsilon = 1
        [tests.watched]
        mix = ["common", "common"]
        [monitors.daily]
        of = "watched"
        [p_values.p]
        of = "whole"
        """
    )
    assert list(study.expressions) == ["whole", "p"]


def chain(section: str, link: str, length: int) -> str:
    return "".join(f"[{section}.n{n + 1}]\n{link.format(f'n{n}')}\n" for n in range(length))


@pytest.mark.parametrize(
    ("added", "limit"),
    [
        ("#" * 2_000_000, "2,000,000 bytes"),
        ("x = " + "[" * 100_000, "too deeply"),
        ("x" + ".x" * 500_000 + " = 1", "too deeply"),
        ("x = " + "1" * 10_000, "not valid TOML"),
        (chain("slices", "", 10_000), "10,000 entries"),
        (chain("tests", 'mix = ["{}"]', 5_000), "100 deep"),
        (chain("slices", 'of = "{}"', 5_000), "100 deep"),
    ],
    ids=range(7),
)
def test_a_study_past_a_limit_is_refused(load, added, limit):
    with pytest.raises(ev.SpecError, match=limit):
        load(BASE + added)


@pytest.mark.parametrize(
    ("module", "names"),
    [
        ("study", "ByLevel Holding Planning Study"),
        ("codings", "Categories Days Numbers YesOrNo"),
        ("codebook_columns", "Categories Days Numbers YesOrNo"),
        ("data_files", "Holding"),
        ("codebook", "Codebook"),
        ("policy", "Policy"),
    ],
)
def test_a_pickled_study_or_policy_finds_its_classes_under_their_former_paths(module, names):
    for name in names.split():
        found = pickle.loads(f"cevalgebra.spec.{module}\n{name}\n.".encode())
        assert found.__name__ == {"Holding": "DatasetFiles"}.get(name, name)


def test_a_pickled_policy_loads_with_the_former_name_of_its_files(tmp_path):
    write_custodian_files(tmp_path)
    policy = ev.Policy.load(tmp_path / "policy.toml")
    current = pickle.dumps(policy, protocol=0)
    former = current.replace(b"V_files\n", b"V_holdings\n")
    assert former != current
    assert pickle.loads(former) == policy
