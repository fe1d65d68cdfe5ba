import json

from coopreg.console import run_options as options


def check(fleet: options.FleetFile, as_json: options.Json = False) -> None:
    """Validate a fleet file: the paper's assumptions, mu, and the delay that it can bear."""
    from coopreg.console.terminal import warn
    from coopreg.deploy.fleet.agent_files import saved_gains
    from coopreg.deploy.fleet.assessment import assess
    from coopreg.deploy.fleet.file import load_fleet
    from coopreg.deploy.remote.hosts import hosts_of

    loaded = load_fleet(fleet)
    saved_gains(loaded, None)
    hosts_of(loaded)
    found = assess(loaded)
    for warning in found["warnings"]:
        warn(warning)
    if as_json:
        print(json.dumps(found, indent=2))
        return
    print(f"{fleet} is valid. Followers: {found['followers']}. Most hops from the leader: {found['depth']}.")
    print(f"mu = {found['mu']:.6g}, from the bounds alone.")
    if (motion := found["motion"]) is not None:
        print(
            f"The fastest target moves at {motion['speed']:.3g} per s, and the hardest acceleration is "
            f"{motion['acceleration']:.3g} per s^2, in the outputs' units."
        )
    if loaded.settings.spacing is not None:
        print(f"The plan keeps every two followers at least {loaded.settings.spacing:g} apart.")
    print(f"A move that is sent to the running fleet starts {found['notice']:g} s later.")
    if found["bearable_delay"] is None:
        print("The leader does not grow exponentially, so the observers converge under any delay.")
    else:
        print(
            f"The leader grows at {found['growth']:.4g}/s. On every admissible graph, the observers are "
            f"certified to converge with a delay of up to {found['bearable_delay'] * 1e3:.3g} ms."
        )
