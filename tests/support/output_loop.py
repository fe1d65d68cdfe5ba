"""Closing the loop of output-feedback gains on a true plant, by the estimator's documented equations."""

from dataclasses import replace

import numpy as np

from support.rigs import Rig

THREE_LAGS = Rig([[-2, 2, 0], [0, -5, 5], [0, 0, -12]], [[0], [0], [24]], [[1, 0, 0]])
SERVO = Rig([[0, 1], [0, -3]], [[0], [12]], [[1, 0]])


def outputs_only(log):
    return replace(log, x=log.x[:, :0])


def regulate(rig, gains, seconds, measured=(), noise=0.0, **start):
    """|e| at each sample, and the estimator's residuals. `measured` are the states that are read beside y."""
    estimator, internal, rng = gains.estimator, gains.internal_model, np.random.default_rng(5)
    xhat, z, residuals = np.zeros(len(estimator.Phi)), np.zeros(len(internal.Phi) if internal else 0), []

    def law(_, x, v, y):
        nonlocal xhat, z
        w = np.append(x[list(measured)], y) + noise * rng.standard_normal(len(estimator.C))
        residuals.append(w - estimator.C @ xhat - estimator.w0)
        xhat = xhat + estimator.L @ residuals[-1]
        u = gains.K1 @ xhat + gains.K2 @ v + gains.u0
        if internal:
            u, z = u + internal.K3 @ z, internal.Phi @ z + internal.Gamma @ (w[-len(y) :] + gains.F @ v)
        xhat = estimator.Phi @ xhat + estimator.Gamma @ u + estimator.E @ v + estimator.c
        return u

    log = rig.run(np.arange(int(seconds * gains.rate)) / gains.rate, law, **start)
    return np.linalg.norm(log.y + log.v @ gains.F.T, axis=1), np.array(residuals)


def final_error(rig, gains, seconds=10, **options):
    """The largest |e| in the last third of a run."""
    errors = regulate(rig, gains, seconds, **options)[0]
    return errors[-len(errors) // 3 :].max()
