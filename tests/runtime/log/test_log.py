import os
import struct
import threading
from pathlib import Path

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from coopreg.runtime import BadInput, read_log
from coopreg.runtime.log.disk_writer import DiskWriter
from coopreg.runtime.log.format import Chunk, Rows, frame, payloads
from coopreg.runtime.log.writer import LogWriter


def chunks(life=1, start=0):
    """Two copies of the header, then five chunks of ten rows."""
    written = []
    writer = LogWriter(written.append, life, {"name": "f1"}, {"ticks": [("t", 0), ("x", 2)]})
    for k in range(start, start + 50):
        writer.rows["ticks"].add(struct.pack("<3d", k, k + 0.25, k + 0.5))
        if k % 10 == 9:
            writer.event({"kind": "mark", "k": k})
            writer.seal()
    return written


def test_a_log_reads_back_across_lives():
    log = read_log(b"".join(chunks() + chunks(life=2, start=50)))
    assert log.ticks["t"].tolist() == list(range(100))
    assert log.ticks["x"][7].tolist() == [7.25, 7.5]
    assert log.ticks["life"].tolist() == [0] * 50 + [1] * 50
    assert (log.header, len(log.events), log.damage) == ({"name": "f1"}, 10, [])


def test_a_chunk_describes_itself_in_plain_msgpack():
    ((_, _, payload),) = payloads(chunks()[3])
    chunk = msgpack.unpackb(payload)
    columns, data = chunk["tables"]["ticks"]
    assert (chunk["format"], columns, np.frombuffer(data)[0]) == (1, [["t", 0], ["x", 2]], 10)


@pytest.mark.parametrize("index", range(7))
@pytest.mark.parametrize("byte", [0, 9, 13, 30, -1])
def test_a_damaged_chunk_costs_only_itself_and_is_reported(index, byte):
    parts = [bytearray(chunk) for chunk in chunks()]
    parts[index][byte] ^= 0xFF
    log = read_log(b"".join(parts))
    assert log.ticks["t"].tolist() == [k for k in range(50) if k // 10 + 2 != index]
    assert log.header == {"name": "f1"}
    assert len(log.damage) == 1


def test_a_life_that_follows_a_cut_off_chunk_is_whole():
    log = read_log(b"".join(chunks())[:-40] + b"".join(chunks(life=2, start=50)))
    assert log.ticks["t"].tolist() == [*range(40), *range(50, 100)]


def test_chunks_that_were_dropped_are_reported():
    written = chunks()
    assert "never written" in read_log(b"".join(written[:3] + written[5:])).damage[0]


def test_a_newer_format_asks_for_an_upgrade():
    with pytest.raises(BadInput, match="Upgrade"):
        read_log(frame(Chunk(2, 1, 0)))


columns = st.lists(st.tuples(st.sampled_from(["t", "clock", "life", "x"]), st.integers(0, 2)), max_size=3)
rows = st.builds(
    Rows, columns, st.sampled_from([0, 8, 16, 48, 7]).map(lambda size: memoryview(b"\xff" * size))
)
forged = st.builds(
    Chunk, st.just(1), st.integers(0, 1), st.integers(-2, 9), tables=st.fixed_dictionaries({"ticks": rows})
)


@given(st.lists(st.binary(max_size=60) | st.sampled_from(chunks()) | forged.map(frame)), st.integers(0, 50))
def test_arbitrary_bytes_give_a_log_or_the_declared_error(parts, cut):
    try:
        log = read_log(b"".join(parts)[cut:])
    except BadInput:
        return
    assert len({len(column) for column in log.ticks.values()}) <= 1


def test_a_disk_that_hangs_costs_chunks_but_neither_time_nor_memory(tmp_path):
    disk, answering = DiskWriter(tmp_path / "a.log"), threading.Event()
    disk.defer(answering.wait)
    for _ in range(40):
        disk.append(bytes(2**20))
    assert "too slow" in disk.trouble
    answering.set()
    disk.close(patience=30)
    assert 0 < os.path.getsize(tmp_path / "a.log") < 10 * 2**20


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_full_disk_is_reported_and_later_writes_still_run():
    disk, later = DiskWriter(Path("/dev/full")), []
    disk.append(b"chunk")
    disk.defer(lambda: later.append(True))
    disk.close(patience=30)
    assert "No space left" in disk.trouble
    assert later
