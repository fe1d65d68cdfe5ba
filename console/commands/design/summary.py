"""A design's result, for a person to read."""

import math
from collections.abc import Iterator

import numpy as np

from coopreg.console.report.wording import decay_text
from coopreg.design.arrays import Array
from coopreg.design.gains import Certificate, Gains, Margins
from coopreg.design.validation.fit import POOR_FIT

_GUARANTEES = {
    "worst-case": "worst-case, for any noise within the stated bound",
    "statistical": "statistical, with the noise estimated from the log",
}
_GOOD_DISK = 1.8
_GOOD_MARGINS = (
    f"good is a disk of x{_GOOD_DISK} or more, which assures gain x{1 / _GOOD_DISK:.2f} to x{_GOOD_DISK} and "
    f"{math.degrees(2 * math.atan((_GOOD_DISK - 1) / (_GOOD_DISK + 1))):.0f} degrees"
)
_LARGE_BOUND = 0.25  # of the outputs' range in the log


def doubts(gains: Gains) -> list[str]:
    """Why not to trust these gains as they are: the certificate's warnings, then what its figures say."""
    proof = gains.certificate
    found, said = list(proof.warnings), " ".join(proof.warnings)
    if proof.margins is not None and proof.margins.disk < _GOOD_DISK and "margins are thin" not in said:
        found.append(f"the margins are thin: the disk is x{proof.margins.disk:.2f}, and {_GOOD_MARGINS}.")
    if proof.fit and min(proof.fit) < POOR_FIT and "a model made from the rest" not in said:
        found.append(f"the fit is only {share_text(min(proof.fit))}. Look where the model and the log part.")
    if proof.error_bound is None:
        found.append(
            "no bound on the steady error can be given. Log for longer, with larger and slower steps."
        )
    elif gains.signals is not None:
        low, high = gains.signals.measured_range[-len(gains.F) :].T
        if (share := proof.error_bound / math.dist(low, high)) > _LARGE_BOUND:
            reach = proof.v_size * np.linalg.norm(gains.F, axis=1)
            outside = (np.maximum(low + reach, reach - high) > _LARGE_BOUND * (high - low)).any()
            found.append(
                f"the bound on the steady error, {proof.error_bound:.3g}, is {share:.0%} of the range that the log "
                "covered, so it assures little. "
                + f"It holds for every |v| <= {proof.v_size:.3g}, and so far outside that range. "
                * bool(outside)
                + "Log for longer, with larger and slower steps"
                + (", or set internal_model = true." if gains.internal_model is None else ".")
            )
    return found


def share_text(share: float) -> str:
    """A fit. How far below -100 % it lies says nothing."""
    return f"{100 * share:.1f} %" if share >= -1 else "below -100 %"


def summary(gains: Gains) -> str:
    """For a terminal."""
    lines = [f"  {name:<11}" + text.replace("\n", "\n" + " " * 13) for name, text in facts(gains)]
    return "\n".join([headline(gains), *lines])


def headline(gains: Gains) -> str:
    """The control law and its rate."""
    state = "x" if gains.estimator is None else "xhat"
    law = f"u = K1 {state} + K2 v + u0" + (" + K3 z" if gains.internal_model else "")
    return f"Certified gains for {law}, " + (f"at {gains.rate:g} Hz" if gains.rate else "in continuous time")


def facts(gains: Gains) -> Iterator[tuple[str, str]]:
    """Each a short name and its text. A matrix has a line per row."""
    proof = gains.certificate
    yield "feedback", _feedback(gains)
    yield from [("K1", _matrix(gains.K1)), ("K2", _matrix(gains.K2)), ("u0", _matrix(gains.u0[None]))]
    if gains.internal_model:
        yield "K3", _matrix(gains.internal_model.K3)
    yield "poles", _poles(proof.poles, gains.rate)
    if proof.margins is not None:
        yield "margins", f"{_margins(proof.margins)}\n({_GOOD_MARGINS})"
    yield "fit", "cannot be judged on this log" if proof.fit is None else _fit(proof)
    yield "decay", decay_text(proof.decay, gains.feedback == "output")
    yield "margin", f"the uncertainty could be {proof.margin:.3g} times as large"
    yield "guarantee", _GUARANTEES[proof.guarantee]
    if gains.rate:
        yield "delay", f"checked with {proof.delay:.3g} s from sample to input"
    if proof.error_bound is None:
        yield "error", "no bound on the steady error can be given for this design"
    else:
        yield "error", f"steady |e| <= {proof.error_bound:.3g} while |v| <= {proof.v_size:.3g}"


def _feedback(gains: Gains) -> str:
    if gains.estimator is None:
        return "state, with x as measured"
    measured = "x and y" if gains.states else "y"
    return f"output, with xhat estimated from {measured} on a model of order {len(gains.model.A)}"


def _margins(margins: Margins) -> str:
    def bounded(value: float, form: str) -> str:
        return form.format(value) if math.isfinite(value) else "unlimited"

    low, high = margins.gain
    return (
        f"gain x{low:.3g} to {bounded(high, 'x{:.3g}')}, phase {bounded(margins.phase, '{:.0f} degrees')}, "
        f"delay {bounded(margins.delay, '{:.3g} s')}, disk {bounded(margins.disk, 'x{:.3g}')}"
    )


def _fit(proof: Certificate) -> str:
    shares = ", ".join(map(share_text, proof.fit or ()))
    ahead = "" if proof.fit_horizon is None else f", {proof.fit_horizon:.3g} s ahead"
    return f"{shares}, simulated on held-out data{ahead}"


def _matrix(matrix: Array) -> str:
    cells = [[f"{value + 0.0:.6g}" for value in row] for row in matrix]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("[" + "  ".join(map(str.rjust, row, widths)) + "]" for row in cells)


def _poles(poles: tuple[complex, ...], rate: float | None) -> str:
    """A sampled pole on the negative real axis has no mirror image, and may have either sign."""
    pairs = {(pole.real, abs(pole.imag)) for pole in poles if math.isfinite(abs(pole))}
    texts = (f"{a:.4g}" + (f" +- {b:.4g}j" if b else "") for a, b in sorted(pairs, reverse=True))
    if not pairs:
        return f"all too fast to show at {rate:g} Hz" if rate else "all at minus infinity"
    return f"{', '.join(dict.fromkeys(texts))} (1/s, of the closed loop)"
