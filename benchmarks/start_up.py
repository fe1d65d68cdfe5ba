"""How long a fleet of learning followers takes to start, against one import of cvxpy, and its peak memory.

Memory is the sum of PSS over the launcher and all that it starts, until every follower has its gains.
"""

import argparse
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

FLEET = """rate = 50
duration = 600
bounds = {{ followers = {count}, eps1 = 1, eps2 = 1, depth = 1 }}
leader = {{ S = [[0, 1], [-1, 0]], v0 = [0, 1], C = [[1, 0]] }}
[defaults]
plant = {{ kind = "linear", A = [[0, 1], [0, -2]], B = [[0], [4]], C = [[1, 0]] }}
experiment = {{ amplitude = 1, duration = 2 }}
"""


def import_seconds() -> float:
    began = time.monotonic()
    subprocess.run([sys.executable, "-c", "import cvxpy"], check=True)
    return time.monotonic() - began


def family_size(launcher: psutil.Process) -> tuple[int, float]:
    """The PSS in bytes, and the CPU seconds so far."""
    memory, cpu = 0, 0.0
    for process in [launcher, *launcher.children(recursive=True)]:
        with suppress(psutil.Error):
            memory += process.memory_full_info().pss
            cpu += sum(process.cpu_times()[:2])
    return memory, cpu


def start(folder: Path, count: int) -> tuple[float, float, float, int]:
    """Seconds and CPU seconds until the leader starts, seconds until all have gains, and the peak memory."""
    followers = "".join(f"[followers.f{index}]\nhears = {{ leader = 1 }}\n" for index in range(count))
    (folder / "fleet.toml").write_text(FLEET.format(count=count) + followers)
    command = [sys.executable, "-m", "coopreg.console", "run", "fleet.toml", "--out", "run"]
    began, said = time.monotonic(), folder / "run" / "leader.out"
    launcher = psutil.Popen(command, cwd=folder, stdout=subprocess.DEVNULL)
    try:
        while not (said.exists() and "regulating" in said.read_text()):
            if launcher.poll() is not None:
                sys.exit("the fleet did not start")
            time.sleep(0.05)
        started = time.monotonic() - began
        peak, cpu = family_size(launcher)
        while len(list(folder.glob("run/*.gains.json"))) < count:
            if time.monotonic() - began > 300:
                sys.exit("not every follower found gains")
            peak = max(peak, family_size(launcher)[0])
            time.sleep(0.5)
        return started, cpu, time.monotonic() - began, peak
    finally:
        launcher.send_signal(signal.SIGINT)
        launcher.wait()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--followers", type=int, default=32)
    parser.add_argument("--count", type=int, default=3, help="starts, each beside three imports")
    options = parser.parse_args()
    print("import cvxpy   start   ratio   CPU to start   all designed   peak PSS")
    for _ in range(options.count):
        unit = statistics.median(import_seconds() for _ in range(3))
        with tempfile.TemporaryDirectory() as folder:
            started, cpu, designed, peak = start(Path(folder), options.followers)
        times = f"{unit:10.2f} s {started:5.1f} s {started / unit:7.1f} {cpu:12.1f} s {designed:12.1f} s"
        print(f"{times} {peak / 1e6:7.0f} MB")


if __name__ == "__main__":
    main()
