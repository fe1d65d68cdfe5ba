"""What a design ends with. A regulating follower imports this, so it needs numpy alone."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from coopreg.design.arrays import Array


@dataclass(frozen=True)
class Model:
    """The centre of the set of plants that fit the data, in the log's units and per second.

        x' = A x + B u(t - delay) + E v + c        y = C x + D u + y0

    With output feedback x is the model's own state, which has no physical meaning.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    E: Array
    c: Array | None = None  # (n,); this and y0 are None in gains of format 1
    y0: Array | None = None  # (p,)


@dataclass(frozen=True)
class Estimator:
    """The Kalman filter of output feedback, for what is measured, w = [x; y]. Once a period:

        xhat <- xhat + L (w - C xhat - w0)                  correct, if there is a new sample
        u     = K1 xhat + K2 v + u0 (+ K3 z)
        xhat <- Phi xhat + Gamma u_applied + E v + c        predict

    xhat is the model's state and then the inputs that are still on their way, newest first, so these
    matrices hold the delay and the feedthrough. The sample is read before its period's input is written.
    """

    Phi: Array  # (k, k)
    Gamma: Array  # (k, m)
    E: Array  # (k, q)
    c: Array  # (k,)
    C: Array  # (states + p, k)
    w0: Array  # (states + p,)
    L: Array  # (k, states + p)


@dataclass(frozen=True)
class Signals:
    """What the log showed of the inputs and of w = [x; y], in its own units."""

    noise: Array  # (states + p,) standard deviation of the sensors' noise
    residual: Array  # (states + p,) root mean square error of the model's prediction, one period ahead
    input_range: Array  # (m, 2) least and greatest
    measured_range: Array  # (states + p, 2)


@dataclass(frozen=True)
class ErrorBand:
    """The frequency response from u to y: the log places the plant's within `radius` of the model's."""

    frequencies: Array  # (f,) rad/s
    magnitude: Array  # (f, p, m) of the model, in the log's units
    phase: Array  # (f, p, m) degrees, with the delay
    radius: Array  # (f, p, m)


@dataclass(frozen=True)
class Margins:
    """The classical margins of the model's loop, broken at one input at a time. Infinite where none binds."""

    gain: tuple[float, float]  # the loop stays stable with its gain times any factor between these
    phase: float  # degrees
    delay: float  # seconds, beyond the certificate's delay
    disk: float  # the factor by which gain may rise or fall while the phase changes too


@dataclass(frozen=True)
class InternalModel:
    """Adds K3 z to u. Once a period, z <- Phi z + Gamma e + L (u_applied - u_wanted).

    Without a rate the same matrices give z' instead. L is the anti-windup gain. For r states in z,
    K3 is (m, r), Phi is (r, r), Gamma is (r, p) and L is (r, m).
    """

    K3: Array
    Phi: Array
    Gamma: Array
    L: Array


@dataclass(frozen=True)
class Certificate:
    """What holds for every plant that fits the data.

    With output feedback `decay` is that of the model's loop, and `poles` include the estimator's.
    """

    guarantee: Literal["worst-case", "statistical"]
    decay: float  # 1/s: every such plant's closed loop decays at least this fast
    margin: float  # the factor by which the uncertainty could grow before the proof fails
    poles: tuple[complex, ...]  # of the centre's closed loop, 1/s
    error_bound: float | None  # on the steady |e| while |v| <= v_size; None where there is none
    v_size: float
    delay: float  # seconds of actuation delay that the sampled loop was checked with
    warnings: tuple[str, ...] = ()
    margins: Margins | None = None
    # Per output, 1 - |y - simulated| / |y - mean| on a part of the log that the fit did not see.
    fit: tuple[float, ...] | None = None
    fit_horizon: float | None = None  # seconds; a model that is not stable is simulated only this far ahead
    band: ErrorBand | None = field(default=None, compare=False, repr=False)


@dataclass(frozen=True)
class Gains:
    """u = K1 x + K2 v + u0, with the problem that they were made for.

    With output feedback there is an `estimator`, and K1 acts on its xhat in place of x. K1 is (m, n) or
    (m, k), K2 is (m, q) and u0 is (m,), in the log's units. `rate` is in Hz, and None for continuous time.
    """

    K1: Array
    K2: Array
    u0: Array
    S: Array
    F: Array
    rate: float | None
    model: Model
    certificate: Certificate
    internal_model: InternalModel | None = None
    estimator: Estimator | None = None
    signals: Signals | None = None

    @property
    def feedback(self) -> Literal["state", "output"]:
        """The kind of feedback that the design took."""
        return "state" if self.estimator is None else "output"

    @property
    def states(self) -> int:
        """The number of signals x that the controller reads beside y."""
        return int(self.K1.shape[1]) if self.estimator is None else len(self.estimator.C) - len(self.F)

    def to_control(self) -> Any:
        """The controller as a python-control StateSpace, sampled at `rate` if there is one.

        Its inputs are x[i], v[i], y[i] if there is an internal model or an estimator, and `one`, the constant
        1 that carries the offsets. Its outputs are u[i], and its state is the estimator's prediction and then
        the internal model's.

        It is the linear law alone, for analysis. A follower also plans its approach to a new target, limits u,
        and has anti-windup. Without those a step can overshoot by more than its own size, above all with an
        internal model, so give this system a smooth reference before it drives a plant.
        """
        try:
            import control
        except ModuleNotFoundError as error:
            message = "this needs python-control. Install it with: pip install 'coopreg[control]'"
            raise ModuleNotFoundError(message, name=error.name) from error

        reads_y = self.internal_model is not None or self.estimator is not None
        sizes = {"x": self.states, "v": len(self.S), "y": len(self.F) * reads_y}
        inputs = [f"{name}[{k}]" for name, size in sizes.items() for k in range(size)]
        outputs = [f"u[{k}]" for k in range(len(self.K1))]
        period = 0 if self.rate is None else 1 / self.rate
        return control.ss(
            *self._controller(*sizes.values()), period, inputs=[*inputs, "one"], outputs=outputs
        )

    def _controller(self, n: int, q: int, p: int) -> tuple[Array, Array, Array, Array]:
        """A, B, C and D for the inputs [x; v; y; 1], of which x, v and y have these sizes."""
        estimator, internal = self.estimator, self.internal_model
        k, r = (0 if part is None else len(part.Phi) for part in (estimator, internal))
        predicted, z, x, v, y, one = np.split(np.eye(k + r + n + q + p + 1), np.cumsum([k, r, n, q, p]))
        if estimator is not None:
            innovation = np.vstack([x, y]) - estimator.C @ predicted - estimator.w0[:, None] * one
            x = predicted + estimator.L @ innovation
        u = self.K1 @ x + self.K2 @ v + self.u0[:, None] * one
        if internal is not None:
            u, z = u + internal.K3 @ z, internal.Phi @ z + internal.Gamma @ (y + self.F @ v)
        if estimator is not None:
            predicted = estimator.Phi @ x + estimator.Gamma @ u + estimator.E @ v + estimator.c[:, None] * one
        following = np.vstack([predicted, z])
        return following[:, : k + r], following[:, k + r :], u[:, : k + r], u[:, k + r :]
