"""Serves localstripe on a free loopback port, and prints its URL.

Its own entry point listens on every interface, and shares one file of state between runs.
"""

import json
import socket

from aiohttp import web
from localstripe import resources, server

resources.Store.dump_to_disk = lambda _store: None

listener = socket.create_server(("127.0.0.1", 0))
print(json.dumps({"url": f"http://127.0.0.1:{listener.getsockname()[1]}"}), flush=True)
web.run_app(server.app, sock=listener, print=None, access_log=None)
