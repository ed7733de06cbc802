"""Has a witness cosign a log of another implementation's, and checks the result with a third.

Run with no arguments, it prints the log's vkey.
"""

import sys
import urllib.request

import pytest
from aics_tlog import MerkleTree
from aics_witness.feeder import WitnessAhead, WitnessClient, WitnessRejected
from tlog_scales.signing import PlainEd25519Signer, Vkey
from tlog_scales.tlog import Checkpoint
from tlog_scales.utils import sha256

ORIGIN = "example.com/log"
SIGNER = PlainEd25519Signer(ORIGIN, bytes(32))


def submit(leaves, signer=SIGNER, origin=ORIGIN):
    tree = MerkleTree(bytes([leaf]) for leaf in leaves)
    note = Checkpoint.make_signed(origin, len(tree), tree.root(), [signer]).serialize()
    with WitnessClient(url, vkey) as client:
        Checkpoint.from_text(note + client.submit(note, tree.consistency_proof)).verify(Vkey.from_string(vkey))


if len(sys.argv) == 1:
    print(SIGNER.vkey.serialize())
    sys.exit()

vkey, url = sys.argv[1:]
for size in [1, 3, 3, 8, 21]:
    submit(range(size))
for status, arguments in [
    (422, [range(1, 22)]),
    (422, [range(1, 40)]),
    (403, [range(30), PlainEd25519Signer(ORIGIN, bytes([1]) * 32)]),
    (404, [range(30), PlainEd25519Signer("other", bytes(32)), "other"]),
]:
    with pytest.raises(WitnessRejected) as refusal:
        submit(*arguments)
    assert refusal.value.status == status
with pytest.raises(WitnessAhead):
    submit(range(8))

seen = Checkpoint.from_text(urllib.request.urlopen(f"{url}/{sha256(ORIGIN.encode()).hex()}/checkpoint").read().decode())
for key in [SIGNER.vkey, Vkey.from_string(vkey)]:
    seen.verify(key)
assert seen.size == 21
