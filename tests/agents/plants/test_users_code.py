"""What a user's driver may look like, and which modules it gets."""

import json
import multiprocessing
import sys

import pytest

from coopreg.agents.plants.driver_guard import DriverGuard
from coopreg.agents.plants.python_class import PythonPlant, is_simulation, load_factory
from coopreg.agents.settings.plant_specs import PythonSpec
from coopreg.runtime import BadInput
from support import coopreg
from support.fleets import fleet_table, write_fleet

MOTOR = "class Motor:\n def read(s): return 0, 0\n def write(s, u): pass\n"


def load(folder, files, driver="driver.py"):
    for name, source in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(source)
    spec = PythonSpec(states=1, inputs=1, outputs=1, factory=f"{driver}:Motor")
    return spec, load_factory(spec, folder)


def guarded(folder, source):
    driver = DriverGuard([0.0])
    driver.plant = PythonPlant(*load(folder, {"driver.py": source}))
    return driver


@pytest.mark.parametrize(
    "way",
    [
        "from rig_settings import WHO",
        "from parts.gears import WHO",
        "import parts.gears; WHO = parts.gears.WHO",
        "import importlib; WHO = importlib.import_module('rig_settings').WHO",
        "import sys, os; sys.path.insert(0, os.path.dirname(__file__) + '/lib'); from pins import WHO",
        "from colorsys import WHO",
    ],
)
def test_each_driver_gets_its_own_siblings_however_late_it_imports_them(tmp_path, way):
    drivers = []
    for who in "ab":
        files = dict.fromkeys(("rig_settings.py", "lib/pins.py", "colorsys.py"), f"WHO = {who!r}")
        files |= {"parts/__init__.py": "", "parts/gears.py": "from rig_settings import WHO"}
        drivers += [load(tmp_path / who, files | {"driver.py": f"def Motor():\n {way}\n return WHO"})[1]]
    assert [driver() for driver in drivers] == ["a", "b"]
    assert hasattr(__import__("colorsys"), "rgb_to_hsv"), "everyone else still gets the library"


def test_a_driver_named_like_a_library_still_gets_the_library(tmp_path):
    _, motor = load(tmp_path, {"json.py": "import json\ndef Motor(): return json"}, "json.py")
    assert motor() is json is sys.modules["json"]


def test_a_spawned_worker_finds_the_drivers_own_function(tmp_path):
    _, motor = load(tmp_path, {"spawning_rig.py": "def Motor(): raise SystemExit(7)"}, "spawning_rig.py")
    worker = multiprocessing.get_context("spawn").Process(target=motor)
    worker.start()
    worker.join()
    assert worker.exitcode == 7


@pytest.mark.parametrize(
    "error", ["asyncio.CancelledError", "KeyboardInterrupt", "GeneratorExit", "SystemExit"]
)
def test_whatever_a_driver_raises_is_a_fault(tmp_path, error):
    driver = guarded(tmp_path, f"import asyncio\n{MOTOR} def read(s): raise {error}")
    assert f"read() raised {error.rpartition('.')[2]}" in driver.read(0.0)[1]


@pytest.mark.parametrize(
    "method", ["async def write(s, u): pass", "async def close(s): pass", "def write(s, u): yield"]
)
def test_a_method_whose_call_does_nothing_is_refused(tmp_path, method):
    with pytest.raises(BadInput, match="calling it does nothing"):
        guarded(tmp_path, f"{MOTOR} {method}")


def test_a_write_that_only_returns_a_coroutine_is_not_taken_for_written(tmp_path):
    driver = guarded(tmp_path, f"import asyncio\n{MOTOR} def write(s, u): return asyncio.sleep(0)")
    assert "the safe input could not be written" in driver.close()
    assert driver.miswired and not driver.at_rest


def test_hardware_with_a_method_advance_can_say_that_it_is_no_simulation(tmp_path):
    source = f"{MOTOR} simulated = False\n def advance(s, millimetres): raise OSError('the axis moved')"
    driver = guarded(tmp_path, source)
    assert [driver.read(now)[1] for now in (0.0, 1.0)] == [None, None]
    assert not is_simulation(load(tmp_path, {})[1])


def test_nothing_that_a_simulated_driver_prints_or_leaves_running_spoils_the_json(tmp_path):
    (tmp_path / "driver.py").write_text(
        "import atexit, ctypes, os, threading, time\n"
        "print('on import'); ctypes.CDLL(None).puts(b'from C'); atexit.register(print, 'at exit')\n"
        "threading.Thread(target=time.sleep, args=(1000,)).start(); os.chdir('/')\n"
        f"{MOTOR} def advance(s, dt): os.write(1, b'each tick')"
    )
    plant = {"kind": "python", "factory": "driver.py:Motor", "states": 1, "inputs": 1, "outputs": 1}
    write_fleet(tmp_path, fleet_table({"a": ["leader"]}, 0.2, {"plant": plant}))
    result = coopreg("simulate", "fleet.toml", "--json", "--out", "out", cwd=tmp_path)
    assert json.loads(result.stdout) == json.loads((tmp_path / "out/summary.json").read_text())
    assert all(words in result.stderr for words in ("on import", "each tick", "at exit"))
