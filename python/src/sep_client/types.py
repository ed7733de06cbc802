"""The shapes of the exchange's answers.

Each is a plain `dict` at run time, and keeps any field that a newer exchange adds. Statuses and other
enumerations are `str`, because a newer exchange may add values too. Times are RFC 3339 strings.
"""

from typing import Any, NotRequired, TypedDict

__all__ = [
    "Acknowledgment",
    "Action",
    "ActionField",
    "Approval",
    "Capacity",
    "Chain",
    "Edge",
    "Event",
    "Health",
    "InboxItem",
    "Json",
    "Money",
    "NeedListing",
    "Notice",
    "OfferingListing",
    "Payment",
    "Receipt",
    "Wait",
]

Json = dict[str, Any]


class Health(TypedDict):
    now: str
    public_key: str
    rules: int
    sandbox: bool


class Money(TypedDict):
    value: str
    """A decimal such as "299.00". Read it with `decimal.Decimal`, since `float` would round it."""
    currency: str


class Receipt(TypedDict):
    """The place of a message's event in the log."""

    sequence: int
    hash: str


class Notice(TypedDict):
    """A warning about something that the exchange accepted all the same."""

    code: str
    message: str


class Acknowledgment(TypedDict):
    original_message_id: str
    processing_status: str
    """`accepted`, or `pending` if the message waits for the approval that `approval_id` names."""
    received_at: str
    signature: str
    receipt: NotRequired[Receipt]
    approval_id: NotRequired[str]
    dry_run: NotRequired[bool]
    warnings: NotRequired[list[Notice]]


class ActionField(TypedDict):
    name: str
    label: str
    kind: str
    required: bool
    choices: NotRequired[list[str]]


class Action(TypedDict):
    """Something that the rules would accept from the caller now. `action` names a method of `Trade`."""

    action: str
    chain_id: str
    is_awaited: bool
    fields: list[ActionField]
    edge_id: NotRequired[str]
    deadline: NotRequired[str]
    terms_hash: NotRequired[str]
    terms_message_id: NotRequired[str]
    plan_id: NotRequired[str]


class Payment(TypedDict):
    chain_id: str
    edge_id: str
    payment_id: str
    payment_reference: str
    protocol: str
    status: str
    amount: Money
    payer_id: str
    payee_id: str
    capture: str
    reserved: bool
    awaiting: NotRequired[str]
    attention: NotRequired[dict[str, str]]
    hold_expires_at: NotRequired[str]
    protected: NotRequired[bool]
    refund_owed: NotRequired[Money]
    refunded: NotRequired[Money]
    taken: NotRequired[Money]
    reversals: NotRequired[list[Json]]
    # Only `Client.payment` gives the remaining fields.
    captured_as: NotRequired[str]
    reason: NotRequired[str]
    receipt: NotRequired[str]
    request: NotRequired[Json]


class Edge(TypedDict):
    id: str
    edge_type: str
    status: str
    provider_id: str
    recipient_id: str
    offering_id: str
    dependencies: list[str]
    confirmation: Json
    execution: Json
    offering_summary: NotRequired[str]
    offering: NotRequired[Json]
    need_id: NotRequired[str]
    payment: NotRequired[Payment]
    acceptance: NotRequired[Json]
    check: NotRequired[Json]
    satisfaction: NotRequired[Json]
    dispute_details: NotRequired[Json]
    compensation: NotRequired[Json]


class Wait(TypedDict):
    """Who must act next in a chain, and what they must do."""

    on: str
    to: str
    participant_id: NotRequired[str]
    edge_id: NotRequired[str]
    rail: NotRequired[str]
    reason: NotRequired[str]
    at: NotRequired[str]


class Chain(TypedDict):
    id: str
    status: str
    broker_id: str
    edges: list[Edge]
    timing: Json
    conditions: list[Json]
    waiting_on: list[Wait]
    history: list[Json]
    metadata: Json
    rules: int
    created_at: str
    updated_at: str
    terms_message_id: str
    terms_hash: NotRequired[str]
    commitment_hash: NotRequired[str]
    cutoff: NotRequired[str]
    latest_end: NotRequired[str]
    failure_info: NotRequired[Json]
    compensation_plan: NotRequired[Json]


class Approval(TypedDict):
    """A message that waits, or once waited, for a person."""

    approval_id: str
    approval_type: str
    status: str
    chain_id: str
    agent_id: str
    reasons: list[str]
    chain_summary: Json
    risk_assessment: Json
    requested_at: str
    expires_at: str
    message: NotRequired[Json]


class Capacity(TypedDict):
    amount: float
    left: float
    unit: str


class OfferingListing(TypedDict):
    offering: Json
    """The offering as its provider registered it."""
    status: str
    capacity: Capacity
    trust_tier: str


class NeedListing(TypedDict):
    need: Json
    """The need as its participant registered it."""
    status: str
    is_proposed: bool
    chain_id: NotRequired[str]
    edge_id: NotRequired[str]


class InboxItem(TypedDict):
    sequence: int
    """Pass this as `after` to go on from the next item."""
    message: Json


class Event(TypedDict):
    """An entry of the log, in CloudEvents form. Its `type` decides what `data` has."""

    specversion: str
    dataschema: str
    source: str
    id: str
    sequence: str
    type: str
    subject: str
    time: str
    data: Json
    prevhash: str
    keyid: str
    signature: str
