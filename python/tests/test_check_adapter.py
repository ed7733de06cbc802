import os
import subprocess
import sys
from pathlib import Path

import pytest
from harness import EXAMPLES

EXAMPLE = [sys.executable, EXAMPLES / "python/adapter.py"]


def odd(name):
    return [sys.executable, Path(__file__).with_name("odd_adapters.py"), name]


@pytest.fixture
def check(tmp_path):
    def check(command, *options, **settings):
        scratch = tmp_path / "scratch"
        scratch.mkdir()
        done = subprocess.run(
            ["sep-check-adapter", "--rail", "acme", *options, "--", *command],
            cwd=scratch,
            env=os.environ | {"TMPDIR": str(scratch)} | settings,
            capture_output=True,
            text=True,
            timeout=110,
        )
        assert list(scratch.iterdir()) == []
        return done

    return check


def test_the_example_gets_nothing_wrong(check):
    done = check(EXAMPLE)
    assert set(done.stderr.splitlines()) == {"Serving the rail acme. Press Ctrl-C to stop."}
    assert (done.returncode, done.stdout.splitlines()[-1]) == (0, "14 passed, 0 wrong, 0 not played.")


def test_a_rail_is_asked_only_for_what_it_can_do(check):
    done = check([*EXAMPLE, "{nats_url}", "{credentials}"], "--capabilities", "none", "--currency", "JPY")
    assert (done.returncode, done.stdout.splitlines()[-1]) == (0, "4 passed, 0 wrong, 10 not played.")


def test_a_pending_answer_is_no_fault(check):
    assert check(odd("Slow"), "--only", "a payment").returncode == 0


def test_an_account_is_registered(check, tmp_path):
    account = tmp_path / "account.json"
    account.write_text('{"iban": "test"}')
    assert check(odd("NeedsAccount"), "--only", "a payment", "--payer-account", account).returncode == 0


def test_the_settings_of_another_exchange_are_ignored(check, tmp_path):
    done = check(EXAMPLE, "--only", "a payment", SEP_CONFIG=str(tmp_path / "production.toml"))
    assert done.returncode == 0


@pytest.mark.parametrize(
    ("adapter", "passes", "fails", "fault"),
    [
        ("HoldsTwice", "A payment", "An authorize that comes twice", "provider_reference changed"),
        ("RefundsTwice", "A partial refund", "A refund that comes twice", "refunded_value 120"),
        ("DeclinesRepeats", "A payment", "A capture that comes twice", "declined (already captured)"),
        ("ForgetsKeys", "An authorize that comes twice", "A crash during an authorize", "acted twice"),
        ("ForgetsHolds", "A payment", "A crash before a capture", "A hold must outlive"),
        ("KeepsHolds", "A status request", "A void when the chain halts", "authorized, and not released"),
        ("RefundsAll", "A status request", "A partial refund", "refunded_value 100"),
        ("ReportsNoStatus", "A payment", "A status request", "provider_status missing"),
        ("IgnoresAbandon", "A payment", "An abandoned hold that was not placed", "said abandon"),
        ("DeniesAbandoned", "A payment", "An abandoned hold that was placed", "never be voided"),
    ],
)
def test_a_wrong_adapter_is_caught_for_its_own_fault(check, adapter, passes, fails, fault):
    done = check(odd(adapter), "--only", passes, "--only", fails)
    right, wrong, _ = done.stdout.splitlines()
    assert right == f"ok       {passes}"
    assert wrong.startswith(f"WRONG    {fails}: ")
    assert fault in wrong
    assert done.returncode == 1


@pytest.mark.parametrize(
    ("adapter", "options", "fault"),
    [
        ("HoldsLapsed", ["--only", "a payment"], "had lapsed already"),
        ("Rambles", ["--only", "a payment"], "refused its answer to authorize: provider_reference"),
        ("ChecksNoAccounts", ["--timeout", "10"], "payer: register_account"),
        ("Exits", [], "exited with status 3"),
        ("Hangs", ["--timeout", "1"], "did not answer authorize within 1 seconds"),
    ],
)
def test_an_adapter_that_cannot_make_one_payment_is_told_why(check, adapter, options, fault):
    done = check(odd(adapter), *options)
    assert (done.returncode, done.stdout.count("WRONG")) == (1, 1)
    assert fault in done.stdout


@pytest.mark.parametrize(
    ("command", "options", "cause"),
    [
        (EXAMPLE, ["--sep", "./no-sep"], "cannot find ./no-sep"),
        (EXAMPLE, ["--only", "nothing"], "no scenario has 'nothing'"),
        (EXAMPLE, ["--capabilities", "holds"], "give any of hold, refund, status"),
        (["./no-adapter"], [], "cannot run ./no-adapter"),
    ],
)
def test_a_mistake_in_the_command_line_is_not_the_adapters(check, command, options, cause):
    done = check(command, *options)
    assert (done.returncode, done.stdout) == (2, "")
    assert cause in done.stderr
