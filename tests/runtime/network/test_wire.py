import math

import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

from coopreg.runtime.network.decoding import Rejected, decode
from coopreg.runtime.network.wire import Announcement, Estimate, Message, encode

PIECE = [4.0, 6.0, 1.0, 0.0]
GOOD = [2, "fleet", "f1", 7, 3, 12.5, None, [[1.0, 2.0], 0.5, 9, 0.4, 0.0, True, [], [], [9, 0, [PIECE]]]]


def changed(index, value):
    return msgpack.packb([*GOOD[:index], value, *GOOD[index + 1 :]])


def test_a_message_is_plain_msgpack_with_the_version_first():
    estimate = Estimate([1.0, 2.0], 0.5, 9, 0.4, 0.0, True, plan=Announcement(9, 0, [PIECE]))
    message = Message(2, "fleet", "f1", 7, 3, 12.5, None, estimate)
    # The plan's pace and clock were appended, and a sender of the release before leaves them out.
    assert msgpack.unpackb(encode(message)) == [*GOOD[:7], [*GOOD[7][:8], [9, 0, [PIECE], [], []]]]
    assert decode(msgpack.packb(GOOD), "fleet", "f1", 2) == message


@pytest.mark.parametrize(
    ("frame", "counter"),
    [
        (b"", "malformed"),
        (msgpack.packb(GOOD)[:-3], "malformed"),
        (changed(5, "noon"), "malformed"),
        (b"\x00" * 70_000, "oversized"),
        (changed(0, 1), "version"),
        (msgpack.packb([3, {"a new": "layout"}]), "version"),
        (changed(1, "other"), "fleet"),
        (changed(2, "leader"), "impostor"),
        (changed(7, [[1.0], *GOOD[7][1:]]), "size"),
        (changed(7, [[1.0, math.nan], *GOOD[7][1:]]), "non_finite"),
        (changed(7, [*GOOD[7][:-1], [9, 0, [PIECE[:-1]]]]), "size"),
        (changed(7, [*GOOD[7][:-1], [9, 0, [[math.nan, *PIECE[1:]]]]]), "non_finite"),
        (changed(5, math.inf), "non_finite"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_frame_is_rejected_under_its_own_name(frame, counter):
    with pytest.raises(Rejected, match=counter):
        decode(frame, "fleet", "f1", 2)


@st.composite
def mutations(draw):
    frame = bytearray(msgpack.packb(GOOD))
    at = draw(st.integers(0, len(frame)))
    frame[at : at + draw(st.integers(0, 8))] = draw(st.binary(max_size=12))
    return bytes(frame)


@given(st.binary(max_size=200) | mutations() | st.just(b"\x99" + msgpack.packb(GOOD)[1:] + b"\x91" * 60_000))
def test_arbitrary_bytes_give_a_sound_message_or_the_declared_error(frame):
    try:
        message = decode(frame, "fleet", "f1", 2)
    except Rejected:
        return
    assert message.estimate is None or all(map(math.isfinite, message.estimate.eta))
