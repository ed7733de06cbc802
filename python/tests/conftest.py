import os
from contextlib import closing

import pytest
from harness import Exchange, Market
from proxy import Proxy


def pytest_configure():
    if not os.environ.get("SEP_BIN"):
        raise pytest.UsageError("set SEP_BIN to the path of a built sep")


@pytest.fixture(scope="session")
def exchange(tmp_path_factory):
    with closing(Exchange(tmp_path_factory.mktemp("exchange"), "--limit-scale", "1000")) as exchange:
        yield exchange


@pytest.fixture
def market(exchange):
    return Market(exchange)


@pytest.fixture
def proxy(exchange):
    with closing(Proxy(exchange.url)) as proxy:
        yield proxy


@pytest.fixture
def pauses(monkeypatch):
    """Records each pause in place of taking it."""
    taken = []
    monkeypatch.setattr("time.sleep", taken.append)
    return taken
