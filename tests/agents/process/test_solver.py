"""The solver's processes, for real."""

import os
import secrets

import numpy as np
import psutil
import pytest

from coopreg.agents.core.jobs import LeaderJob
from coopreg.agents.core.lifecycle import Learned
from coopreg.agents.process.solver import ProcessDesigner
from support.live import gone, wait_for

pytestmark = pytest.mark.realtime


class Crash:
    """A job that ends whichever process reads it."""

    def __reduce__(self):
        return os._exit, (9,)


def answer(designer, job):
    designer.submit(job, 0.0)
    return wait_for(lambda: designer.collect(0.0), "an answer")


def test_followers_share_one_import_and_outlive_a_dead_worker_or_server():
    t = np.arange(200) * 0.02
    job = LeaderJob(t, np.column_stack([np.sin(t), np.cos(t)]), np.sin(t)[:, None])
    fleet, before = secrets.token_hex(8), set(psutil.Process().children())
    designers = [ProcessDesigner(fleet) for _ in range(3)]
    wait_for(lambda: sum(designer.prepare() for designer in designers) == 3, "the solver to load")
    (server,) = set(psutil.Process().children()) - before
    assert "solver's process died" in answer(designers[0], Crash()).reason
    assert isinstance(answer(designers[0], job), Learned) and not gone(server)
    server.kill()
    for designer in designers:
        assert answer(designer, job).model == pytest.approx([0, 1, -1, 0, 1, 0], abs=1e-3)
    (server,) = set(psutil.Process().children()) - before
    for designer in designers:
        designer.release()
    wait_for(lambda: gone(server), "the server to go with its last follower")
