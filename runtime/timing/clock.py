"""This agent's clock, and an identity that tells whether another agent reads the same one."""

import random
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Clock:
    """Agents with equal `identity` can compare their readings as they are."""

    identity: int
    now: Callable[[], float] = time.monotonic

    def skewed(self, offset: float, ppm: float) -> "Clock":
        """The clock of an emulated other host."""
        base, pace = self.now, 1 + ppm * 1e-6
        return Clock(_digest(f"{self.identity}/{offset}/{ppm}"), lambda: base() * pace + offset)


def host_clock() -> Clock:
    """The monotonic clock. It is shared within one boot and one time namespace."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text()
    except OSError:
        return Clock(unique_number())
    offsets = Path("/proc/self/timens_offsets")
    return Clock(_digest(boot + (offsets.read_text() if offsets.exists() else "")))


def unique_number() -> int:
    """From the system's entropy. `secrets` and `hashlib` would load OpenSSL into every agent."""
    return random.SystemRandom().getrandbits(63)


def wall_time() -> float:
    """The system clock. Only for `clock = "system"`, and to bridge a reboot of the leader."""
    return time.time()  # noqa: TID251


def _digest(text: str) -> int:
    return random.Random(text).getrandbits(63)  # seeding by text hashes it with SHA-512
