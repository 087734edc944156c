"""The monitor command: alarms, batch keys and charges."""

from pathlib import Path

import pytest

from evalgebra.cli.command_output import Exit


@pytest.fixture
def send(cli, study):
    study.change('[intervals.rate]\nof = "rate"', '[monitors.daily]\nof = "common"')
    study.change('data = "survey.csv"', 'missing = ["unsure"]')

    def send(key: str, value: str, *options: str):
        Path("batch.csv").write_text("smoker\nunsure\n" + f"{value}\n" * 300)
        return cli("monitor", "study.toml", "batch.csv", "--key", key, *options)

    return send


def test_the_alarm_has_its_own_exit_code_and_stays_raised(send):
    codes = [send(key, value).code for key, value in [("a", "no"), ("b", "yes"), ("c", "no")]]
    assert codes == [Exit.OK, Exit.ALARM, Exit.ALARM]
    last = send("d", "unsure", "--json").json
    assert (last["batches"], last["remaining"]) == (4, {"epsilon": 60})


def test_a_repeated_key_says_so_and_changes_nothing(send):
    first, again = (send("monday", value, "--json").json for value in ("no", "yes"))
    assert (first["repeated"], again["repeated"]) == (False, True)
    assert (again["log_e"], again["batches"]) == (first["log_e"], 1)
    assert first["interval"]["high"] < 0.2
    assert "'monday' was repeated" in send(" monday ", "yes").out


def test_another_spelling_of_a_key_is_a_usage_error_and_charges_nothing(send):
    send("7", "no")
    refused = send("07", "yes")
    assert (refused.code, "another spelling" in refused.err) == (Exit.USAGE, True)
    assert send("8", "no", "--json").json["remaining"] == {"epsilon": 60}


def test_an_unreadable_batch_can_be_sent_again(send):
    assert send("monday", "perhaps").code == Exit.DATA
    assert send("monday", "no", "--json").json["repeated"] is False


def test_several_monitors_are_told_apart_by_name(send, study):
    study.add('[tests.rare]\nof = "rate"\nat_least = 0.5\n[monitors.other]\nof = "rare"')
    assert "daily, other" in send("monday", "no").err
    assert send("monday", "no", "--name", "daily").code == Exit.OK
    shared = send("monday", "no", "--name", "other", "--json").json
    assert (shared["alarm"], shared["replayed"], shared["repeated"]) == (True, True, False)


def test_a_test_without_a_tally_has_no_interval(send, study):
    study.change("cost = { epsilon = 40 }", "")
    study.change("at_most = 0.1", "at_most = 0.1\ncost.epsilon = 40")
    assert send("monday", "no", "--json").json["interval"] is None


def test_a_blank_key_is_refused(send):
    assert send("", "no").code == Exit.USAGE


def test_run_refers_a_study_with_only_monitors_to_the_monitor_command(send, cli):
    assert "evalgebra monitor" in cli("run", "study.toml").err
