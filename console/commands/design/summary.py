"""A design's result, for a person to read."""

from coopreg.design.arrays import Array
from coopreg.design.gains import Gains

_GUARANTEES = {
    "worst-case": "worst-case, for any noise within the stated bound",
    "statistical": "statistical, with the noise estimated from the log",
}


def summary(gains: Gains) -> str:
    proof = gains.certificate
    law = "u = K1 x + K2 v + u0" + (" + K3 z" if gains.internal_model else "")
    timing = f"at {gains.rate:g} Hz" if gains.rate else "in continuous time"
    rows = [("K1", _matrix(gains.K1)), ("K2", _matrix(gains.K2)), ("u0", _matrix(gains.u0[None]))]
    if gains.internal_model:
        rows.append(("K3", _matrix(gains.internal_model.K3)))
    rows += [
        ("poles", f"{_poles(proof.poles)} (1/s, of the closed loop)"),
        ("decay", f"at least {proof.decay:.3g}/s for every plant that fits the data"),
        ("margin", f"the uncertainty could be {proof.margin:.3g} times as large"),
        ("guarantee", _GUARANTEES[proof.guarantee]),
    ]
    if gains.rate:
        rows.append(("delay", f"checked with {proof.delay:.3g} s from sample to input"))
    if proof.error_bound is None:
        rows.append(("error", "no bound on the steady error can be given for this design"))
    else:
        rows.append(("error", f"steady |e| <= {proof.error_bound:.3g} while |v| <= {proof.v_size:.3g}"))
    lines = [f"  {name:<11}" + text.replace("\n", "\n" + " " * 13) for name, text in rows]
    return "\n".join([f"Certified gains for {law}, {timing}", *lines])


def _matrix(matrix: Array) -> str:
    cells = [[f"{value + 0.0:.6g}" for value in row] for row in matrix]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("[" + "  ".join(map(str.rjust, row, widths)) + "]" for row in cells)


def _poles(poles: tuple[complex, ...]) -> str:
    upper = sorted((pole for pole in poles if pole.imag >= 0), key=lambda pole: -pole.real)
    return ", ".join(f"{pole.real:.4g}" + (f" +- {pole.imag:.4g}j" if pole.imag else "") for pole in upper)
