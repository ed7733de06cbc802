"""Proxies in front of the tests' own exchange, which break the calls that a test names."""

import select
import socket
import threading
from contextlib import suppress
from http.client import parse_headers
from socketserver import BaseRequestHandler, StreamRequestHandler, ThreadingTCPServer
from urllib.parse import urlsplit


def forward(answer):
    return answer()


def lose_answer(answer):
    """The exchange takes the call, and the caller hears nothing."""
    next(answer())
    return []


def refuse(status, *headers):
    """The exchange never sees the call."""
    head = [f"HTTP/1.1 {status} Broken", "Content-Length: 0", *headers, "", ""]
    return lambda _: ["\r\n".join(head).encode()]


def rewrite(old, new):
    return lambda answer: [b"".join(answer()).replace(old, new)]


def cut_after(marker, count):
    """The connection breaks right after `marker` has passed `count` times."""

    def fault(answer):
        received = b""
        for chunk in answer():
            received += chunk
            if received.count(marker) >= count:
                return [marker.join(received.split(marker)[:count]) + marker]
        raise AssertionError(f"the answer has too few of {marker}")

    return fault


class Proxy(ThreadingTCPServer):
    daemon_threads = True

    def __init__(self, exchange_url):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_address[1]}"
        self.upstream = ("127.0.0.1", urlsplit(exchange_url).port)
        self.faults = {}
        self.calls = []
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()

    def plan(self, path, *faults):
        """The next calls to `path` meet these faults, one each."""
        self.faults[path] = list(faults)

    def bodies(self, path):
        return [body for called, body in self.calls if called == path]

    def close(self):
        self.shutdown()
        self.server_close()


class Handler(StreamRequestHandler):
    def handle(self):
        line, headers = self.rfile.readline(), parse_headers(self.rfile)
        body = self.rfile.read(int(headers.get("Content-Length", 0)))
        path = urlsplit(line.split()[1].decode()).path
        self.server.calls.append((path, body))
        head = "".join(f"{name}: {value}\r\n" for name, value in headers.items()).encode()

        def answer():
            with socket.create_connection(self.server.upstream, timeout=60) as upstream:
                upstream.sendall(line + head + b"\r\n" + body)
                yield from iter(lambda: upstream.recv(65536), b"")

        faults = self.server.faults.get(path)
        with suppress(OSError):
            for chunk in (faults.pop(0) if faults else forward)(answer):
                self.wfile.write(chunk)


class Tunnel(ThreadingTCPServer):
    """Carries connections to the exchange's NATS server, until a test breaks them."""

    daemon_threads = True

    def __init__(self, nats_url):
        super().__init__(("127.0.0.1", 0), TunnelHandler)
        self.url = f"{nats_url.rpartition(':')[0]}:{self.server_address[1]}"
        self.upstream = ("127.0.0.1", urlsplit(nats_url).port)
        self.connections = []
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()

    def break_connections(self):
        while self.connections:
            self.connections.pop().shutdown(socket.SHUT_RDWR)

    def close(self):
        self.shutdown()
        self.server_close()


class TunnelHandler(BaseRequestHandler):
    def handle(self):
        self.server.connections.append(self.request)
        with suppress(OSError), socket.create_connection(self.server.upstream) as upstream:
            other_end = {self.request: upstream, upstream: self.request}
            while ready := select.select(list(other_end), [], [], 60)[0]:
                if not (chunk := ready[0].recv(65536)):
                    return
                other_end[ready[0]].sendall(chunk)
