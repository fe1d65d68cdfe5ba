"""The seal against PyNaCl's public interface."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from nacl.public import Box, PrivateKey
from zmq.utils import z85

from coopreg.runtime.network.udp.seal import seal_between

NONCE = bytes(range(24))


@pytest.fixture(scope="module")
def ends():
    ours, theirs = (PrivateKey(bytes([fill]) * 32) for fill in (1, 2))
    secret, public = (z85.encode(bytes(key)).decode() for key in (ours, theirs.public_key))
    return seal_between(secret, public, "b"), Box(theirs, ours.public_key)


@pytest.mark.parametrize("size", [0, 1, 31, 32, 33, 1192])
def test_it_is_the_librarys_box(ends, size):
    seal, box = ends
    body = (b"eta" * size)[:size]
    sealed = box.encrypt(body, NONCE).ciphertext
    assert seal.close(body, NONCE) == sealed
    assert seal.open(sealed, NONCE) == body


def test_nothing_that_is_altered_cut_short_or_too_long_opens(ends):
    seal, box = ends
    sealed = seal.close(b"an estimate", NONCE)
    for at in range(len(sealed)):
        assert seal.open(sealed[:at], NONCE) is None
        assert seal.open(sealed[:at] + bytes([sealed[at] ^ 1]) + sealed[at + 1 :], NONCE) is None
    assert seal.open(box.encrypt(bytes(3000), NONCE).ciphertext, NONCE) is None
    for nonce in (bytes(24), NONCE[:23], NONCE + b"0"):
        assert seal.open(sealed, nonce) is None


def test_threads_may_share_it(ends):
    seal, _ = ends

    def round_trips(fill):
        body = bytes([fill]) * 1000
        return all(seal.open(seal.close(body, NONCE), NONCE) == body for _ in range(2000))

    with ThreadPoolExecutor(3) as pool:
        assert all(pool.map(round_trips, range(3)))
