"""The verbs with which a party takes a chain from its proposal to its end."""

import math
import time
from collections.abc import Callable, Sequence
from datetime import date
from http import HTTPStatus
from typing import Literal, cast

from ._errors import ChainEndedError, RefusedError
from ._http import api_path
from ._session import Session
from ._signing import now
from .types import Acknowledgment, Action, Json

ENDED = frozenset({"completed", "abandoned", "declined", "cancelled", "failed"})
MAX_POLL_SECONDS = 30

# An answer that is not open is still sent, so that the exchange says why. It names terms or a plan that do
# not exist, and so cannot bind its sender to any that appear in the meantime.
NO_TERMS = "sha256:" + "0" * 64
NO_PLAN = "00000000-0000-0000-0000-000000000000"


class Trade:
    """What one agent can do in one chain. `Client.trade` makes it.

    Each verb signs and sends one message. `edge_id` may be left out if the verb is open on one edge alone.
    """

    def __init__(self, session: Session, chain_id: str, send: Callable[[Json], Acknowledgment]) -> None:
        self._session = session
        self._chain_id = chain_id
        self._send_message = send

    def __repr__(self) -> str:
        return f"<Trade {self._chain_id}>"

    def actions(self) -> list[Action]:
        """Lists the verbs that the rules would accept from this agent now."""
        return cast(list[Action], self._session.get(api_path("chains", self._chain_id, "actions"))["items"])

    def wait(
        self,
        until: Literal["turn", "committed", "executing", "completed", "ended"] = "turn",
        *,
        timeout_seconds: float = 3600,
    ) -> list[Action]:
        """Waits for the chain to reach `until`, and returns the actions that are open then.

        It raises `ChainEndedError` if the chain ends otherwise, and `TimeoutError` if the time runs out.
        """
        deadline = time.monotonic() + timeout_seconds
        while True:
            seconds = math.ceil(min(max(deadline - time.monotonic(), 0), MAX_POLL_SECONDS))
            path = api_path("chains", self._chain_id, "actions", until=until, seconds=seconds)
            answer = self._session.get(path)
            if answer["is_reached"]:
                return cast(list[Action], answer["items"])
            if answer["status"] in ENDED:
                raise ChainEndedError(self._chain_id, answer["status"])
            if time.monotonic() >= deadline:
                raise TimeoutError(f"{self._chain_id} is {answer['status']}, and has not reached {until!r}")

    # The proposal

    def confirm(self, *, terms_hash: str | None = None, condition: str | None = None) -> Acknowledgment:
        """Agrees to the terms with `terms_hash`, which should be those that you read, or else the current."""
        action = self._find("confirm")
        fields = {
            "decision": "confirm",
            "sep:terms_hash": action.get("terms_hash", NO_TERMS) if terms_hash is None else terms_hash,
            "reply_to": action.get("terms_message_id"),
            "conditions": [condition] if condition else None,
        }
        return self._send("ParticipantConfirmation", **fields)

    def counter(self, *, about_edge: str, modification: str) -> Acknowledgment:
        """Asks the broker for other terms. It binds you to nothing."""
        return self._send(
            "ParticipantConfirmation",
            decision="counter",
            reply_to=self._find("counter").get("terms_message_id"),
            counter_proposal={"edge_modifications": [{"edge_id": about_edge, "modification": modification}]},
        )

    def decline(self, *, reason: str | None = None) -> Acknowledgment:
        """Ends the proposal for everyone, with nobody at fault."""
        terms = self._find("decline").get("terms_message_id")
        return self._send(
            "ParticipantConfirmation", decision="decline", reply_to=terms, decline_reason=reason
        )

    def withdraw_proposal(self, *, reason: str | None = None) -> Acknowledgment:
        """Takes a proposal back. Its broker may, until someone has confirmed."""
        return self._send("ProposalWithdrawal", reason=reason)

    # The work

    def start(self, edge_id: str | None = None, *, notes: str | None = None) -> Acknowledgment:
        edge_id = self._edge("start", edge_id)
        return self._send("ExecutionStart", edge_id=edge_id, started_at=now(), notes=notes)

    def deliver(
        self, edge_id: str | None = None, *, notes: str | None = None, deliverable_hash: str | None = None
    ) -> Acknowledgment:
        """Reports the delivery. An edge with acceptance checks needs `deliverable_hash`."""
        fields = {"edge_id": self._edge("deliver", edge_id), "sep:deliverable_hash": deliverable_hash}
        return self._send("ExecutionCompletion", completed_at=now(), notes=notes, **fields)

    def signal(
        self,
        edge_id: str | None = None,
        *,
        signal: Literal["satisfied", "partially_satisfied", "not_satisfied"],
        feedback: str | None = None,
    ) -> Acknowledgment:
        """Judges a delivery. Satisfaction is final and can release a payment; its lack opens a dispute."""
        edge_id = self._edge("signal", edge_id)
        return self._send("SatisfactionSignal", edge_id=edge_id, signal=signal, feedback=feedback)

    # Disputes

    def dispute(
        self,
        edge_id: str | None = None,
        *,
        dispute_type: Literal[
            "non_delivery",
            "partial_delivery",
            "quality_mismatch",
            "timing_violation",
            "scope_dispute",
            "other",
        ],
        description: str,
        requested_resolution: str | None = None,
    ) -> Acknowledgment:
        """Raises a dispute, which you lose unless it is settled or escalated in time."""
        return self._send(
            "DisputeRaised",
            edge_id=self._edge("dispute", edge_id),
            dispute_type=dispute_type,
            description=description,
            requested_resolution=requested_resolution,
        )

    def answer_dispute(self, edge_id: str | None = None, *, description: str) -> Acknowledgment:
        edge_id = self._edge("answer_dispute", edge_id)
        return self._send("DisputeResponse", edge_id=edge_id, response="statement", description=description)

    def agree_redelivery(
        self, edge_id: str | None = None, *, redeliver_by: date, description: str | None = None
    ) -> Acknowledgment:
        """Names a date for a new delivery. The dispute ends once both parties have named the same."""
        return self._send(
            "DisputeResponse",
            edge_id=self._edge("agree_redelivery", edge_id),
            response="redeliver",
            redeliver_by=str(redeliver_by),
            description=description,
        )

    def escalate(self, edge_id: str | None = None, *, description: str | None = None) -> Acknowledgment:
        """Asks for an arbiter, whose ruling is final. It always waits for an approver."""
        return self._send(
            "DisputeEscalation", edge_id=self._edge("escalate", edge_id), description=description
        )

    def concede(self, edge_id: str | None = None, *, description: str | None = None) -> Acknowledgment:
        edge_id = self._edge("concede", edge_id)
        return self._send("DisputeResponse", edge_id=edge_id, response="concede", description=description)

    def withdraw_dispute(
        self, edge_id: str | None = None, *, description: str | None = None
    ) -> Acknowledgment:
        edge_id = self._edge("withdraw_dispute", edge_id)
        return self._send("DisputeResponse", edge_id=edge_id, response="withdraw", description=description)

    # Leaving, and making a halted chain good

    def cancel(self, *, reason: str | None = None) -> Acknowledgment:
        """Asks to cancel the chain, which happens if every party asks before any work starts."""
        return self._send("CancellationRequest", reason=reason)

    def withdraw(self, *, reason: str | None = None) -> Acknowledgment:
        """Leaves the chain, which halts with this participant at fault."""
        return self._send("ParticipantWithdrawal", reason=reason)

    def accept_plan(
        self, *, plan_id: str | None = None, continue_edges: Sequence[str] = ()
    ) -> Acknowledgment:
        """Accepts the plan with `plan_id`, or else the current. You will still deliver `continue_edges`."""
        return self._send(
            "CompensationResponse",
            reply_to=self._plan("accept_plan", plan_id),
            decision="accept",
            continue_edges=_edge_list("continue_edges", continue_edges) or None,
        )

    def reject_plan(self, *, plan_id: str | None = None, description: str | None = None) -> Acknowledgment:
        plan_id = self._plan("reject_plan", plan_id)
        return self._send(
            "CompensationResponse", reply_to=plan_id, decision="reject", description=description
        )

    def counter_plan(
        self,
        *,
        strategy: Literal["full_unwind", "settle_externally"],
        plan_id: str | None = None,
        description: str | None = None,
    ) -> Acknowledgment:
        plan_id = self._plan("counter_plan", plan_id)
        return self._send("CompensationOffer", reply_to=plan_id, strategy=strategy, description=description)

    def restructure(
        self,
        *,
        participant_id: str,
        gives: Sequence[str] = (),
        is_paid: Sequence[str] = (),
        receives: Sequence[str] = (),
        offering_id: str | None = None,
        offering_summary: str | None = None,
        latest_completion: date | None = None,
    ) -> Acknowledgment:
        """Offers, as the broker, a participant that steps in on these edges.

        The last three arguments describe the work that it `gives`.
        """
        work = _without_none(
            offering_id=offering_id,
            offering_summary=offering_summary,
            latest_completion=latest_completion and str(latest_completion),
        )
        replacements = [
            *(
                {"edge_id": edge, "provider_id": participant_id, **work}
                for edge in _edge_list("gives", gives)
            ),
            *({"edge_id": edge, "provider_id": participant_id} for edge in _edge_list("is_paid", is_paid)),
            *({"edge_id": edge, "recipient_id": participant_id} for edge in _edge_list("receives", receives)),
        ]
        return self._send("CompensationOffer", strategy="restructure", replacements=replacements)

    # Approvals

    def decide_approval(self, approval_id: str, *, decision: Literal["approve", "reject"]) -> Acknowledgment:
        """Decides on a held message, as an agent with `sep:approve`."""
        return self._send("ApprovalDecision", approval_id=approval_id, decision=decision)

    def _send(self, message_type: str, **fields: object) -> Acknowledgment:
        return self._send_message(_without_none(message_type=message_type, chain_id=self._chain_id, **fields))

    def _find(self, verb: str) -> Json:
        """Returns the open action for `verb`, which is empty if there is none."""
        return next((dict(action) for action in self.actions() if action["action"] == verb), {})

    def _plan(self, verb: str, plan_id: str | None) -> str:
        return self._find(verb).get("plan_id", NO_PLAN) if plan_id is None else plan_id

    def _edge(self, verb: str, edge_id: str | None) -> str:
        if edge_id is not None:
            return edge_id
        edges = [action["edge_id"] for action in self.actions() if action["action"] == verb]
        if not edges:
            reason = f"you cannot {verb.replace('_', ' ')} on any edge now"
            raise RefusedError(HTTPStatus.CONFLICT.value, "invalid_state_transition", reason)
        if len(edges) > 1:
            raise ValueError(f"edge_id: say which of {', '.join(edges)}")
        return edges[0]


def _without_none(**fields: object) -> Json:
    return {name: value for name, value in fields.items() if value is not None}


def _edge_list(name: str, edges: Sequence[str]) -> list[str]:
    if isinstance(edges, str):
        raise TypeError(f"{name} is a list of edge ids, not one string")
    return list(edges)
