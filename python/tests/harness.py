"""A real exchange, and businesses that trade on it."""

import itertools
import json
import os
import subprocess
import time
from functools import cached_property
from pathlib import Path

from sep_client import Client
from sep_client._check.process import scratch_environment
from sep_client._check.sandbox import Sandbox

CHECKOUT = Path(__file__).parents[2]
EXAMPLES = CHECKOUT / "examples"
SCOPES = "discover,receive_proposals,confirm,execute,dispute"

numbers = itertools.count(1)


def unique(name):
    return f"{name}-{next(numbers)}"


def eventually(find):
    deadline = time.monotonic() + 60
    while not (found := find()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return found


def client_of(file, **changes):
    return Client(**json.loads(file.read_bytes()) | changes)


class Exchange(Sandbox):
    def __init__(self, folder, *options):
        super().__init__(os.environ["SEP_BIN"], folder, "--clock", "2030-01-01T09:00:00Z", *options)
        self.first_key = self.operator.health()["public_key"]

    def run(self, *arguments):
        """Runs a command of `sep`, as the operator unless it says otherwise."""
        command = [os.environ["SEP_BIN"], *arguments, "--url", self.url]
        subprocess.run(command, cwd=self.folder, env=scratch_environment(), check=True, timeout=60)


class Business:
    def __init__(self, exchange, name, scopes=SCOPES):
        self.exchange, self.id = exchange, unique(name)
        exchange.enrol_participant(self.id)
        self.file = exchange.enrol_agent(self.id, "bot", scopes)
        self.client = Client.from_file(self.file)

    @cached_property
    def owner(self):
        return Client.from_file(self.exchange.enrol_agent(self.id, "owner", "approve"))

    def approve(self, chain_id, acknowledgment):
        if approval_id := acknowledgment.get("approval_id"):
            self.owner.trade(chain_id).decide_approval(approval_id, decision="approve")


class Market:
    """The README's chain: a law firm gives an agency a `review`, and pays it for a `website`."""

    def __init__(self, exchange):
        self.broker = Business(exchange, "broker", "discover,propose")
        self.firm = Business(exchange, "firm")
        self.agency = Business(exchange, "agency")

    def proposal(self, rail="sandbox"):
        proposal = json.loads((EXAMPLES / "messages/proposal.json").read_bytes())
        review, website = proposal["edges"]
        review.update(provider_id=self.firm.id, recipient_id=self.agency.id)
        website.update(provider_id=self.agency.id, recipient_id=self.firm.id)
        website["settlement"]["protocol"] = f"{rail}/1.0"
        return proposal | {"chain_id": unique("chain")}

    def propose(self, proposal=None):
        proposal = proposal or self.proposal()
        self.broker.client.send(proposal)
        return proposal["chain_id"]

    def commit(self, proposal=None):
        chain_id = self.propose(proposal)
        for party in (self.firm, self.agency):
            party.approve(chain_id, party.client.trade(chain_id).confirm())
        return chain_id

    def execute(self, proposal=None):
        """Returns an executing chain's id, and the trades of the firm and of the agency."""
        chain_id = self.commit(proposal)
        firm, agency = (party.client.trade(chain_id) for party in (self.firm, self.agency))
        firm.wait("executing", timeout_seconds=60)
        return chain_id, firm, agency

    def complete(self, proposal=None):
        chain_id, firm, agency = self.execute(proposal)
        firm.start()
        firm.deliver()
        agency.signal(signal="satisfied")
        return chain_id
