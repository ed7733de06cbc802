"""The businesses of the sandbox, and the trades with which they make payments fall due."""

import uuid
from datetime import datetime, timedelta

from .._client import Client
from ..types import Acknowledgment, Json
from .sandbox import Sandbox

PAYMENT_EDGE = "payment"
PRICE = "100"
# This is over half of the price, so that a provider cannot quietly refund it twice.
REFUND = "60"
# Each scenario leaves its chain open, and by default an agent may be in only five.
MAX_OPEN_CHAINS = 100


class Party:
    """A business, whose owner approves whatever its agent may not decide alone."""

    def __init__(self, sandbox: Sandbox, participant_id: str) -> None:
        sandbox.enrol_participant(participant_id)
        self.agent = _enrol(sandbox, participant_id, "bot", "confirm,execute,dispute,admin")
        self._owner = _enrol(sandbox, participant_id, "owner", "approve")

    def approve(self, chain_id: str, acknowledgment: Acknowledgment) -> None:
        if approval_id := acknowledgment.get("approval_id"):
            self._owner.trade(chain_id).decide_approval(approval_id, decision="approve")


class Market:
    """Each chain has `work` for the payer, the payment for it, and a `favour` for the payee.

    No scenario delivers both the work and the favour. The chain thus stays open, and the adapter can still be
    asked for the payment's status.
    """

    def __init__(self, sandbox: Sandbox, rail: str, currency: str) -> None:
        self._rail = rail
        self._currency = currency
        self.payer = Party(sandbox, "payer")
        self.payee = Party(sandbox, "payee")
        sandbox.enrol_participant("broker")
        self._broker = _enrol(sandbox, "broker", "bot", "propose")
        sandbox.enrol_participant("arbiter")
        self._arbiter = _enrol(sandbox, "arbiter", "bot", "arbitrate")

    @staticmethod
    def new_chain_id() -> str:
        # A provider's test account outlives the sandbox, and must not take a new payment for an old one.
        return f"check-{uuid.uuid4()}"

    def commit(self, chain_id: str) -> None:
        """Makes a hold fall due, on a rail that can hold."""
        self._broker.send(self._proposal(chain_id))
        for party in (self.payer, self.payee):
            party.approve(chain_id, party.agent.trade(chain_id).confirm())

    def deliver_work(self, chain_id: str) -> None:
        """Makes the capture fall due."""
        _deliver(chain_id, "work", self.payee, self.payer)

    def deliver_favour(self, chain_id: str) -> None:
        _deliver(chain_id, "favour", self.payer, self.payee)

    def halt(self, chain_id: str) -> None:
        """Makes the void of any hold fall due."""
        self.payee.agent.trade(chain_id).withdraw()

    def order_refund(self, chain_id: str) -> None:
        trade = self.payer.agent.trade(chain_id)
        trade.dispute(PAYMENT_EDGE, dispute_type="partial_delivery", description="Some work is missing.")
        self.payer.approve(chain_id, trade.escalate(PAYMENT_EDGE))
        self._arbiter.send(
            {
                "message_type": "DisputeRuling",
                "chain_id": chain_id,
                "edge_id": PAYMENT_EDGE,
                "ruling": "delivery_stands",
                "description": "The missing work is refunded.",
                "refund": {"amount": {"value": REFUND, "currency": self._currency}},
            }
        )

    def _proposal(self, chain_id: str) -> Json:
        now = datetime.fromisoformat(self._broker.health()["now"])
        to_payer = {"provider_id": "payee", "recipient_id": "payer", "offering_id": "work"}
        settlement = {"protocol": f"{self._rail}/1.0", "amount": {"value": PRICE, "currency": self._currency}}
        return {
            "message_type": "ChainProposal",
            "chain_id": chain_id,
            "edges": [
                {"edge_id": "work", **to_payer},
                {
                    "edge_id": "favour",
                    "provider_id": "payer",
                    "recipient_id": "payee",
                    "offering_id": "favour",
                },
                {
                    "edge_id": PAYMENT_EDGE,
                    "edge_type": "monetary",
                    "dependencies": ["work"],
                    "settlement": settlement,
                    **to_payer,
                },
            ],
            "timing": {
                "confirmation_deadline": (now + timedelta(days=1)).isoformat(),
                "execution_window": {"start": str(now.date()), "end": str(now.date() + timedelta(days=7))},
            },
            "match_rationale": {"algorithm_version": "sep-check-adapter"},
        }


def _enrol(sandbox: Sandbox, participant_id: str, name: str, scopes: str) -> Client:
    limits = {"max_concurrent_chains": MAX_OPEN_CHAINS}
    return Client.from_file(sandbox.enrol_agent(participant_id, name, scopes, delegation_limits=limits))


def _deliver(chain_id: str, edge_id: str, provider: Party, recipient: Party) -> None:
    trade = provider.agent.trade(chain_id)
    trade.start(edge_id)
    trade.deliver(edge_id)
    recipient.agent.trade(chain_id).signal(edge_id, signal="satisfied")
