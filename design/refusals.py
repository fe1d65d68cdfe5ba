"""Why no gain could be certified, and what to do next."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from coopreg.design.arrays import Array
from coopreg.design.control.feedforward import has_zero
from coopreg.design.control.loop import Task
from coopreg.design.errors import NotInformative
from coopreg.design.identification.frame import combination, numbered
from coopreg.design.identification.plant_set import PlantSet
from coopreg.design.identification.steps import usual_period
from coopreg.design.linalg import norm
from coopreg.design.problem import Trajectory

_NOISY = 0.03  # of a state's spread
_NEAR_ENOUGH = 1.3  # the factor within which the shortest settling time is sought
_POOR = 0.2  # a misfit that is worth naming
_GAP = 4.5  # periods
_RIPPLE = 0.1  # of an input's largest change: a measured input wavers by less


class StateMissing(NotInformative):
    """The plant has dynamics that the logged states do not hold, so output feedback may serve."""


class LeftLinearRange(NotInformative):
    """The plant moved too far for a linear model, so no other kind of feedback would serve."""


class TooFast(NotInformative):
    """Only the settling time that was asked for is out of reach."""


def too_fast(settle: float, works: Callable[[float], bool], period: float, duration: float) -> TooFast | None:
    """It names the shortest time that `works`, as a round number that has itself been tried. None if none does.

    A time that works need not be followed by longer ones that do, so the search goes up in short strides.
    """
    low, high = settle, float(f"{max(2 * settle, period):.2g}")
    while not works(high):
        low, high = high, float(f"{(2 if high < duration else 8) * high:.2g}")
        if high > 1e4 * duration:
            return None
    while high > _NEAR_ENOUGH * low:
        middle = float(f"{math.sqrt(low * high):.2g}")
        low, high = (low, middle) if works(middle) else (middle, high)
    return TooFast(
        f"a settling time of {settle:g} s cannot be certified with these data, this rate and this delay, but "
        f"{high:g} s can. Ask for that, or log for longer with larger inputs, or raise the rate."
    )


def steps_in_gaps(logs: Sequence[Trajectory]) -> str | None:
    """The cause, if an input changed only while nothing was logged."""
    if not (logs := [log for log in logs if len(log.t) > 1]):
        return None
    changes = np.abs(np.diff(np.vstack([log.u for log in logs]), axis=0))
    steps = np.concatenate([np.append(np.diff(log.t), np.inf) for log in logs])[:-1]
    logged = changes[steps <= _GAP * usual_period(logs)].max(axis=0)
    hidden = logged < _RIPPLE * changes.max(axis=0)
    if not hidden.any():
        return None
    names = ", ".join(f"u{k + 1}" for k in np.flatnonzero(hidden))
    return (
        f"every change of the input {names} falls in a gap of the log, so the plant's answer to it was not "
        "recorded. Keep logging while the input steps, and until the plant has settled."
    )


def check_signal(plants: PlantSet) -> None:
    """Refuse a state that holds nothing but noise, since any dynamics would fit it.

    Differenced noise is large but fast, and leaves the motion plain. What the input explains is no noise at all.
    """
    noise = _noise_shares(plants)
    if noise.max() <= 0.85 or plants.differenced:
        return
    if plants.state_missing:
        raise StateMissing(missing_state(plants))
    raise NotInformative(
        f"there is too much noise: x{noise.argmax() + 1} hardly moved beyond it, so that direction was not "
        "excited. Excite harder, check its sensor and that the inputs reach it, or leave it out."
    )


def _noise_shares(plants: PlantSet) -> Array:
    return np.asarray(
        np.linalg.norm(plants.frame.lift @ plants.noise[: plants.n], axis=1) / plants.frame.spread
    )


def missing_state(plants: PlantSet) -> str:
    """The evidence of dynamics that x does not hold, and both mends."""
    assert plants.error is not None
    return (
        f"a state seems to be missing: at least {plants.error.share:.0%} of the motion is a linear answer to the "
        'input that no model of these states gives. Output feedback needs no such state: set feedback = "output". '
        "Or log it too, such as a velocity, a current or an actuator's own temperature."
    )


def incomplete(plants: PlantSet) -> NotInformative:
    """For a model that is too far off to design with."""
    if not plants.frame.left_out:
        return StateMissing(missing_state(plants))
    return StateMissing(
        f"{_lost(plants)}, and without it {plants.misfit:.0%} of the motion is unexplained. Excite harder, use "
        'better sensors, or try feedback = "output", which needs no such direction.'
    )


def no_fit() -> NotInformative:
    """For a fit that ran away."""
    return StateMissing(
        "no linear model of these states settles on the log. A missing state does that, such as a resonance's, "
        'and then feedback = "output" serves. So do wild values and wrong columns.'
    )


def unconfirmed(task: Task, K: Array) -> NotInformative:
    """For a gain that suits the model, and that the log does not show to suit the plant."""
    n, m = task.plants.n, task.plants.m
    speed = np.abs(np.linalg.eigvals(K[:, :n] @ task.plants.dynamics.centre[:, n : n + m])).max()
    cause = f" Also, {poor_fit(task.plants)}" if task.plants.misfit > _POOR else ""
    return NotInformative(
        f"the model needs a loop that works at about {speed:.2g} rad/s, and there the log is too faint beside its "
        "noise to show that the plant behaves as the model does. Log for longer, with larger steps, many of them "
        f"about {2 / speed:.2g} s long.{cause}"
    )


def without_effect(plants: PlantSet) -> NotInformative | None:
    """If the log cannot tell the effect of any input from none."""
    n, m, dynamics = plants.n, plants.m, plants.dynamics
    doubt = dynamics.R[:, n : n + m]
    effect = np.linalg.solve(dynamics.L, dynamics.centre[:, n : n + m]) @ np.linalg.pinv(doubt)
    if norm(effect) > 1:
        return None
    if plants.state_missing:
        return StateMissing(missing_state(plants))
    inputs = ", ".join(numbered("u", len(plants.frame.drive)))
    return NotInformative(
        f"the log shows no effect of {inputs} beyond the noise: there is too much noise, or the input was not "
        "excited apart from feedback, or it is the wrong column. Log again with larger steps on every input."
    )


def held_quiet(plants: PlantSet) -> NotInformative:
    """For a direction that only the feedback of the log may have kept still."""
    return NotInformative(
        f"{_lost(plants)}. The log seems to be taken under feedback, which may be all that keeps that direction "
        "stable. Excite harder and slower, use better sensors, or log a stable plant with plain steps."
    )


def _lost(plants: PlantSet) -> str:
    return (
        f"the direction {plants.frame.left_out} (each state over its spread) was not excited beyond the noise"
    )


def poor_fit(plants: PlantSet) -> str:
    """For a misfit that is no linear answer to the input."""
    return (
        f"the linear model fits poorly: up to {plants.misfit:.0%} of a state's slow changes is left over, beyond "
        "sensor noise. Friction, saturation, another nonlinearity or a disturbance would do that. Stay near the "
        "logged range or log a smaller one."
    )


def friction(plants: PlantSet) -> str:
    """The warning for a plant whose Coulomb friction was fitted apart."""
    names = ", ".join(f"x{each.state + 1}" for each in plants.coulomb)
    return (
        f"the linear model fits poorly: the log shows Coulomb friction on {names}. The model is the plant without "
        "it, and the error bound allows for it."
    )


def check_zeros(plants: PlantSet, S: Array) -> None:
    """Raise NotInformative if a transmission zero lies at one of the leader's frequencies."""
    for frequency in np.linalg.eigvals(S):
        if has_zero(plants, frequency):
            raise _zero_at(frequency, plants)


def _zero_at(frequency: complex, plants: PlantSet) -> NotInformative:
    outputs = len(plants.frame.outputs)
    if outputs > plants.m:
        return NotInformative(
            f"{outputs} outputs cannot follow the leader with {plants.m} input(s): the regulator equations have "
            "no solution. Regulate fewer outputs, or add an input."
        )
    if plants.state_missing:  # then the model's zeros are not the plant's
        return StateMissing(missing_state(plants))
    if plants.misfit > _POOR:
        return NotInformative(
            f"the log does not show that the input can move the output, and {poor_fit(plants)}"
        )
    return NotInformative(
        f"the plant has a transmission zero at the leader's frequency s = {_complex(frequency)}, or the data "
        "cannot rule one out, so the input cannot move the output there. Choose another output or another "
        "leader frequency, or log for longer with an input that has this frequency in it."
    )


def not_stabilisable(task: Task, continuous_works: bool) -> NotInformative:
    """The likeliest reason why no gain suits the set. `continuous_works` if one would without sampling or delay."""
    plants = task.plants
    if continuous_works:
        rate = "continuous time" if task.period is None else f"{1 / task.period:.4g} Hz"
        return NotInformative(
            f"the data allow a gain, but none was found that is stable at {rate} with a delay of "
            f"{task.delay:.3g} s. Raise the rate or shorten the delay."
        )
    if plants.misfit > _POOR:
        return NotInformative(f"no gain suits all the plants that fit the data, and {poor_fit(plants)}")
    return NotInformative(_out_of_reach(plants) or _too_uncertain(plants))


def _out_of_reach(plants: PlantSet) -> str | None:
    """A mode that is surely unstable, and that the inputs barely touch."""
    n, m, dynamics = plants.n, plants.m, plants.dynamics
    poles, rights = np.linalg.eig(dynamics.centre[:, :n])
    for pole, right, left in zip(poles, rights.T, np.linalg.pinv(rights), strict=True):
        L_size = np.linalg.norm(left @ dynamics.L)
        push, push_doubt = (
            np.linalg.norm(left @ dynamics.centre[:, n : n + m]),
            L_size * norm(dynamics.R[:, n : n + m]),
        )
        doubt = L_size * np.linalg.norm(dynamics.R[:, :n] @ right)
        if pole.real > doubt and push <= push_doubt + 1e-6 * abs(pole) * np.linalg.norm(left):
            weights = (left / left[np.abs(left).argmax()]).real @ plants.frame.states * plants.frame.spread
            return (
                f"the mode at s = {_complex(pole)}, along {combination(weights, numbered('x', len(weights)))}, is "
                "unstable, and the log shows no input reaching it. Excite harder, or add an actuator that does."
            )
    return None


def _too_uncertain(plants: PlantSet) -> str:
    n, m, frame = plants.n, plants.m, plants.frame
    weakest = np.linalg.svd(plants.dynamics.R[:, : n + m])[2][0]
    inputs = weakest[n:] @ frame.inputs * np.abs(frame.drive).max(axis=1)
    weights = np.concatenate([weakest[:n] @ frame.states * frame.spread, inputs])
    direction = combination(weights, numbered("x", len(frame.spread)) + numbered("u", len(inputs)))
    noise = _noise_shares(plants)
    worst = int(noise.argmax())
    level = f"{'the stated bound on ' if plants.worst_case else ''}the noise on x{worst + 1} is"
    level = f"{level} {100 * noise[worst]:.2g} % of its spread"
    mend = "Log for longer, with larger steps of mixed lengths on every input"
    mend += ", or state a tighter noise bound or none." if plants.worst_case else ", or use better sensors."
    if noise[worst] > _NOISY:
        return f"there is too much noise: {level}, and the direction {direction} was excited least. {mend}"
    return (
        f"the direction {direction} (each signal over its spread) was not excited enough for the noise: {level}, "
        f"and no one gain stabilises all the plants that fit. {mend}"
    )


def _complex(value: complex) -> str:
    return f"{value.real + 0:.3g}" + (f" +- {abs(value.imag):.3g}j" if value.imag else "")
