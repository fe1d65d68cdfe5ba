"""A vehicle's job: from its experiment to the model of its drive, the bandwidth that suits it, and their check."""

import cmath
import itertools
import math
from dataclasses import replace

import numpy as np

from coopreg.agents.core.jobs import DriveJob
from coopreg.agents.core.lifecycle import Command, Designed, NextStage, Refused
from coopreg.agents.core.vehicle.drive import Channel, Drive, input_ranges, room_of, top_of, wheelbase_of
from coopreg.agents.core.vehicle.gains import as_gains
from coopreg.agents.core.vehicle.pose_filter import following_rate
from coopreg.agents.core.vehicle.servo import lead, response_time
from coopreg.agents.core.vehicle.tracking import ACROSS, ALONG
from coopreg.agents.node.drive_fit import LONGEST_DELAY, LONGEST_LAG, Fit, Fitter, Inputs, Shape
from coopreg.design.arrays import Array
from coopreg.design.gains import Certificate
from coopreg.design.gains_document import gains_to_dict

_GAIN_ERROR, _TIME_ERROR = 0.06, 0.04  # standard errors that will do: as a share, and in seconds
_LEAST_FIT = 0.6  # the share of the motion beyond the noise that the model must explain
_ASKEW = math.radians(20)  # the most by which its motion may differ from its heading
_ON_ONE_WHEEL = (
    0.25  # curvature for the first input, times the pivot's distance for the second: 0.5 if each is a wheel
)
_SIGMAS = 4.0  # the standard errors within which the loop is checked
_MARGINS = (1, 2, 4, 8, 16)  # multiples of that, of which the largest that is borne is the margin
_DELAY_STEPS = 12  # the most that the check divides the delay into
_SPARE = 0.08  # seconds: for a lag that grows with the load, or a link that gets slower
_LEVER_SIGMAS = (
    6.0  # standard errors from which a marker is off the axle, since a wrong one is a lasting error
)
_LEVER_OF_ROOM = 0.08  # and the least that matters
_SETTLING = 4.0  # time constants


class _NoDrive(Exception):
    """With `hopeless`, more data would not help."""

    def __init__(self, reason: str, hopeless: bool = False) -> None:
        super().__init__(reason)
        self.hopeless = hopeless


def design_drive(job: DriveJob) -> Command:
    try:
        return Designed(_design(job))
    except _NoDrive as error:
        reason = f"the drive could not be learned: {error}"
        if job.may_go_on and not error.hopeless:
            return NextStage(reason=reason)
        return NextStage(reason=reason, last=True) if job.running else Refused(reason, uninformative=True)


def _design(job: DriveJob) -> dict[str, object]:
    config, wheelbase = job.config, wheelbase_of(job.config)
    speed, turn = _fit_both(job)
    interval = float(np.median(np.diff(job.inputs[:, 0])))
    gain = complex(speed.weights[0])
    channels = [speed.channel(math.copysign(abs(gain), gain.real))]
    channels.append(turn.channel(float(turn.weights[0]) * (turn.shape.steering or 1.0)))
    if job.running is not None:  # tracking holds no input still, and so does not show where a dead band ends
        channels = [
            replace(new, least=old.least)
            for new, old in zip(channels, (job.running.speed, job.running.turn), strict=True)
        ]
    # Critical damping would allow a quarter of the inverse lag. The delay is predicted, and counts in part.
    delay, slowest = speed.shape.delay, max(response_time(channel, interval) for channel in channels)
    bandwidth = 1 / (2 * slowest + interval + delay / 2 + _SPARE)
    if config.design.settle is not None:
        bandwidth = min(bandwidth, _SETTLING / config.design.settle / ACROSS)
    steps = np.abs(np.diff(job.poses[:, 1:3], axis=0))
    resolution = 0.0 if job.restless else float(steps[steps > 0].min())
    noises = (max(_noise(speed), resolution), _noise(turn))
    drive = Drive(channels[0], channels[1], delay, wheelbase, *noises, job.restless, bandwidth)
    tops = [top_of(channel, ends) for channel, ends in zip(channels, input_ranges(config), strict=True)]
    speeds = (tops[0], abs(drive.turn_rate(*tops)))
    following = [following_rate(top, noise, interval) for top, noise in zip(speeds, noises, strict=True)]
    proof = _certificate(drive, (speed, turn), following, interval)
    if lever := _lever(job, speed):
        note = (
            f"its pose is that of a point {abs(lever):.2g} from the middle of its axle. The axle follows the "
            "target, so that much error stays. Give the axle's pose."
        )
        drive, proof = replace(drive, lever=lever), replace(proof, warnings=(note,))
    shares = [-math.expm1(-rate * config.period) for rate in following]
    return gains_to_dict(as_gains(drive, config, proof, shares))


def _lever(job: DriveJob, speed: Fit) -> complex:
    """From a differential robot's axle to the point that is measured, where that is clear."""
    if job.running is not None:
        return job.running.lever
    lever, facing = complex(speed.weights[2]), np.exp(1j * job.poses[:, 3])
    error = _size(speed.residual) / float(np.linalg.norm(facing - facing.mean()))
    clear = abs(lever) > max(_LEVER_SIGMAS * error, _LEVER_OF_ROOM * room_of(job.config))
    return lever if clear and wheelbase_of(job.config) is None else 0j


def _fit_both(job: DriveJob) -> tuple[Fit, Fit]:
    """With one delay, which is mostly the link's and the sensor's."""
    t, place, heading = job.poses[:, 0], job.poses[:, 1] + 1j * job.poses[:, 2], np.unwrap(job.poses[:, 3])
    speeds, turns = (Inputs(job.inputs[:, 0], job.inputs[:, k]) for k in (1, 2))
    facing, ones, wheelbase = np.exp(1j * heading), np.ones(len(t)), wheelbase_of(job.config)
    between = np.exp(0.5j * (heading[1:] + heading[:-1]))
    # A marker that is off the axle shows only in turns, and noise must not pass for it.
    lever = (facing - facing.mean()) * (np.ptp(heading) > 10 * _size(np.diff(heading)))

    def way(shape: Shape) -> Array:
        steps = np.diff(speeds.summed(speeds.response(shape), t - shape.delay))
        return np.column_stack([np.append(0, np.cumsum(steps * between)), ones, lever])

    along = Fitter(speeds, place - place.mean(), way)
    speed = along.best(Shape(0, 0), dead_band=True)
    _require_fit(speed, place, "position", "first")
    gain = complex(speed.weights[0])
    if _ASKEW < (askew := abs(cmath.phase(gain))) < math.pi - _ASKEW:
        raise _NoDrive(
            f"it moves at {math.degrees(askew):.0f} degrees to its heading. The heading must be in radians, "
            "from the x axis towards the y axis, and the first input its speed.",
            hopeless=True,
        )
    rolling = math.copysign(abs(gain), gain.real) * speeds.response(speed.shape)
    distance = speeds.summed(rolling, t - speed.shape.delay)

    def turning(shape: Shape) -> Array:
        rates = turns.response(shape)
        if wheelbase is not None:
            middles = turns.times[:-1] + turns.steps / 2
            then = np.interp(middles + shape.delay - speed.shape.delay, middles, rolling)
            rates = then * np.tan(shape.steering * rates) / wheelbase
        return np.column_stack([turns.summed(rates, t - shape.delay), ones, distance])

    about = Fitter(turns, heading - heading.mean(), turning)
    turn = about.best(Shape(0, 0), dead_band=True) if wheelbase is None else _steering(about, turns.largest)
    _require_fit(turn, heading, "heading", "second")
    if wheelbase is None and abs(turn.weights[2] * speed.weights[2]) > _ON_ONE_WHEEL:
        raise _NoDrive(
            "the first input turns it as well as driving it. If the plant takes the speeds of two wheels, "
            "have its driver make them from (speed, turn rate).",
            hopeless=True,
        )
    weights = [1 / max(fit.time_error, 1e-6) ** 2 for fit in (speed, turn)]
    delay = float(np.average([speed.shape.delay, turn.shape.delay], weights=weights))
    delay = min(delay, *(fit.shape.delay + fit.shape.lag for fit in (speed, turn)))
    return along.with_delay(speed, delay), about.with_delay(turn, delay)


def _steering(fitter: Fitter, largest: float) -> Fit:
    """The steering's gain stands inside the tangent, so it is moved there until the factor outside is 1."""
    fit = fitter.best(Shape(0, 0, steering=0.3 / largest), dead_band=False)
    for _ in range(2):
        angle = math.atan(abs(float(fit.weights[0])) * math.tan(fit.shape.steering * largest))
        fit = fitter.refine(replace(fit.shape, steering=max(angle, 1e-6) / largest), ["lag", "delay"])
    return fit


def _size(residual: Array) -> float:
    return float(np.sqrt(np.mean(residual.view(float) ** 2)))


def _noise(fit: Fit) -> float:
    """The part of the residual that changes from sample to sample."""
    return _size(np.diff(fit.residual)) / math.sqrt(2)


def _require_fit(fit: Fit, measured: Array, name: str, which: str) -> None:
    motion, left = _size(np.ascontiguousarray(measured - measured.mean())), _size(fit.residual)
    if fit.gain_error > _GAIN_ERROR or fit.time_error > _TIME_ERROR:
        raise _NoDrive(
            f"its {name} hardly shows what the {which} input does, beside a scatter of {left:.2g}. "
            "Check that input and the sensor, or give a larger experiment.room."
        )
    if left**2 - _noise(fit) ** 2 > ((1 - _LEAST_FIT) * motion) ** 2:
        raise _NoDrive(
            f"its {name} does not follow the {which} input as a drive's would. Check that the wheels grip, "
            "and that the heading is in radians."
        )
    if fit.shape.delay > 0.98 * LONGEST_DELAY or fit.shape.lag > 0.98 * LONGEST_LAG:
        raise _NoDrive(
            f"its {name} answers with a delay above {LONGEST_DELAY:g} s or a lag above {LONGEST_LAG:g} s. "
            f"The {which} input must set a speed or an angle, and not a force.",
            hopeless=True,
        )


def _certificate(drive: Drive, fits: tuple[Fit, Fit], following: list[float], interval: float) -> Certificate:
    """Of the loops along the path and of the heading, at the corners of what the fit leaves open."""
    h = max(interval, drive.delay / _DELAY_STEPS)
    loops = list(zip((drive.speed, drive.turn), fits, (ALONG, 1.0), following, strict=True))

    def poles(widening: float) -> Array:
        found = []
        for channel, fit, share, rate in loops:
            gain, time = widening * _SIGMAS * fit.gain_error, widening * _SIGMAS * fit.time_error
            for up, late, in_lag in itertools.product((-1, 1), (-1, 1), (0, 1)) if widening else [(0, 0, 0)]:
                true = replace(
                    channel,
                    gain=channel.gain * (1 + up * gain),
                    lag=max(channel.lag + in_lag * late * time, h / 100),
                )
                delay = max(drive.delay + (1 - in_lag) * late * time, 0.0)
                found.append(_poles(channel, drive.delay, true, delay, share * drive.bandwidth, rate, h))
        return np.concatenate(found)

    decay = -float(poles(1).real.max())
    if decay <= 0:
        raise _NoDrive("what the data leave open of its gain and delay includes a loop that is unstable.")
    margin = max(itertools.takewhile(lambda k: k == 1 or poles(k).real.max() < 0, _MARGINS))
    across = ACROSS * drive.bandwidth
    own = [*(complex(pole) for pole in poles(0) if pole.real > -1 / h), complex(-across)]
    own.sort(key=lambda pole: -pole.real)
    return Certificate("statistical", min(decay, across), margin, tuple(own), None, 0.0, drive.delay)


def _poles(
    model: Channel,
    delay: float,
    true: Channel,
    true_delay: float,
    bandwidth: float,
    following: float,
    h: float,
) -> Array:
    """1/s. A coordinate, its filter, the predictor and the servo, as polynomials in the delay q of one step."""
    q = np.polynomial.Polynomial([0, 1])

    def sampled(channel: Channel) -> tuple[np.polynomial.Polynomial, np.polynomial.Polynomial]:
        """From the input to the coordinate's step."""
        taken = -math.expm1(-h / channel.lag)
        now = h - channel.lag * taken
        return channel.gain * q * (now + (h * taken - now) * q), 1 - (1 - taken) * q

    def late(seconds: float) -> np.polynomial.Polynomial:
        steps, part = divmod(seconds / h, 1)
        return q.basis(int(steps)) * (1 - part + part * q)

    (b, a), (true_b, true_a), ahead = sampled(model), sampled(true), lead(model, h)
    share = -math.expm1(-following * h)
    smoothing = 1 - (1 - share) * q
    servo = model.gain * (a + (ahead - 1) * -math.expm1(-h / model.lag) * q)
    predicted = b * true_a * (smoothing - share * late(delay)) + share * true_b * a * late(true_delay)
    loop = servo * (1 - q) * smoothing * true_a + ahead * bandwidth * predicted
    roots = np.roots(loop.coef).astype(complex)
    return np.asarray(np.log(roots[np.abs(roots) > 1e-9]) / h)
