import json
import logging
import traceback
from concurrent.futures import ThreadPoolExecutor

import pytest
from harness import Business, client_of
from proxy import refuse, rewrite

from sep_client import Client, RefusedError, SepError

SECRET = "hunter2-hunter2"
GOOD = {"url": "http://127.0.0.1:1", "client_id": "agent:bot@firm", "client_secret": SECRET}


@pytest.fixture
def firm(exchange):
    return Business(exchange, "firm")


def test_an_agent_with_no_secret_logs_in_with_its_key(firm):
    assert client_of(firm.file, client_secret=None).todo() == []


def test_threads_share_one_login(firm, proxy):
    client = client_of(firm.file, url=proxy.url)
    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(lambda _: client.todo(), range(8))) == [[]] * 8
    assert len(proxy.bodies("/oauth/token")) == 1


def test_a_token_is_renewed_before_it_expires(firm, proxy):
    proxy.plan("/oauth/token", rewrite(b'"expires_in":3600', b'"expires_in":  30'))
    client = client_of(firm.file, url=proxy.url)
    for _ in range(3):
        client.todo()
    assert (len(proxy.bodies("/oauth/token")), len(proxy.bodies("/api/v1/todo"))) == (2, 3)


def test_a_revoked_token_is_replaced(exchange, firm, proxy):
    client = client_of(firm.file, url=proxy.url)
    client.todo()
    exchange.operator.request("POST", f"/agents/{client.agent_id}/rotate", {})
    assert client.todo() == []
    assert len(proxy.bodies("/oauth/token")) == 2


def test_a_wrong_secret_is_tried_once(firm, proxy):
    with pytest.raises(RefusedError) as caught:
        client_of(firm.file, url=proxy.url, client_secret=SECRET).todo()
    assert (caught.value.status, caught.value.code) == (401, "invalid_client")
    assert len(proxy.calls) == 1


def test_a_redirect_is_not_followed(firm, proxy):
    proxy.plan("/api/v1/todo", refuse(302, f"Location: {proxy.url}/elsewhere"))
    with pytest.raises(RefusedError, match="302"):
        client_of(firm.file, url=proxy.url).todo()
    assert proxy.bodies("/elsewhere") == []


def test_no_secret_is_shown(firm, proxy, caplog):
    caplog.set_level(logging.DEBUG)
    client = client_of(firm.file, url=proxy.url)
    proxy.plan("/api/v1/inbox/stream", refuse(503), refuse(403))
    with pytest.raises(SepError) as caught:
        next(client.follow_inbox())
    shown = f"{client!r} {vars(client)} {caught.value!r} {traceback.format_exception(caught.value)}"
    credentials = json.loads(firm.file.read_bytes())
    assert "Reopening" in caplog.text
    # Every token is a JWT, and so starts with eyJ.
    for secret in (credentials["client_secret"], credentials["private_key"].splitlines()[1], "eyJ"):
        assert secret not in shown + caplog.text


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (json.dumps(GOOD)[:-1], "is a JSON object"),
        (json.dumps(GOOD | {"url": None}), "url is missing"),
        (json.dumps(GOOD | {"url": "127.0.0.1:8470"}), "url is not an address"),
        (json.dumps(GOOD | {"url": f"http://me:{SECRET}@127.0.0.1"}), "url is not an address"),
        (json.dumps(GOOD | {"client_id": SECRET}), "client_id is not an agent's id"),
        (json.dumps(GOOD | {"client_secret": [SECRET]}), "client_secret is not a string"),
        (json.dumps(GOOD | {"client_secret": None}), "needs a client_secret or a private_key"),
        (json.dumps(GOOD | {"private_key": SECRET}), "private_key is not"),
    ],
)
def test_a_bad_file_is_named_and_not_quoted(tmp_path, text, cause):
    file = tmp_path / "agent.json"
    file.write_text(text)
    with pytest.raises(ValueError, match=f"agent.json: .*{cause}") as caught:
        Client.from_file(file)
    assert SECRET not in "".join(traceback.format_exception(caught.value))


def test_signing_needs_a_key():
    with pytest.raises(ValueError, match="signing needs the private_key"):
        Client(**GOOD).sign({})
