"""A motor, x' = -x + u, with no watchdog, whose driver does on request what real SDKs do to their process.

Every input goes to `PLACE.trace`. A word in `PLACE.order` names the method that the next read calls.
While `PLACE.unplugged` exists, the motor can be neither opened nor written.
"""

import asyncio
import atexit
import ctypes
import math
import multiprocessing
import os
import resource
import signal
import subprocess
import sys
import threading
import time

STOPS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGTSTP, signal.SIGQUIT)


def idle():
    while True:
        time.sleep(0.2)


def stubborn():
    os.setsid()
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    idle()


class Motor:
    def __init__(self, place):
        self.place, self.x, self.u = place, 0.0, 0.0
        self.on_read = self.on_close = lambda: None
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        self.require_device()

    def require_device(self):
        if os.path.exists(f"{self.place}.unplugged"):
            raise OSError(19, "No such device")

    def advance(self, dt):
        self.x = self.u + (self.x - self.u) * math.exp(-dt)

    def read(self):
        self.on_read()
        x = self.x
        if os.path.exists(order := f"{self.place}.order"):
            with open(order) as file:
                word = file.read()
            os.remove(order)
            x = getattr(self, word)() or x
        return [x], [x]

    def write(self, u):
        self.require_device()
        self.u = float(u[0])
        with open(f"{self.place}.trace", "a") as trace:
            trace.write(f"{time.monotonic()} {os.getpid()} {self.u}\n")

    def close(self):
        self.on_close()

    # The follower should go on regulating.

    def ends_worker(self):
        worker = multiprocessing.get_context("fork").Process(target=idle)
        worker.start()
        worker.terminate()
        worker.join()

    def leaves_workers(self):
        multiprocessing.get_context("fork").Process(target=stubborn).start()
        subprocess.Popen(["sleep", "1000"], env={"PATH": os.environ["PATH"]})

    def forks_and_returns(self):
        if worker := os.fork():
            os.waitpid(worker, 0)

    def sets_handlers(self):
        self.on_read = lambda: [signal.signal(number, lambda *_: sys.exit(0)) for number in STOPS]

    def ignores_signals_in_c(self):
        for number in STOPS:
            ctypes.CDLL(None).signal(int(number), ctypes.c_void_p(signal.SIG_IGN))

    def masks_signals(self):
        signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())

    def lingers(self):
        threading.Thread(target=idle).start()
        atexit.register(idle)

    def changes_folder(self):
        os.chdir("/")

    def chatters(self):
        self.on_read = lambda: (print("python " * 500), os.write(1, b"c " * 2000 + b"\n"))

    def dawdles(self):
        self.on_read = lambda: time.sleep(1.5)

    def is_cancelled(self):
        raise asyncio.CancelledError

    def crashes_on_close(self):
        self.on_close = os.abort

    def hangs_on_close(self):
        self.on_close = self.sticks

    # The follower should be started again.

    def loses_thread(self):
        threading.Thread(target=lambda: 1 / 0).start()

    def exits(self):
        os._exit(0)

    def exits_in_c(self):
        ctypes.CDLL(None)._exit(0)

    def crashes(self):
        os.abort()

    def closes_descriptors(self):
        os.closerange(3, 1024)

    def disarms_the_timer(self):
        for descriptor in range(64):
            ctypes.CDLL(None).timerfd_settime(descriptor, 0, (ctypes.c_long * 4)(), None)

    def replaces_the_process(self):
        os.execvp("sleep", ["sleep", "1000"])

    def holds_pythons_lock(self):
        self.masks_signals()
        ctypes.PyDLL(None).sleep(1000)

    # The follower should trip.

    def hangs(self):
        idle()

    def sticks(self):
        self.masks_signals()
        idle()

    def bumps(self):
        return 9.0
