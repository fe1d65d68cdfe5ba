"""Why no controller could be certified from inputs and outputs, and what to do next."""

import numpy as np

from coopreg.design.errors import NotInformative
from coopreg.design.output_feedback.lqg import Task
from coopreg.design.output_feedback.tuning import weakest_frequency

_TOO_LATE = (
    0.5  # an unstable pole times the loop's lag: beyond this no controller has a margin worth the name
)
_MOSTLY = 0.5


def without_effect() -> NotInformative:
    """For a log whose measurements are predicted as well without the input."""
    return NotInformative(
        "the log shows no effect of the input beyond the noise: there is too much noise, or the input moved too "
        "smoothly or only by feedback, or it is the wrong column. Log again with larger steps on every input."
    )


def cannot_track(task: Task) -> NotInformative:
    """For a leader that the model cannot follow, or whose frequency the log says nothing about."""
    outputs, inputs = len(task.pick), task.sampled.Gamma.shape[1]
    if outputs > inputs:
        return NotInformative(
            f"{outputs} outputs cannot follow the leader with {inputs} input(s): the regulator equations have "
            "no solution. Regulate fewer outputs, or add an input."
        )
    if (share := task.plant.disturbed_share) > _MOSTLY:
        return NotInformative(
            f"a disturbance, such as gusts or a changing load, makes {min(share, 1):.0%} of an output's motion, and "
            "hides what the input does. Shield the plant from it, or let the input move the plant further."
        )
    frequencies = ", ".join(
        f"{w:.3g}" for w in np.unique(np.abs(np.linalg.eigvals(task.goal.S).imag).round(9))
    )
    return NotInformative(
        f"the plant has a transmission zero at the leader's frequency of {frequencies} rad/s, or the data cannot "
        "rule one out, so the input may not move the output there. Choose another output or another leader "
        "frequency, or log for longer with an input that has this frequency in it."
    )


def not_certified(task: Task) -> NotInformative:
    """For a model that no controller of the ladders stabilises together with its error."""
    growth, lag = task.plant.poles.real.max(), task.delay + task.period / 2
    if growth * lag > _TOO_LATE:
        return NotInformative(
            f"the model has an unstable pole at {growth:.3g} /s, too fast for a rate of {1 / task.period:.4g} Hz "
            f"with a delay of {task.delay:.3g} s. Raise the rate or shorten the delay."
        )
    if task.plant.outlasts_log:
        return NotInformative(
            f"the log is too short for the plant's slow motion: in {task.duration:.3g} s it neither settles nor "
            "swings. Log for several times as long, with slower steps too."
        )
    frequency = weakest_frequency(task)
    if frequency is None:
        return NotInformative(
            "the model has a mode that must be moved, and that the inputs hardly reach or the sensors hardly "
            "show, so no controller has fair margins. Excite harder, or measure more of the plant."
        )
    slow = frequency * task.duration < 2 * np.pi
    where = "its steady gain" if slow else f"it near {frequency:.3g} rad/s"
    steps = "slower steps" if slow else f"steps of about {np.pi / frequency:.2g} s"
    return NotInformative(
        f"no one controller stabilises all the plants that fit: the log says too little about {where}, for the "
        f"noise or because the plant is not linear. Log for longer, with {steps} on every input, or measure more."
    )
