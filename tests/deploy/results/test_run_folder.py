from coopreg.agents.settings.network_options import PeerEntry
from coopreg.deploy.results.run_folder import (
    MANIFEST,
    Manifest,
    create_run_folder,
    find_run_folder,
    write_manifest,
)


def test_stop_and_watch_find_the_run_that_is_still_going(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    going, ended, simulated, damaged = (create_run_folder(None, "fleet") for _ in range(4))
    peers = {"leader": PeerEntry("127.0.0.1", 7000)}
    for folder, facts in ((going, {"peers": peers}), (ended, {"peers": peers, "end": 5.0}), (simulated, {})):
        write_manifest(folder, Manifest(kind="run", title="", fleet="", followers=[], **facts))
    (damaged / MANIFEST).write_text("{")
    assert find_run_folder(None) == going
