from coopreg.console import run_options as options


def demo(
    duration: options.Duration = None,
    out: options.Out = None,
    delay: options.Delay = None,
    jitter: options.Jitter = None,
    loss: options.Loss = None,
    preset: options.Preset = None,
    seed: options.Seed = None,
    gains: options.Gains = None,
    as_json: options.Json = False,
    packet_loss: options.PacketLoss = None,
) -> None:
    """Watch a leader and four followers learn their gains and converge."""
    from coopreg.console.running import DEMO, run_and_report

    changes = options.overrides(
        duration, seed, delay=delay, jitter=jitter, loss=loss, packet_loss=packet_loss, preset=preset
    )
    run_and_report(DEMO, changes, out, gains, as_json, virtual=False)
