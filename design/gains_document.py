"""Gains as a versioned document. A regulating follower imports this, so it needs numpy and msgspec alone."""

import math
from dataclasses import fields
from typing import Annotated, Any, Literal

import msgspec
import numpy as np

from coopreg.design.arrays import Array
from coopreg.design.errors import BadData
from coopreg.design.gains import (
    Certificate,
    ErrorBand,
    Estimator,
    Gains,
    InternalModel,
    Margins,
    Model,
    Signals,
)

FORMAT = 2
MEND = "Write it again with `coopreg design`."

_Matrix = list[list[float]]
_Size = Annotated[float, msgspec.Meta(ge=0, le=1e308)]


class _Model(msgspec.Struct, forbid_unknown_fields=True):
    A: _Matrix
    B: _Matrix
    C: _Matrix
    D: _Matrix
    E: _Matrix
    c: list[float] | None = None
    y0: list[float] | None = None


class _Estimator(msgspec.Struct, forbid_unknown_fields=True):
    Phi: _Matrix
    Gamma: _Matrix
    E: _Matrix
    c: list[float]
    C: _Matrix
    w0: list[float]
    L: _Matrix


class _Signals(msgspec.Struct, forbid_unknown_fields=True):
    noise: list[_Size]
    residual: list[_Size]
    input_range: _Matrix
    measured_range: _Matrix


class _ErrorBand(msgspec.Struct, forbid_unknown_fields=True):
    frequencies: list[_Size]
    magnitude: list[_Matrix]
    phase: list[_Matrix]
    radius: list[_Matrix]


class _Margins(msgspec.Struct, forbid_unknown_fields=True):
    gain: tuple[_Size, _Size | None]  # JSON has no infinity, so null stands for it
    phase: _Size | None
    delay: _Size | None
    disk: _Size | None


class _InternalModel(msgspec.Struct, forbid_unknown_fields=True):
    K3: _Matrix
    Phi: _Matrix
    Gamma: _Matrix
    L: _Matrix


class _Certificate(msgspec.Struct, forbid_unknown_fields=True):
    guarantee: Literal["worst-case", "statistical"]
    decay: _Size
    margin: _Size
    poles: list[tuple[float, float]]
    error_bound: _Size | None
    v_size: _Size
    delay: _Size
    warnings: list[str]
    margins: _Margins | None = None
    fit: list[Annotated[float, msgspec.Meta(ge=-1e308, le=1)]] | None = None
    fit_horizon: _Size | None = None
    band: _ErrorBand | None = None


class _Document(msgspec.Struct, forbid_unknown_fields=True):
    format: Literal[1, 2]
    certified: bool
    K1: _Matrix
    K2: _Matrix
    u0: list[float]
    S: _Matrix
    F: _Matrix
    rate: Annotated[float, msgspec.Meta(gt=0, le=1e308)] | None
    model: _Model
    certificate: _Certificate
    internal_model: _InternalModel | None = None
    estimator: _Estimator | None = None
    signals: _Signals | None = None


def gains_to_dict(gains: Gains) -> dict[str, Any]:
    """The document of a gains file. Matrices are lists of rows, and a pole is [real, imaginary].

    Gains that hold nothing beyond format 1 are written in it.
    """
    proof = gains.certificate
    findings = _present(
        margins=proof.margins and _margins_table(proof.margins),
        fit=proof.fit and [float(share) for share in proof.fit],
        fit_horizon=proof.fit_horizon and float(proof.fit_horizon),
        band=proof.band and _lists(proof.band),
    )
    parts = _present(
        estimator=gains.estimator and _lists(gains.estimator), signals=gains.signals and _lists(gains.signals)
    )
    has_offsets = gains.model.c is not None or gains.model.y0 is not None
    return {
        "format": FORMAT if findings or parts or has_offsets else 1,
        "certified": True,
        **{name: getattr(gains, name).tolist() for name in ("K1", "K2", "u0", "S", "F")},
        "rate": None if gains.rate is None else float(gains.rate),
        "model": _lists(gains.model),
        "certificate": {
            "guarantee": proof.guarantee,
            "decay": float(proof.decay),
            "margin": float(proof.margin),
            "poles": [[float(pole.real), float(pole.imag)] for pole in proof.poles],
            "error_bound": None if proof.error_bound is None else float(proof.error_bound),
            "v_size": float(proof.v_size),
            "delay": float(proof.delay),
            "warnings": list(proof.warnings),
            **findings,
        },
        "internal_model": None if gains.internal_model is None else _lists(gains.internal_model),
        **parts,
    }


def gains_from_dict(document: object) -> Gains:
    """The inverse of `gains_to_dict`. Raises BadData for anything else."""
    version = document.get("format") if isinstance(document, dict) else None
    if type(version) is not int:
        raise BadData(f"this is not a gains file, for it has no format number. {MEND}")
    if version > FORMAT:
        raise BadData(f"the gains have the newer format {version}, and this reads {FORMAT}. Upgrade coopreg.")
    try:
        parsed = msgspec.convert(document, _Document)
    except (msgspec.ValidationError, UnicodeError) as error:
        raise BadData(f"the gains are malformed: {error}. {MEND}") from None
    if not parsed.certified:
        raise BadData(f"the gains are not certified. {MEND}")
    return _gains(parsed)


def _present(**entries: object) -> dict[str, Any]:
    return {name: entry for name, entry in entries.items() if entry is not None}


def _lists(part: Model | InternalModel | Estimator | Signals | ErrorBand) -> dict[str, Any]:
    arrays = _present(**{field.name: getattr(part, field.name) for field in fields(part)})
    return {name: values.tolist() for name, values in arrays.items()}


def _margins_table(margins: Margins) -> dict[str, object]:
    low, high, phase, delay, disk = (
        None if value == math.inf else float(value)
        for value in (*margins.gain, margins.phase, margins.delay, margins.disk)
    )
    return {"gain": [low, high], "phase": phase, "delay": delay, "disk": disk}


def _margins(table: _Margins) -> Margins:
    low, high, phase, delay, disk = (
        math.inf if value is None else value for value in (*table.gain, table.phase, table.delay, table.disk)
    )
    return Margins((low, high), phase, delay, disk)


def _gains(parsed: _Document) -> Gains:
    n, m, p, q = len(parsed.model.A), len(parsed.K1), len(parsed.F), len(parsed.S)
    k, w = n, n + p  # the sizes of what K1 acts on, and of what is measured
    internal = estimator = signals = None
    if parsed.internal_model is not None:
        r = len(parsed.internal_model.Phi)
        internal = InternalModel(
            **_arrays(parsed.internal_model, K3=(m, r), Phi=(r, r), Gamma=(r, p), L=(r, m))
        )
    if parsed.estimator is not None:
        if parsed.rate is None:
            raise BadData(f"the gains have an estimator and no rate to run it at. {MEND}")
        k, w = len(parsed.estimator.Phi), max(len(parsed.estimator.C), p)
        estimator = Estimator(
            **_arrays(
                parsed.estimator, Phi=(k, k), Gamma=(k, m), E=(k, q), c=(k,), C=(w, k), w0=(w,), L=(k, w)
            )
        )
    if parsed.signals is not None:
        signals = Signals(
            **_arrays(parsed.signals, noise=(w,), residual=(w,), input_range=(m, 2), measured_range=(w, 2))
        )
    return Gains(
        **_arrays(parsed, K1=(m, k), K2=(m, q), u0=(m,), S=(q, q), F=(p, q)),
        rate=parsed.rate,
        model=Model(
            **_arrays(parsed.model, A=(n, n), B=(n, m), C=(p, n), D=(p, m), E=(n, q), c=(n,), y0=(p,))
        ),
        certificate=_certificate(parsed.certificate, m, p),
        internal_model=internal,
        estimator=estimator,
        signals=signals,
    )


def _certificate(table: _Certificate, m: int, p: int) -> Certificate:
    proof = msgspec.structs.asdict(table)
    if not np.isfinite(table.poles).all():
        raise BadData(f"the poles must be finite. {MEND}")
    proof.update(poles=tuple(complex(*pole) for pole in table.poles), warnings=tuple(table.warnings))
    if table.margins is not None:
        proof["margins"] = _margins(table.margins)
    if table.fit is not None:
        proof["fit"] = tuple(_arrays(table, fit=(p,))["fit"].tolist())
    if table.band is not None:
        shape = (len(table.band.frequencies), p, m)
        proof["band"] = ErrorBand(
            **_arrays(table.band, frequencies=shape[:1], magnitude=shape, phase=shape, radius=shape)
        )
    return Certificate(**proof)


def _arrays(table: msgspec.Struct, **shapes: tuple[int, ...]) -> dict[str, Array]:
    arrays = {}
    for name, shape in shapes.items():
        if getattr(table, name) is None:
            continue
        try:
            values = np.array(getattr(table, name), dtype=float)
        except ValueError:
            raise BadData(f"the rows of {name} differ in length. {MEND}") from None
        if values.shape != shape or not values.size:
            raise BadData(f"{name} has the shape {values.shape}, and the rest ask for {shape}. {MEND}")
        if not np.isfinite(values).all():
            raise BadData(f"{name} holds a number that is not finite. {MEND}")
        arrays[name] = values
    return arrays
