"""What drivers, operators, terminals and disks do to a real fleet's processes."""

import os
import pty
import resource
import shutil
import signal
import socket
import subprocess
import termios
import time

import psutil
import pytest

from coopreg.agents.node.notes import Notes
from support import coopreg
from support.live import LiveFleet, gone, wait_for
from support.process_faults import FATAL, SAFE, learn_gains, open_bench

pytestmark = pytest.mark.realtime


@pytest.fixture(scope="module")
def gains(tmp_path_factory):
    return learn_gains(tmp_path_factory.mktemp("gains"))


def nothing_is_left(bench):
    return wait_for(lambda: not bench.processes(), "every process to end", patience=20)


def test_a_follower_comes_back_however_its_driver_ends_it(tmp_path, gains):
    with open_bench(tmp_path, gains, FATAL) as bench:
        bench.start()
        first = {name: bench.driven(name) for name in FATAL}
        assert first == {name: bench.agent(name).pid for name in FATAL}, "forked, and yet the launcher's own"
        for name in FATAL:
            for word in ("changes_folder", "leaves_workers", "lingers", name):
                bench.order(name, word)
        for name in FATAL:
            bench.driven(name, other_than=first[name])
        for name in ("loses_thread", "exits", "disarms_the_timer"):
            assert [u for _, pid, u in bench.trace(name) if pid == first[name]][-1] == SAFE
        assert len(bench.processes()) == 2 + len(FATAL), "the workers went with their followers"
        time.sleep(0.5)
        _, followers = bench.finish(signal.SIGINT)
        assert {(f["state"], f["restarts"], f["unsafe"]) for f in followers.values()} == {
            ("regulating", 1, None)
        }
        assert all(map(bench.at_rest, FATAL)) and nothing_is_left(bench)


def test_a_driver_cannot_keep_its_follower_from_stopping_or_have_it_restarted(tmp_path, gains):
    cases = {
        "a": (
            ["ends_worker", "forks_and_returns", "sets_handlers", "lingers", "leaves_workers"],
            signal.SIGTERM,
        ),
        "b": (["ignores_signals_in_c", "masks_signals", "crashes_on_close"], signal.SIGTSTP),
        "c": (["is_cancelled", "hangs_on_close"], signal.SIGQUIT),
    }
    with open_bench(tmp_path, gains, cases) as bench:
        bench.start()
        first = {name: psutil.Process(bench.driven(name)) for name in cases}
        first["c"].suspend()  # the kernel has it continue
        for name, (words, number) in cases.items():
            for word in words:
                bench.order(name, word)
            assert bench.driven(name, since=time.monotonic() + 0.2) == first[name].pid
            first[name].send_signal(number)
        wait_for(lambda: bench.said().count("was stopped") == 3, "all three to stop")
        assert all(map(bench.at_rest, cases)) and "restarting" not in bench.said()
        _, followers = bench.finish(signal.SIGQUIT)
        assert not any(f["unsafe"] for f in followers.values()) and nothing_is_left(bench)


def test_a_plant_is_tried_again_and_one_that_may_be_driven_is_named(tmp_path, gains):
    names = ["late", "lost", "spent", "deaf"]
    with open_bench(tmp_path, gains, names, restart={"limit": 1}) as bench:
        bench.start()
        first = {name: bench.driven(name) for name in names}
        for name in ("late", "lost", "spent"):
            bench.plug(name, name == "spent")
            os.kill(first[name], signal.SIGKILL)
        wait_for(lambda: "late: waiting - the plant cannot be opened" in bench.said(), "the reason")
        bench.plug("late", True)
        bench.driven("late", other_than=first["late"])
        os.kill(bench.driven("spent", other_than=first["spent"]), signal.SIGKILL)
        wait_for(
            lambda: "giving up" in bench.said() and bench.at_rest("spent"), "a last process to make it safe"
        )
        bench.plug("deaf", False)
        stop = coopreg("stop", bench.out)
        status, followers = bench.finish()
    doubted = {name for name in names if f"{name} ({bench.out}): the safe input may not" in stop.stderr}
    assert (stop.returncode, status) == (1, 1)
    assert doubted == {name for name in names if followers[name]["unsafe"]} == {"lost", "deaf"}
    assert doubted == {name for name in names if not bench.at_rest(name)}
    assert [followers[name]["state"] for name in names[:3]] == ["regulating", "dead", "dead"]


@pytest.mark.slow
def test_a_trip_and_a_run_outlive_a_full_disk_and_a_deleted_folder(tmp_path, gains):
    with open_bench(tmp_path, gains, "ab", secure=True) as bench:
        bench.start(stdout=subprocess.PIPE)
        bench.launcher.stdout.close()
        a, b = bench.driven("a"), bench.driven("b")
        with (fleet := LiveFleet(bench.out)).control:
            psutil.Process(a).rlimit(resource.RLIMIT_FSIZE, (0, 0))  # no byte can be written to any file
            bench.order("a", "bumps")
            fleet.reaches("a", "safe", tripped=lambda status: "tripped" in status["reason"])
            shutil.rmtree(bench.out)
            assert coopreg("stop", bench.out, "--clear", "--only", "b").returncode == 0
            os.kill(a, signal.SIGKILL)
            again = fleet.reaches("a", "safe", anew=lambda status: status["pid"] != a and status["written"])
        assert "broke its state limit" in again["reason"]
        assert {u for _, pid, u in bench.trace("a") if pid == again["pid"]} == {SAFE}
        assert bench.driven("b", since=time.monotonic()) == b
        shutil.rmtree(bench.out)
        assert "Stopped: leader, a, b" in coopreg("stop", cwd=tmp_path).stdout
        status, followers = bench.finish()
    assert (status, followers["a"]["state"], followers["b"]["state"]) == (1, "safe", "regulating")


@pytest.mark.slow
def test_stop_ends_a_run_whose_folder_is_gone(tmp_path, gains):
    with open_bench(tmp_path, gains, "a") as bench:
        bench.start()
        bench.driven("a")
        shutil.rmtree(bench.out)
        stopped = coopreg("stop", bench.out)
        assert (stopped.returncode, stopped.stdout) == (0, f"Stopped: leader, a ({bench.out})\n")
        bench.finish()
        assert bench.at_rest("a")


def test_a_bare_stop_ends_every_live_run_even_one_whose_launcher_is_suspended(tmp_path, gains):
    with (
        open_bench(tmp_path / "one", gains, "a") as one,
        open_bench(tmp_path / "two", gains, "a", hang=3) as two,
    ):
        one.start()
        two.start()
        two.launcher.suspend()
        assert "Still running elsewhere" in coopreg("stop", cwd=tmp_path.with_name(gains.parts[-3])).stderr
        two.order("a", "dawdles")  # a stop breaks this read off, and that is no hang
        stop = coopreg("stop", cwd=tmp_path)
        assert (stop.returncode, stop.stdout.count("Stopped: leader, a")) == (0, 2)
        assert one.at_rest("a") and two.at_rest("a")
        two.launcher.resume()
        assert one.finish()[1]["a"]["state"] == "regulating"
        assert "hung" not in two.finish()[1]["a"]["reason"] + (two.out / "a.state.json").read_text()


def test_agents_keep_to_the_duration_while_their_launcher_is_suspended(tmp_path, gains):
    with open_bench(tmp_path, gains, "a", duration=2.5) as bench:
        bench.start()
        bench.launcher.suspend()
        follower = psutil.Process(bench.driven("a"))
        wait_for(lambda: gone(follower), "it to stop by itself")
        driven = [t for t, _, u in bench.trace("a") if u != SAFE]
        assert bench.at_rest("a") and driven[-1] - driven[0] < 3
        bench.launcher.resume()
        assert bench.finish()[1]["a"]["state"] == "regulating"


def test_a_paused_terminal_holds_up_neither_a_launcher_nor_an_agent(tmp_path, gains):
    controller, terminal = pty.openpty()
    with open_bench(tmp_path, gains, "a") as bench:
        termios.tcflow(terminal, termios.TCOOFF)
        bench.start(stdout=terminal, stderr=terminal, env={"TERM": "xterm"})
        assert bench.finish(signal.SIGTSTP)[1]["a"]["state"] == "regulating" and bench.at_rest("a")
        since = time.monotonic()
        agents = [
            bench.spawn("agent", f"out/{name}.toml", stdout=terminal, stderr=terminal)
            for name in ("leader", "a")
        ]
        bench.driven("a", since)
        bench.order("a", "chatters")
        bench.driven("a", since=time.monotonic() + 0.7)
        for agent in agents:
            agent.terminate()
        assert [agent.wait(20) for agent in agents] == [0, 0] and bench.at_rest("a")
    os.close(controller)
    os.close(terminal)


def test_a_service_waits_for_its_port_and_its_plant_and_a_first_start_does_not(tmp_path, gains):
    with (
        open_bench(tmp_path, gains, "a") as bench,
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd,
    ):
        bench.start()
        bench.finish(signal.SIGINT)
        bench.plug("a", False)
        assert bench.spawn("agent", "out/a.toml").wait(30) == 2
        systemd.bind(address := f"\0{tmp_path.name}-{os.getpid()}")
        systemd.settimeout(30)
        with (fleet := LiveFleet(bench.out)).control:
            with socket.create_server(("127.0.0.1", fleet.control.manifest.peers["a"].port)):
                service = bench.spawn("agent", "out/a.toml", env={"NOTIFY_SOCKET": f"@{address[1:]}"})
                assert systemd.recv(999) == b"READY=1" and b"cannot listen" in systemd.recv(999)
            fleet.reaches("a", "waiting", why=lambda status: "No such device" in status["reason"])
        since = time.monotonic()
        bench.plug("a", True)
        bench.spawn("agent", "out/leader.toml")
        assert bench.driven("a", since) == service.pid
        (note := Notes(bench.out / "a.toml").driven).remove()  # as the user's logout does
        wait_for(lambda: note.read() is not None, "the note to be renewed")
        bench.order("a", "exits_in_c")
        assert (service.wait(30), bench.at_rest("a")) == (0, False)
        # The unit's ExecStopPost. Its failure is what has systemd start the service again.
        assert [bench.spawn("agent", "out/a.toml", "--rescue").wait(30) for _ in range(2)] == [1, 0]
        assert bench.at_rest("a")
        since, as_service = time.monotonic(), {"NOTIFY_SOCKET": f"@{address[1:]}"}
        service = bench.spawn("agent", "out/a.toml", env=as_service)
        bench.driven("a", since)
        bench.order("a", "crashes_on_close")
        bench.spawn("stop", "out", "--only", "a")
        assert service.wait(30) == -signal.SIGABRT
        bench.spawn("agent", "out/a.toml", "--rescue", env={"SERVICE_RESULT": "core-dump"}).wait(30)
        service = bench.spawn("agent", "out/a.toml", env=as_service)
        with (fleet := LiveFleet(bench.out)).control:
            assert "while it was being stopped" in fleet.reaches("a", "safe")["reason"], (
                "a restart undoes no stop"
            )
        service.terminate()
        assert service.wait(30) == 0
