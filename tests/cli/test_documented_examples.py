"""The examples in the documentation of study files and commands run as described."""

import re
import shlex
from pathlib import Path

import evalgebra as ev
from evalgebra.cli.command_output import Exit

DOCS = Path(__file__).parents[2] / "docs"
STUDY_PAGE = (DOCS / "study-files.md").read_text(encoding="utf-8")
CLI_PAGE = (DOCS / "cli.md").read_text(encoding="utf-8")


def blocks(page: str, language: str) -> str:
    return "".join(re.findall(rf"^```{language}\n(.*?)^```", page, re.DOTALL | re.MULTILINE))


def test_each_command_runs_on_the_documented_study_and_gives_the_documented_keys(cli):
    Path("study.toml").write_text(blocks(STUDY_PAGE, "toml"), encoding="utf-8")
    rows = (f"0,{n % 9},A,{n % 70},{('new', 'old')[n % 2]},{1 + n % 5}\n" for n in range(600))
    synthetic = "harm,stay,site,age,arm,score\n" + "".join(rows)
    for name in ("trial.csv", "week-01.csv"):
        Path(name).write_text(synthetic)
    documented = dict(re.findall(r"^\| `([a-z]+)` \| (`.*`) \|$", CLI_PAGE, re.MULTILINE))
    seen = set()
    for line in blocks(CLI_PAGE, "sh").splitlines():
        _, command, *arguments = shlex.split(line)
        reply = cli(command, *arguments, *["--json"] * (command in documented))
        assert reply.code == Exit.OK, reply.out
        if command in documented:
            assert ", ".join(f"`{key}`" for key in reply.json) == documented[command]
            seen.add(command)
    assert seen == {"demo", "init", "inspect", "plan", "run", "monitor", "audit"}


def test_the_custodians_how_to_runs_from_a_csv_to_an_audited_report(cli):
    rows = [f"{18 + n % 80},{'FM'[n % 2]},{int(n % 10 < 2)}\n" for n in range(4000)]  # synthetic
    Path("cohort.csv").write_text("age,sex,died\n" + "".join(rows))
    Path("cohort-corrected.csv").write_text("age,sex,died\n" + "".join(rows[5:]))
    page = (DOCS / "how-to" / "custodian.md").read_text(encoding="utf-8")
    new_ledgers = 0
    for name, text, commands in re.findall(
        r"`(\S+)`:\n\n```toml\n(.*?)```|```sh\n(.*?)```", page, re.S
    ):
        if name:
            Path(name).write_text(text, encoding="utf-8")
        for line in commands.splitlines():
            reply = cli(*shlex.split(line)[1:])
            assert (reply.code, reply.err) == (Exit.OK, ""), line
            new_ledgers += reply.out.startswith("*** NEW LEDGER")
    assert new_ledgers == 1
    assert all(Path(name).stat().st_size for name in ("deaths.html", "audit.html"))
    assert ev.audit("cohort.ledger").remaining == ev.PureDP(1)
    keys = cli("rehearse", "deaths.toml", "--policy", "policy.toml", "--json").json
    assert f"| `rehearse` | {', '.join(f'`{key}`' for key in keys)} |" in CLI_PAGE


def test_each_exit_code_is_documented():
    documented = re.findall(r"^\| (\d+) \| `(\w+)` \|", CLI_PAGE, re.MULTILINE)
    assert documented == [(str(code.value), code.name.lower()) for code in Exit]


def test_the_documented_rho_implies_its_epsilon_and_delta():
    (rho,) = re.findall(r"rho = ([\d.]+) .* implies ε = 1 at δ = 10⁻⁶", STUDY_PAGE)
    assert float(rho) <= ev.ZCDP.within(1, 1e-6).rho
