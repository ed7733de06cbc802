import subprocess
import sys
from contextlib import closing

import pytest
from harness import EXAMPLES, Exchange, Market, eventually

from sep_client import Client


@pytest.fixture
def exchange(tmp_path):
    """The examples read a whole exchange, so each test has its own."""
    with closing(Exchange(tmp_path)) as exchange:
        yield exchange


def run(name, *arguments):
    command = [sys.executable, EXAMPLES / f"python/{name}.py", *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=60)


def test_the_broker_proposes_a_ring_once(exchange):
    for name in ("law-firm", "agency"):
        exchange.enrol_participant(name)
        file = str(exchange.enrol_agent(name, "bot", "confirm"))
        for kind in ("offering", "need"):
            exchange.run(f"{kind}s", "register", str(EXAMPLES / f"listings/{name}-{kind}.json"), "--as", file)
    exchange.enrol_participant("broker")
    broker = exchange.folder / "broker.json"
    exchange.run("enrol", "agent", "broker", "bot", "--scopes", "discover,propose", "--out", broker)

    proposed = run("broker", broker).stdout.split()
    assert len(proposed) == 1
    assert [chain["id"] for chain in Client.from_file(broker).chains()] == proposed
    assert run("broker", broker).stdout == ""


def test_the_auditor_adds_up_the_money_under_the_right_key_only(exchange):
    market = Market(exchange)
    market.complete()
    eventually(lambda: list(market.firm.client.payments(status="captured")))
    auditor = exchange.enrol_agent(market.broker.id, "auditor", "audit")
    assert run("auditor", auditor, exchange.first_key).stdout.endswith("sound. Captured: 299.00 GBP\n")

    events = exchange.operator.events(first_key=exchange.first_key)
    enrolments = (event["data"] for event in events if event["type"] == "agent.enrolled")
    other_key = next(data["public_key"] for data in enrolments if "public_key" in data)
    refused = run("auditor", auditor, other_key)
    assert (refused.returncode, refused.stderr) == (1, f"event 1 is not signed by {other_key}\n")
