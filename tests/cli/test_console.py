"""Behaviour that every command shares: JSON output, exit codes and escaping."""

import io
import os
import subprocess
import sys

import pytest

import evalgebra as ev
from evalgebra.cli import console
from evalgebra.cli.command_output import Exit

MARKUP = "[bold red]x[/] :smile: <b>"


def test_the_demo_shows_each_composition_and_refusal_and_writes_no_file(cli, files):
    found = cli("demo", "--json").json
    assert [step["type"] for step in found["steps"]] == [
        *("Evidence", "Evidence", "Evidence", "Interval", "Evidence"),
        *("InvalidComposition", "BudgetExceeded", "Estimate"),
    ]
    assert found["steps"][1]["text"].endswith("epsilon=0.5).")
    assert found["steps"][2]["text"].endswith("epsilon=1).")
    assert "synthetic" in cli("demo").out
    assert files() == {}


def test_version_and_help(cli):
    assert cli("--version") == (Exit.OK, f"evalgebra {ev.__version__}\n", "")
    assert "monitor" in cli().out


@pytest.mark.parametrize(
    ("arguments", "code"),
    [(["rnu"], Exit.USAGE), (["run"], Exit.USAGE), (["run", "absent.toml"], Exit.STUDY)],
)
def test_an_error_is_one_line_or_json(cli, arguments, code):
    text, as_json = cli(*arguments), cli(*arguments, "--json")
    assert (text.code, text.out, as_json.code, as_json.err) == (code, "", code, "")
    assert text.err == f"error: {as_json.json['error']['message']}\n"
    assert as_json.json["error"]["code"] == code


def test_an_interrupt_gives_an_exit_code_instead_of_a_traceback(cli, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(ev.Evaluator, "run", interrupt)
    assert cli("demo").code == Exit.INTERRUPTED


@pytest.mark.parametrize("command", ["plan", "run"])
@pytest.mark.parametrize("quantity", ["rate", "misspelt"])
def test_markup_and_control_characters_in_names_are_not_interpreted(cli, study, command, quantity):
    study.add(f'[intervals."{MARKUP}\\u001b[2J\\u009b\\r\\u202e"]\nof = "{quantity}"')
    _, out, err = cli(command, "study.toml")
    assert MARKUP in out + err
    assert not set(out + err) & set("\x1b\x9b\r\u202e")


def test_an_ascii_stream_gets_ascii_replacements():
    stream = io.TextIOWrapper(io.BytesIO(), "ascii", newline="\n")
    console.write(stream, ["└─ ε in Zürich\udcff"])
    assert stream.buffer.getvalue() == b"`- epsilon in Z\\xfcrich\\udcff\n"


def test_a_closed_stdout_keeps_the_exit_code(cli, study, monkeypatch):
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "evalgebra", "run", "absent.toml", "--json"]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, check=False)
    os.close(writer)
    assert (done.returncode, done.stderr) == (Exit.STUDY, b"")
    monkeypatch.setattr(sys, "stdout", None)
    assert cli("plan", "study.toml").code == Exit.OK


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_output_that_cannot_be_written_is_a_failure(cli, study, monkeypatch):
    with open("/dev/full", "w") as full:
        monkeypatch.setattr(sys, "stdout", full)
        assert cli("plan", "study.toml").code == Exit.OUTPUT


def test_progress_shows_on_a_terminal_only(cli, study, monkeypatch):
    assert cli("run", "study.toml").err == ""
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    reply = cli("run", "study.toml", "--json")
    assert "Running" in reply.err
    assert reply.json["replayed"]
