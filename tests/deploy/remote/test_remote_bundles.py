"""What each host is given, as a dry run writes it. No host is contacted."""

import base64
import csv
import hashlib
import json
import shlex
import subprocess
import sys
import zipfile

import pytest

from coopreg.agents.settings.agent_file import load_agent_file
from coopreg.deploy import load_fleet
from coopreg.deploy.progress import NoViewer
from coopreg.deploy.remote.packing import own_wheel
from coopreg.deploy.remote.systemd.deployment import write_bundles
from coopreg.runtime.errors import BadInput
from support import ROOT, coopreg, system_tool
from support.fleets import fleet_table, write_fleet
from support.hosts import on_hosts

SIZES = {"states": 1, "inputs": 1, "outputs": 1}


@pytest.fixture(autouse=True)
def ssh_configuration(tmp_path, monkeypatch):
    """Real `ssh -G` reads it. A connection would fail at once, and leave a mark."""
    (path := tmp_path / "ssh_config").write_text(
        f"ProxyCommand touch {tmp_path}/contacted\nHost pi1\n HostName 192.0.2.11\n User lab\nHost *\n User root\n"
    )
    monkeypatch.setenv("COOPREG_SSH", shlex.join([system_tool("ssh"), "-F", str(path)]))
    yield
    assert not (tmp_path / "contacted").exists()


def trio(**settings):
    table = fleet_table({"f1": ["leader"], "f2": ["f1"]}, **settings)
    return on_hosts(table, {}, leader="pi1", f1="pi1", f2="pi2")


def bundles(folder, table):
    return write_bundles(load_fleet(write_fleet(folder, table)), None, NoViewer())


def listing(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def plan(bundle):
    return json.loads((bundle / "plan.json").read_text())


def test_a_controller_travels_with_its_files(tmp_path):
    (tmp_path / "mine.py").write_text("import tuning\nclass Mine: ...")
    (tmp_path / "tuning.py").write_text("")
    (tmp_path / "weights.npy").write_text("")
    table = trio()
    controller = {"kind": "python", "factory": "mine.py:Mine", "options": {"weights": "weights.npy"}}
    table["followers"]["f2"]["controller"] = controller
    (agent,) = bundles(tmp_path, table)["pi2"].rglob("f2.toml")
    assert load_agent_file(agent).follower.controller.factory == "plant/mine.py:Mine"
    assert set(listing(agent.parent / "plant")) == {"mine.py", "tuning.py", "weights.npy"}


def test_a_source_travels_to_the_leaders_host(tmp_path):
    (tmp_path / "tag.py").write_text("class Tag: ...")
    table, source = trio(), {"kind": "python", "factory": "tag.py:Tag", "outputs": 1}
    live = {"kind": "live", "speed": 1, "acceleration": 1, "source": source}
    table["leader"] = {"host": table["leader"]["host"], "reference": live}
    (agent,) = bundles(tmp_path, table)["pi1"].rglob("leader.toml")
    assert load_agent_file(agent).leader.live.source.factory == "plant/tag.py:Tag"
    assert set(listing(agent.parent / "plant")) == {"tag.py"}


def test_a_host_gets_its_own_share_and_nothing_else(tmp_path):
    sources = {
        "rigs/motor.py": "import numpy, helper\nfrom board.pins import PWM\nMODEL = 'motor.xml'\nclass Motor: ...",
        "rigs/helper.py": "def later():\n    import helper, deeper",
        "rigs/board/pins.py": "from . import timers\nPWM = 1",
        **dict.fromkeys(("rigs/deeper.py", "rigs/board/__init__.py", "rigs/board/timers.py"), ""),
        **dict.fromkeys(("rigs/motor.xml", "gauge.csv", "meshes/arm.stl"), "data"),
        **dict.fromkeys(("rigs/unused.py", "rigs/board/unused.py", "notes.txt"), "private"),
    }
    for name, text in sources.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    table = trio()
    options = {"gauge": "gauge.csv", "fleet": "fleet.toml"}
    table["followers"]["f2"]["plant"] = {
        "kind": "python",
        "factory": "rigs/motor.py:Motor",
        "options": options,
    } | SIZES
    table["followers"]["f2"]["remote"] = {"files": ["meshes"], "packages": ["gpiozero>=2"]}
    table["followers"]["f1"]["plant"] = {"kind": "serial", "port": "/dev/ttyACM0"} | SIZES
    written = bundles(tmp_path, table)

    needed = [f"plant/{name}" for name, text in sources.items() if text != "private"]
    own = ["f2.toml", "keys/f2.key", "units/coopreg-fleet.f2.service"]
    assert set(listing(written["pi2"])) == {*needed, *own, "plan.json", "install.pyz", own_wheel().name}
    assert {path.name for path in written["pi1"].rglob("*.key")} == {"leader.key", "f1.key"}
    assert (written["pi2"] / "keys/f2.key").stat().st_mode & 0o777 == 0o600
    agent = load_agent_file(written["pi2"] / "f2.toml")
    assert agent.follower.plant.factory == "plant/rigs/motor.py:Motor"
    assert {name: peer.address for name, peer in agent.network.peers.items()} == {"f1": "192.0.2.11"}
    first, second = (set(plan(written[host])["requirements"]) for host in ("pi1", "pi2"))
    assert [r[:8] for r in first - second] == ["pyserial"] and second - first == {"gpiozero>=2"}


def test_a_host_gets_only_its_own_passwords(tmp_path, monkeypatch):
    for name in ("leader", "f1", "f2"):
        monkeypatch.setenv(f"PASSWORD_{name}", f"secret of {name}")
    mqtt = {"transport": "mqtt", "broker": "mqtts://broker.test", "mqtt": {"password_env": "PASSWORD_{name}"}}
    bundle = bundles(tmp_path, trio(**mqtt))["pi2"]
    password = bundle / load_agent_file(bundle / "f2.toml").network.mqtt.password_file
    assert password.read_text() == "secret of f2" and password.stat().st_mode & 0o777 == 0o600
    assert [name for name, content in listing(bundle).items() if b"secret of" in content] == ["passwords/f2"]
    assert any(requirement.startswith("aiomqtt") for requirement in plan(bundle)["requirements"])


def test_bundles_are_the_same_each_time_and_a_new_agent_leaves_strangers_alone(tmp_path):
    first = {host: listing(folder) for host, folder in bundles(tmp_path, trio()).items()}
    assert coopreg("deploy", tmp_path / "fleet.toml", "--dry-run").returncode == 0
    assert {host: listing(tmp_path / "fleet.deploy/bundles" / host) for host in first} == first
    table = trio()
    table["bounds"]["followers"] = 3
    before = listing(bundles(tmp_path, table)["pi2"])
    table["followers"] = {"f0": {"hears": {"leader": 1}, "host": "pi3"}} | table["followers"]
    assert listing(bundles(tmp_path, table)["pi2"]) == before


@pytest.mark.parametrize(
    ("change", "learns_anew"), [({"hears": {"leader": 2}}, False), ({"plant": {"A": [[-2]]}}, True)]
)
def test_gains_outlast_a_change_unless_they_rest_on_it(tmp_path, change, learns_anew):
    table = trio()
    before = plan(bundles(tmp_path, table)["pi2"])["agents"]["f2"]["outputs"]
    table["followers"]["f2"] |= change
    after = plan(bundles(tmp_path, table)["pi2"])["agents"]["f2"]["outputs"]
    assert (before["f2.gains.json"] != after["f2.gains.json"]) == learns_anew


def test_systemd_accepts_the_units(tmp_path):
    table = trio()
    table["followers"]["größe"] = table["followers"].pop("f2")
    table["followers"]["größe"]["remote"] = {
        "priority": 50,
        "cpu": 3,
        "folder": '/opt/it\'s 100%z "$HOME" \\',
    }
    path = write_fleet(tmp_path, table).rename(tmp_path / "my %z\nfleet.toml")
    written = write_bundles(load_fleet(path), None, NoViewer())
    units = [unit for folder in written.values() for unit in sorted(folder.glob("units/*"))]
    verdict = subprocess.run(
        [system_tool("systemd-analyze"), "verify", *units], capture_output=True, text=True
    )
    assert (len(units), verdict.returncode) == (3, 0) and "coopreg" not in verdict.stdout + verdict.stderr
    lab, _, root = (set(unit.read_text().splitlines()) for unit in units)
    assert {"User=lab", "Restart=on-failure", "StartLimitIntervalSec=0", "WatchdogSec=10"} <= lab
    assert not [line for line in lab if line.startswith("RestartPrevent")]
    assert {"User=coopreg", "CPUAffinity=3", "CPUSchedulingPriority=50"} <= root


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"host": None}, "followers.f1.host: is missing"),
        ({"host": "-v"}, "f1.host: '-v' is not a host"),
        ({"host": "pi 1"}, "f1.host: 'pi 1' is not a host"),
        ({"host": "localhost"}, "f1.address: is localhost, where f2 on pi2 cannot hear it"),
        ({"remote": {"folder": "here"}}, "remote.folder: is not an absolute path"),
        ({"remote": {"folder": "/a\nUser=root"}}, "remote.folder: is not an absolute path"),
        ({"remote": {"packages": ["--user"]}}, "'--user' is not a requirement"),
        ({"remote": {"patience": 0}}, "remote.patience: is out of range"),
        ({"remote": {"files": ["missing"]}}, "remote.files: there is no"),
        ({"remote": {"files": [".."]}}, "remote.files: .* is not inside"),
        ({"remote": {"python": "python3.12"}}, "another agent on pi1 has 'python3.13'"),
    ],
)
def test_bad_keys_are_named(tmp_path, change, words):
    table = trio()
    table["leader"]["remote"] = {"python": "python3.13"}
    table["followers"]["f1"] = {k: v for k, v in (table["followers"]["f1"] | change).items() if v is not None}
    with pytest.raises(BadInput, match=words):
        bundles(tmp_path, table)


def test_a_folder_of_the_users_is_not_taken_for_a_deployment(tmp_path):
    (tmp_path / "fleet.deploy/bundles/pi1").mkdir(parents=True)
    with pytest.raises(BadInput, match="is not a deployment's folder"):
        bundles(tmp_path, trio())


def test_the_wheel_holds_the_source_and_an_installed_copy_packs_the_same_one(tmp_path):
    (wheel := tmp_path / own_wheel().name).write_bytes(own_wheel().content)
    with zipfile.ZipFile(wheel) as archive:
        assert archive.read("coopreg/console/demo.toml") == (ROOT / "console/demo.toml").read_bytes()
        *rows, last = csv.reader(archive.read(archive.namelist()[-1]).decode().splitlines())
        assert [row[0] for row in (*rows, last)] == archive.namelist()
        for name, digest, _ in rows:
            assert base64.urlsafe_b64decode(digest[7:] + "=") == hashlib.sha256(archive.read(name)).digest()
    install = ["install", "--no-deps", "--no-index", "--no-compile", "--target", tmp_path / "site", wheel]
    subprocess.run([sys.executable, "-m", "pip", *install], check=True, capture_output=True)
    repack = "import coopreg.deploy.remote.packing as p; print(p.__file__, p.own_wheel().digest)"
    result = subprocess.run(
        [sys.executable, "-c", repack], cwd=tmp_path / "site", capture_output=True, text=True
    )
    assert result.stdout.split() == [
        str(tmp_path / "site/coopreg/deploy/remote/packing.py"),
        own_wheel().digest,
    ]
