"""Serves localstripe on a free loopback port, and prints its URL.

Its own entry point listens on every interface, and shares one file of state between runs.
"""

import json
import socket

from aiohttp import web
from localstripe import resources, server

resources.Store.dump_to_disk = lambda _store: None

# Stripe takes a description for a payment intent, and localstripe does not know of it.
create_intent = resources.PaymentIntent._api_create.__func__
resources.PaymentIntent._api_create = classmethod(lambda cls, description=None, **data: create_intent(cls, **data))

listener = socket.create_server(("127.0.0.1", 0))
print(json.dumps({"url": f"http://127.0.0.1:{listener.getsockname()[1]}"}), flush=True)
web.run_app(server.app, sock=listener, print=None, access_log=None)
