import base64
import hashlib
import json

import pytest
import rfc8785
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from harness import CHECKOUT, client_of
from proxy import cut_after

from sep_client import LogError, read_log

GOLDEN = CHECKOUT / "tests/golden"
LOGS = ["format-1.jsonl", "format-1-listed.jsonl", "format-1-rotated.jsonl", "backup-1/events.jsonl"]
# With the neutral point as the key, this signature passes OpenSSL's check for every text.
NEUTRAL_POINT = (1).to_bytes(32, "little")
UNIVERSAL_SIGNATURE = b"\x58" + b"\x66" * 31 + (1).to_bytes(32, "little")


def tagged(raw):
    return "ed25519:" + base64.b64encode(raw).decode()


def golden(name="format-1.jsonl"):
    return [json.loads(line) for line in (GOLDEN / name).read_bytes().splitlines()]


def sign_again(events):
    """Plays a dishonest operator, whose own signatures and links are all sound."""
    key, previous = Ed25519PrivateKey.generate(), "0" * 64
    public = events[0]["data"]["public_key"] = tagged(key.public_key().public_bytes_raw())
    for event in events:
        del event["signature"]
        event.update(keyid=public, prevhash=f"sha256:{previous}")
        text = rfc8785.dumps(event)
        event["signature"], previous = tagged(key.sign(text)), hashlib.sha256(text).hexdigest()
    return events


def first_with(events, field):
    return next(event for event in events if field in event["data"])


@pytest.fixture
def verify(tmp_path):
    def verify(events, first_key=None):
        lines = [event if isinstance(event, str) else json.dumps(event) for event in events]
        (tmp_path / "log.jsonl").write_text("\n".join(lines))
        return list(read_log(tmp_path / "log.jsonl", first_key=first_key or events[0]["keyid"]))

    return verify


@pytest.mark.parametrize("name", LOGS)
def test_a_golden_log_verifies(name):
    events = golden(name)
    assert list(read_log(GOLDEN / name, first_key=events[0]["keyid"])) == events


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_log_that_windows_saved_verifies(tmp_path, encoding):
    (tmp_path / "log").write_text((GOLDEN / LOGS[0]).read_text("utf-8") + "\n", encoding, newline="\r\n")
    assert list(read_log(tmp_path / "log", first_key=golden()[0]["keyid"])) == golden()


@pytest.mark.parametrize("name", LOGS[:3])
def test_a_change_to_any_event_is_caught_at_that_event(verify, name):
    events = golden(name)[:52]
    for index, event in enumerate(events):
        with pytest.raises(LogError, match=f"event {index + 1} is not signed"):
            verify([*events[:index], event | {"time": "2031-01-01T00:00:00Z"}])


@pytest.mark.parametrize(
    ("tamper", "flaw"),
    [
        (lambda rest: rest[1:], "is not linked"),
        (lambda rest: [rest[1], rest[0]], "is not linked"),
        (lambda _: [golden()[8]], "is not linked"),
        (lambda _: [golden(LOGS[1])[9]], "is not linked"),
        (lambda rest: [json.dumps(rest[0])[:-9]], "is malformed"),
        (lambda rest: ['{"type": "forged", ' + json.dumps(rest[0])[1:]], "is malformed: it repeats a key"),
        (lambda rest: [rest[0] | {"signature": rest[0]["signature"] + "!"}], "is not signed"),
        (lambda rest: [rest[0] | {"dataschema": "urn:sep:events:2"}], "is in a format"),
        (lambda _: ["[" * 100_000], "is malformed"),
        (lambda _: ["[]"], "is malformed"),
        (lambda _: ["{}"], "lacks the field"),
    ],
)
def test_a_tampered_copy_is_refused(verify, tamper, flaw):
    events = golden()
    with pytest.raises(LogError, match=f"event 10 {flaw}"):
        verify(events[:9] + tamper(events[9:]))


def test_a_log_under_another_key_is_refused(verify):
    forged = sign_again(golden())
    assert verify(forged) == forged
    with pytest.raises(LogError, match="event 1 is not signed"):
        verify(forged, first_key=golden()[0]["keyid"])


def test_the_old_key_signs_nothing_after_a_rotation(verify):
    events = sign_again(golden("format-1-rotated.jsonl"))
    rotation = next(event for event in events if event["type"] == "exchange.key_rotated")
    with pytest.raises(LogError, match=f"event {int(rotation['id']) + 1} is not signed"):
        verify(events)


@pytest.mark.parametrize(
    ("field", "tamper", "flaw"),
    [
        ("message", lambda data: data["message"].update(chain_id="other"), "message that is not signed by"),
        ("message", lambda data: data["authority"].update(signed_by="mcp"), "message that is not signed by"),
        ("message", lambda data: data.update(message_hash="sha256:" + "0" * 64), "wrong hash"),
        ("signed_text", lambda data: data["message"].update(chain_id="other"), "is not its message"),
    ],
)
def test_the_operator_cannot_alter_a_message(verify, field, tamper, flaw):
    events = golden()
    event = first_with(events, field)
    tamper(event["data"])
    with pytest.raises(LogError, match=f"event {event['id']} .*{flaw}"):
        verify(sign_again(events))


def test_a_key_of_small_order_signs_nothing(verify):
    events = golden()
    for event in events:
        if event["type"] == "agent.enrolled":
            event["data"]["public_key"] = tagged(NEUTRAL_POINT)
    event = first_with(events, "message")
    event["data"]["message"]["signature"] = tagged(UNIVERSAL_SIGNATURE)
    with pytest.raises(LogError, match=f"event {event['id']} has a message that is not signed"):
        verify(sign_again(events))


def test_an_empty_log_and_a_bad_key_are_refused(verify):
    with pytest.raises(LogError, match="the log is empty"):
        verify([], first_key=golden()[0]["keyid"])
    with pytest.raises(ValueError, match="first_key is not a public key"):
        verify(golden(), first_key="abc")


def test_a_live_log_verifies_across_broken_connections(exchange, market, proxy, pauses):
    market.propose(market.proposal() | {"awkward": [1e21, 1e-7, 0.1, "\u2028\U0001f600"]})
    proxy.plan("/api/v1/events", cut_after(b"}\n", 3), cut_after(b'"prevhash"', 2))
    auditor = client_of(exchange.folder / "sep-data/operator.json", url=proxy.url)
    events = list(auditor.events(first_key=exchange.first_key))
    assert len(proxy.bodies("/api/v1/events")) == 3
    exchange.run("audit", "export", "live.jsonl")
    exported = list(read_log(exchange.folder / "live.jsonl", first_key=exchange.first_key))
    assert events == exported[: len(events)]
    assert any(event["data"].get("message", {}).get("awkward") for event in events)
