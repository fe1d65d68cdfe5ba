import os
import struct

import pytest

from coopreg.agents.settings.log_options import LogOptions
from coopreg.agents.settings.schema import convert
from coopreg.runtime import BadInput, read_log
from coopreg.runtime.log.disk_writer import DiskWriter
from coopreg.runtime.log.parts import LogFile, older_parts, read_parts
from coopreg.runtime.log.writer import LogWriter

KEEP = 40_000


def live(sink, life=1, rows=range(5000), after_chunk=lambda: None):
    writer = LogWriter(sink, life, {"life": life}, {"ticks": [("t", 0), ("x", 2)]})
    writer.event({"kind": "command", "command": "designed", "gains": life})
    for k in rows:
        writer.rows["ticks"].add(struct.pack("<3d", k, 0, 0))
        if k % 10 == 9:
            writer.event({"kind": "state", "k": k})
            writer.seal()
            after_chunk()


def size(folder):
    return sum(path.stat().st_size for path in folder.iterdir())


@pytest.fixture
def path(tmp_path):
    return tmp_path / "f1.log"


def test_parts_read_as_the_log_would_have_in_one_file(path):
    file, whole = LogFile(path, 10 * KEEP), []
    for life in (1, 2):
        live(lambda chunk: (file.append(chunk), whole.append(chunk)), life, range(2000))
    log, expected = read_log(path), read_log(b"".join(whole))
    assert len(older_parts(path)) > 3 and not log.trimmed and log.damage == []
    assert (log.headers, log.events) == (expected.headers, expected.events)
    assert all((log.ticks[name] == values).all() for name, values in expected.ticks.items())


@pytest.mark.parametrize("hard_links", [True, False])
def test_the_limit_always_holds_and_the_newest_rows_and_the_gains_stay(path, monkeypatch, hard_links):
    if not hard_links:
        monkeypatch.setattr(os, "link", lambda *_: os.stat("/no hard links on FAT"))
    sizes = []
    for life in (1, 2):
        rows = range(5000 * life, 5000 * (life + 1))
        live(LogFile(path, KEEP).append, life, rows, lambda: sizes.append(size(path.parent)))
    assert max(sizes) <= KEEP and min(sizes[200:]) > 0.9 * KEEP
    log = read_log(path)
    assert log.ticks["t"].tolist() == list(range(int(log.ticks["t"][0]), 15_000))
    assert log.trimmed and log.damage == [] and log.headers == [{"life": 2}]
    gains, state, *later = log.events
    assert (gains["gains"], state["k"], later[0]["k"]) == (2, log.ticks["t"][0] - 1, log.ticks["t"][9])


def test_every_part_can_be_read_alone(path):
    live(LogFile(path, KEEP).append)
    for log in map(read_log, [*older_parts(path), path.read_bytes()]):
        assert (log.header, log.events[0]["gains"], log.damage) == ({"life": 1}, 1, [])


def test_a_missing_or_damaged_part_is_named(path):
    live(LogFile(path, KEEP).append)
    parts = older_parts(path)
    parts[2].unlink()
    parts[5].write_bytes(parts[5].read_bytes()[:-20])
    assert [damage.partition(":")[0] for damage in read_log(path).damage] == [
        parts[k].name for k in (3, 5, 6)
    ]


def test_a_reader_is_not_confused_by_a_rotation_meanwhile(path):
    file, chunks = LogFile(path, 10 * KEEP), []
    live(chunks.append)
    for chunk in chunks[:200]:
        file.append(chunk)
    reading = read_parts(path)
    data = next(reading)[1]
    for chunk in chunks[200:]:
        file.append(chunk)
    log = read_log(data + b"".join(content for _, content in reading))
    assert log.damage == [] and log.ticks["t"].tolist() == list(range(len(log.ticks["t"])))
    assert len(log.ticks["t"]) >= 1980


def test_a_crash_in_the_middle_of_a_rotation_doubles_nothing(path):
    live(LogFile(path, 10 * KEEP).append, rows=range(100))
    os.link(path, f"{path}.000001")
    assert len(read_log(path).ticks["t"]) == 100
    live(LogFile(path, 10 * KEEP).append, 2, range(100, 3000))
    assert read_log(path).ticks["t"].tolist() == list(range(3000))


def test_files_deleted_by_hand_do_not_stop_the_log(path):
    def clear_out():
        if len(older_parts(path)) == 3 and not cleared:
            cleared.extend(file.unlink() for file in list(path.parent.iterdir()))

    cleared = []
    live(LogFile(path, KEEP).append, after_chunk=clear_out)
    assert cleared and read_log(path).ticks["t"][-1] == 4999


def test_the_disk_writer_rotates(path):
    disk = DiskWriter(path, KEEP)
    live(disk.append)
    disk.close(60)
    assert disk.trouble is None and size(path.parent) <= KEEP and read_log(path).ticks["t"][-1] == 4999


def test_a_limit_that_cannot_be_held_is_reported(path):
    disk = DiskWriter(path, 400)
    live(disk.append, rows=range(100))
    disk.close(60)
    assert "Raise it" in disk.trouble and read_log(path).ticks["t"].tolist() == list(range(90, 100))


def test_sizes():
    for text, size in {"2GB": 2 * 10**9, "1.5 mb": 1_500_000, "64KiB": 65_536, 50_000: 50_000}.items():
        assert convert({"keep": text}, LogOptions).keep == size
    for wrong in ("2", "2 weeks", 2, "1kB", -1, True, float("inf")):
        with pytest.raises(BadInput, match=r"logs\.keep: .*500MB"):
            convert({"keep": wrong}, LogOptions, "logs")
