"""Plant tables that are only read, and samples that come with an age."""

import math
import socket
import struct
import time

import pytest

from coopreg.agents.plants.base import Miswired, PlantFault
from coopreg.agents.plants.opening import plant_opener, source_opener
from coopreg.agents.settings.plant_checks import check_source
from coopreg.agents.settings.plant_specs import PlantSpec, SourceSpec
from coopreg.agents.settings.schema import convert, to_plain
from coopreg.runtime import BadInput

MARKER = {"kind": "python", "factory": "marker.py:Marker", "outputs": 2}


def source(table, folder=None):
    spec = convert(table, SourceSpec)
    check_source(spec, "source")
    assert convert(to_plain(spec), SourceSpec) == spec
    return source_opener(spec, folder, float, "")()


def first_sample(plant):
    deadline = time.monotonic() + 20
    while (sample := plant.read(time.monotonic())) is None and time.monotonic() < deadline:
        time.sleep(0.005)
    return sample


@pytest.mark.parametrize("more", [{}, {"threaded": True}, {"inputs": 2}])
def test_a_class_needs_no_write_and_is_closed(tmp_path, more):
    (tmp_path / "marker.py").write_text(
        f"class Marker:\n def read(s): return [], [1, 2]\n def close(s): open({str(tmp_path / 'closed')!r}, 'w')"
    )
    marker = source(MARKER | more, tmp_path)
    assert first_sample(marker).y == [1, 2]
    marker.close()
    assert (tmp_path / "closed").exists()


def test_a_linear_source_needs_no_B():
    circle = source({"kind": "linear", "A": [[0, 1], [-1, 0]], "C": [[1, 0]], "x0": [0, 1]})
    assert [circle.read(t).y[0] for t in (0.0, 1.0)] == pytest.approx([0, math.sin(1)])


def test_a_udp_source_needs_no_inputs():
    with socket.socket(type=socket.SOCK_DGRAM) as rig:
        rig.bind(("127.0.0.1", 0))
        with socket.socket(type=socket.SOCK_DGRAM) as free:
            free.bind(("127.0.0.1", 0))
            here = free.getsockname()
        ends = {"listen": f"127.0.0.1:{here[1]}", "send_to": f"127.0.0.1:{rig.getsockname()[1]}"}
        marker = source({"kind": "udp", "outputs": 1} | ends)
        rig.sendto(struct.pack("<2d", 5.0, 0.25), here)
        assert marker.read(1.0).y == [0.25]
        marker.close()


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (MARKER | {"factory": "marker.py"}, r"^source.factory: .* names no class"),
        (MARKER, r"^source.factory: there is no file"),
        ({"kind": "linear", "A": [[0]], "C": [[1, 1]]}, r"^source.C: is 1 x 2"),
        ({"kind": "linear", "A": [[0]], "C": [[1]], "E": [[1]]}, r"^source.E: "),
        ({"kind": "ros2", "namespace": "robot-1"}, r"^source.namespace: 'robot-1' is not a ROS name"),
    ],
)
def test_a_sources_errors_name_its_own_key(tmp_path, table, message):
    with pytest.raises(BadInput, match=message):
        source(table, tmp_path)


def test_a_plant_still_needs_its_inputs():
    with pytest.raises(BadInput, match="inputs: is missing"):
        convert(MARKER, PlantSpec)


def replaying(folder, results):
    (folder / "marker.py").write_text(
        "class Marker:\n def __init__(s, results): s.read = iter(results).__next__\n def write(s, u): pass"
    )
    spec = convert(MARKER | {"inputs": 1, "outputs": 1, "options": {"results": results}}, PlantSpec)
    return plant_opener(spec, folder, float, "")()


def test_an_age_dates_a_sample_and_one_that_is_given_again_is_not_new(tmp_path):
    again, overtaken, equal_but_new = ([], [1], 0.1299), ([], [2], 0.5), ([], [1], 0.03)
    plant = replaying(
        tmp_path, [([], [1], 0.03), again, overtaken, equal_but_new, ([], [3], -1e-4), ([], [4])]
    )
    samples = [plant.read(10 + k / 10) for k in range(6)]
    assert [sample.time for sample in samples] == pytest.approx([9.97, 9.97, 9.97, 10.27, 10.4, 10.5])
    assert [sample.y for sample in samples] == [[1], [1], [1], [1], [3], [4]]


@pytest.mark.parametrize(
    ("rest", "kind"), [([math.nan], PlantFault), ([-3], PlantFault), (["old"], Miswired), ([0, 0], Miswired)]
)
def test_what_is_no_age_is_a_fault(tmp_path, rest, kind):
    with pytest.raises(kind, match="age"):
        replaying(tmp_path, [([], [1], *rest)]).read(0.0)
