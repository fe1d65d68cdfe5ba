"""A drive as `Gains`, so that it is saved, sent and shown like any others.

The model is the vehicle's, linearised for driving ahead: its state is (distance, speed, heading, turn), and
`turn` is the turn rate or the steering angle. K1 is the law's feedback on the errors of that state.

| Of the `Drive` | Stands in                                                                               |
| gain, lag      | model.A and model.B                                                                     |
| offset         | model.c, as the friction that it is while the input is positive                         |
| least          | u0                                                                                      |
| acceleration   | signals.input_range: the largest step of the input for which the model is known to hold |
| noise          | signals.residual, and signals.noise too if it shows at rest                             |
| lever          | model.y0                                                                                |
| wheelbase      | model.A, where a car's heading follows its steering at the speed of that step           |

A vehicle needs no model of the reference, so S, F and K2 are zero.
"""

import math

import numpy as np

from coopreg.agents.core.vehicle.drive import Channel, Drive, wheelbase_of
from coopreg.agents.core.vehicle.servo import lead
from coopreg.agents.core.vehicle.tracking import ALONG
from coopreg.agents.settings.options import FollowerConfig
from coopreg.design.gains import Certificate, Estimator, Gains, Model, Signals

_POSE = np.array([[1.0, 0, 0, 0], [0, 0, 0, 0], [0, 0, 1, 0]])


def as_gains(drive: Drive, config: FollowerConfig, proof: Certificate, following: list[float]) -> Gains:
    """`following` is the share of a miss by which the filter corrects each coordinate at the top speed."""
    A, B, K1, L = np.zeros((4, 4)), np.zeros((4, 2)), np.zeros((2, 4)), np.zeros((4, 3))
    Phi, Gamma, c, steps = np.eye(4), np.zeros((4, 2)), np.zeros(4), []
    channels, h = (drive.speed, drive.turn), config.period
    slopes = [1.0, 1.0 if drive.wheelbase is None else _step(drive.speed) / drive.wheelbase]
    for k, (channel, slope, share) in enumerate(zip(channels, slopes, (ALONG, 1.0), strict=True)):
        i, gain, lag, taken = 2 * k, channel.gain, channel.lag, -math.expm1(-h / channel.lag)
        A[i, i + 1], A[i + 1, i + 1], B[i + 1, k] = slope, -1 / lag, gain / lag
        Phi[i : i + 2, i + 1] = slope * lag * taken, 1 - taken
        Gamma[i : i + 2, k] = slope * gain * (h - lag * taken), gain * taken
        ahead = lead(channel, h)
        K1[k, i : i + 2] = -ahead * share * drive.bandwidth / slope / gain, (1 - ahead) / gain
        L[i, i], c[i + 1] = following[k], -gain * channel.offset / lag
        steps.append(_step(channel) / abs(gain))
    unread = config.states  # a driver's x, which a vehicle has no use for
    C, L = np.pad(_POSE, ((unread, 0), (0, 0))), np.pad(L, ((0, 0), (unread, 0)))
    offsets = np.array([channel.offset for channel in channels])
    noise = np.array([0.0] * unread + [drive.position_noise] * 2 + [drive.heading_noise])
    y0 = np.array([drive.lever.real, drive.lever.imag, 0.0])
    return Gains(
        K1=K1,
        K2=np.zeros((2, 1)),
        u0=np.array([channel.least for channel in channels]),
        S=np.zeros((1, 1)),
        F=np.zeros((3, 1)),
        rate=config.rate,
        model=Model(A, B, _POSE, np.zeros((3, 2)), np.zeros((4, 1)), c, y0),
        certificate=proof,
        estimator=Estimator(Phi, Gamma, np.zeros((4, 1)), -Gamma @ offsets, C, np.zeros(len(C)), L),
        signals=Signals(
            noise=noise * drive.restless,
            residual=noise,
            input_range=np.outer(steps, [-1, 1]),
            measured_range=np.zeros((len(C), 2)),
        ),
    )


def is_drive(gains: Gains) -> bool:
    """Whether these are a vehicle's. No design for another plant has an output that nothing moves."""
    return gains.K1.shape == (2, 4) and np.array_equal(gains.model.C, _POSE) and not gains.F.any()


def drive_of(gains: Gains) -> Drive:
    """The inverse of `as_gains`. Raises ValueError if they describe no drive."""
    model, signals = gains.model, gains.signals
    if not is_drive(gains) or signals is None or model.c is None or gains.rate is None:
        raise ValueError("they were not made for a vehicle")
    A, B, c, channels = model.A.tolist(), model.B.tolist(), model.c.tolist(), []
    for k, (step, least) in enumerate(
        zip(signals.input_range[:, 1].tolist(), gains.u0.tolist(), strict=True)
    ):
        i = 2 * k + 1
        if not (A[i][i] < 0 and B[i][k] and step > 0 and A[i - 1][i] > 0 and c[i] * B[i][k] <= 0 <= least):
            raise ValueError("their model is not that of a drive")
        lag = -1 / A[i][i]
        channels.append(Channel(B[i][k] * lag, lag, abs(c[i] / B[i][k]), least, abs(B[i][k]) * step))
    speed, turn = channels
    bandwidth = -float(gains.K1[0, 0]) * speed.gain / lead(speed, 1 / gains.rate) / ALONG
    if bandwidth <= 0:
        raise ValueError("their feedback drives the vehicle away from its target")
    wheelbase = None if A[2][3] == 1 else _step(speed) / A[2][3]
    place, heading = signals.residual[-2:].tolist()
    lever = 0j if model.y0 is None else complex(*model.y0[:2].tolist())
    restless = bool(signals.noise.any())
    return Drive(speed, turn, gains.certificate.delay, wheelbase, place, heading, restless, bandwidth, lever)


def drive_mismatch(gains: Gains, config: FollowerConfig) -> str | None:
    """Why these gains are not for this follower, if they or it are a vehicle's. They suit any rate and reference."""
    if config.vehicle is None:
        return "they were made for a vehicle, and the follower has no `vehicle`"
    try:
        theirs, ours = drive_of(gains).wheelbase, wheelbase_of(config)
    except ValueError as error:
        return str(error)
    if math.isclose(theirs or 0.0, ours or 0.0, rel_tol=1e-6):
        return None
    return f"they were made for {_kind(theirs)}, and this is {_kind(ours)}"


def _kind(wheelbase: float | None) -> str:
    return "a differential robot" if wheelbase is None else f"a car with a wheelbase of {wheelbase:g}"


def _step(channel: Channel) -> float:
    """The step of the response that begins with the channel's `acceleration`."""
    return channel.acceleration * channel.lag
