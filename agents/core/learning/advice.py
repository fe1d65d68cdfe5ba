"""Why a self-sizing experiment ended early, and what would mend that."""

from coopreg.agents.core.learning.probe import Probe
from coopreg.agents.settings.options import FollowerConfig


def left_room(config: FollowerConfig, seconds: float, by_itself: bool) -> str:
    """For a plant that did, and was moving `by_itself` before the input was felt, or was not."""
    given, mends = config.experiment, []
    if given.gain is not None:
        mends.append("check that experiment.gain holds it")
    elif config.states:
        mends.append("if it is unstable, give a rough experiment.gain")
    if by_itself:
        verb = "give" if given.offset is None else "correct"
        mends.append(f"if it drifts one way, {verb} the experiment.offset at which it rests")
        cause = "It moved by itself: a disturbance such as gusts does that, or a load, or an unstable mode."
    else:
        cause = (
            "It was at rest before, so it is unstable, or answers later or more strongly than it seemed to."
        )
        mends.append("if it has a dead time, lower the rate until that is at most 20 periods")
    if given.amplitude is not None:
        mends.append("leave out experiment.amplitude")
    return (
        f"The plant left its room after {seconds:.1f} s. {cause} Give it more room, or {'; or '.join(mends)}."
    )


def silence(probe: Probe) -> str:
    """For a plant that never answered."""
    amplitude = ", ".join(f"{a:.3g}" for a in probe.amplitude)
    return (
        f"nothing that is measured moved in {probe.patience:g} s of the largest input allowed (an amplitude of "
        f"{amplitude}). Check that the actuator has power and the sensor is connected. If the plant is slower "
        "than that, lower the rate, to about 20 periods in its time constant or its dead time."
    )
