"""Checks the checkpoint and every proof as docs/auditing.md describes them, with other people's libraries."""

import base64
import hashlib
import json
import sys

import requests
import rfc8785
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey
from pymerkle import InmemoryTree

url, token = sys.argv[1:]


def get(path):
    return requests.get(f"{url}/api/v1/{path}", headers={"Authorization": f"Bearer {token}"})


def proof(path):
    return [base64.b64decode(node) for node in get(f"audit/{path}").json()["proof"]]


events = [json.loads(line) for line in get("events").content.splitlines()]
tree = InmemoryTree(algorithm="sha256")
for event in events:
    tree.append_entry(rfc8785.dumps({name: value for name, value in event.items() if name != "signature"}))

text, signature_line = get("audit/checkpoint").content.decode().split("\n\n")
origin, size, root = text.split("\n")
dash, name, signature = signature_line.split()
key, signature = base64.b64decode(events[0]["data"]["public_key"][len("ed25519:") :]), base64.b64decode(signature)
assert (dash, name, origin, int(size)) == ("\u2014", origin, events[0]["source"], len(events))
assert signature[:4] == hashlib.sha256(name.encode() + b"\n\x01" + key).digest()[:4]
Ed25519PublicKey.from_public_bytes(key).verify(signature[4:], text.encode() + b"\n")
assert base64.b64decode(root) == tree.get_root()


def roots_proved(old, new, path):
    """RFC 9162, 2.1.4.2. pymerkle's consistency proofs have a layout of their own, so it gives only the roots."""
    old_root, *path = [tree.get_root(old), *path] if old & (old - 1) == 0 else path
    new_root, old, new = old_root, old - 1, new - 1
    while old & 1:
        old, new = old >> 1, new >> 1
    for node in path:
        if old & 1 or old == new:
            old_root, new_root = (hashlib.sha256(b"\x01" + node + root).digest() for root in (old_root, new_root))
            while old and not old & 1:
                old, new = old >> 1, new >> 1
        else:
            new_root = hashlib.sha256(b"\x01" + new_root + node).digest()
        old, new = old >> 1, new >> 1
    return old_root, new_root, new


for sequence in range(1, len(events) + 1):
    # pymerkle's path also holds the leaf that it starts from.
    theirs = [node for node in tree.prove_inclusion(sequence).path if node != tree.get_leaf(sequence)]
    assert proof(f"inclusion?sequence={sequence}&size={size}") == theirs, sequence
    if sequence < len(events):
        path = proof(f"consistency?from={sequence}&to={size}")
        assert roots_proved(sequence, len(events), path) == (tree.get_root(sequence), tree.get_root(), 0), sequence
print(size)
