"""The demo at 50 Hz under real packet loss, beside what `packet_loss` and `loss` emulate.

It moves itself into a network namespace that has only loopback. There nftables drops packets on arrival,
both ways: all UDP, and TCP on the ports that carry eta. The fleets mostly wait, so several can run at once.
"""

import argparse
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from measuring import (
    BROKER_PORT,
    MQTT,
    SEALED_UDP,
    ages_by_neighbour,
    demo_table,
    isolate,
    learn_gains,
    machine,
    regulating_fleet,
    start_broker,
    write_fleet,
)

from coopreg.agents.core.state import State
from coopreg.deploy import load_fleet, open_recording, simulate_fleet

RATE = 50
SETTINGS = {"zmq": {"secure": True}, "udp": SEALED_UDP, "mqtt": MQTT}
CASES = ["zmq:2", "zmq:10", "zmq:20", "udp:30"]
FIRST_PORT = 21_000


def drop(name: str, protocol: str, ports: list[int], percent: float) -> None:
    chosen = f"{{ {', '.join(map(str, ports))} }}"
    chance = f"numgen random mod 1000 < {round(percent * 10)} drop"
    rules = [
        f"{protocol} dport {chosen} {chance}",
        f"{protocol} sport {chosen} {protocol} dport != {chosen} {chance}",
    ]
    chain = "\n".join(["chain arriving {", "type filter hook input priority 0;", *rules, "}"])
    subprocess.run(["nft", "-f", "-"], input=f"table inet {name} {{\n{chain}\n}}\n", text=True, check=True)


def figures(run, start: float, end: float) -> tuple[float, int]:
    """The p99 age over all links between two readings of the clock, and how many followers went safe."""
    ages, safe = [], 0
    for name in run.manifest.followers:
        log = run.log(name, messages=True)
        within = (log.ticks["clock"] >= start) & (log.ticks["clock"] < end)
        ages += [age[within] for age in ages_by_neighbour(log)]
        safe += (log.ticks["state"][within] == State.SAFE).any()
    return np.nanpercentile(np.concatenate(ages), 99), safe


def real(index: int, transport: str, percent: float, seconds: float, gains: Path) -> tuple[float, int]:
    folder, table = gains.parents[1] / f"real{index}", demo_table(rate=RATE, **SETTINGS[transport])
    agents = [table["leader"], *table["followers"].values()]
    for number, agent in enumerate(agents):
        agent["port"] = FIRST_PORT + 2 * (index * len(agents) + number)
    ports = [agent["port"] for agent in agents]
    with ExitStack() as stack:
        if transport == "mqtt":
            ports = [BROKER_PORT + index]
            table["broker"] = f"mqtt://127.0.0.1:{ports[0]}"
            start_broker(folder, stack, ports[0])
        elif transport == "udp":
            ports += [port + 1 for port in ports]
        with regulating_fleet(folder, table, gains):
            drop(folder.name, "udp" if transport == "udp" else "tcp", ports, percent)
            start = time.monotonic()
            time.sleep(seconds)
    return figures(open_recording(folder / "run"), start, start + seconds)


def emulated(transport: str, links: dict, seconds: float, gains: Path, seed: int) -> tuple[float, int]:
    table = demo_table(rate=RATE, duration=2 + seconds, seed=seed, **SETTINGS[transport])
    table["events"] = [{"at": 2, "degrade": links}]
    fleet = load_fleet(write_fleet(gains.parents[1] / "emulated", table))
    return figures(simulate_fleet(fleet, gains=gains, keep=False), 2, 2 + seconds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", default=CASES, metavar="TRANSPORT:PERCENT")
    parser.add_argument("--seconds", type=float, default=120)
    parser.add_argument("--jobs", type=int, default=4, help="fleets at once")
    parser.add_argument("--seed", type=int, default=0, help="of the emulation")
    options = parser.parse_args()
    isolate()
    cases = [(transport, float(percent)) for transport, percent in (c.split(":") for c in options.cases)]
    congestion = Path("/proc/sys/net/ipv4/tcp_congestion_control").read_text().strip()
    print(
        f"{machine()}, {congestion}. The p99 age in ms over {options.seconds:g} s, and followers that went safe."
    )
    print(
        "| transport | lost | real | safe | packet_loss | safe | emulated / real | loss |\n"
        + "|---" * 8
        + "|"
    )
    with tempfile.TemporaryDirectory() as scratch:
        gains = learn_gains(Path(scratch, "gains"), demo_table(rate=RATE), seconds=10)
        with ThreadPoolExecutor(options.jobs) as pool:
            runs = [pool.submit(real, k, *case, options.seconds, gains) for k, case in enumerate(cases)]
        for (transport, percent), run in zip(cases, runs, strict=True):
            (age, safe), (model_age, model_safe), (plain_age, _) = (
                run.result(),
                *(
                    emulated(transport, {key: percent / 100}, options.seconds, gains, options.seed)
                    for key in ("packet_loss", "loss")
                ),
            )
            print(
                f"| {transport} | {percent:g} % | {age * 1e3:.0f} | {safe} | {model_age * 1e3:.0f} | {model_safe} "
                f"| {model_age / age:.2f} | {plain_age * 1e3:.0f} |"
            )


if __name__ == "__main__":
    main()
