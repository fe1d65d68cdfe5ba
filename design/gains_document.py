"""Gains as a versioned document. A regulating follower imports this, so it needs numpy and msgspec alone."""

from dataclasses import fields
from typing import Annotated, Any, Literal

import msgspec
import numpy as np

from coopreg.design.arrays import Array
from coopreg.design.errors import BadData
from coopreg.design.gains import Certificate, Gains, InternalModel, Model

FORMAT = 1
MEND = "Write it again with `coopreg design`."

_Matrix = list[list[float]]
_Size = Annotated[float, msgspec.Meta(ge=0, le=1e308)]


class _Model(msgspec.Struct, forbid_unknown_fields=True):
    A: _Matrix
    B: _Matrix
    C: _Matrix
    D: _Matrix
    E: _Matrix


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


class _Document(msgspec.Struct, forbid_unknown_fields=True):
    format: Literal[1]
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


def gains_to_dict(gains: Gains) -> dict[str, Any]:
    """The document of a gains file. Matrices are lists of rows, and a pole is [real, imaginary]."""
    proof = gains.certificate
    return {
        "format": FORMAT,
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
        },
        "internal_model": None if gains.internal_model is None else _lists(gains.internal_model),
    }


def gains_from_dict(document: object) -> Gains:
    """The inverse of `gains_to_dict`. Anything else is BadData."""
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


def _lists(matrices: Model | InternalModel) -> dict[str, _Matrix]:
    return {field.name: getattr(matrices, field.name).tolist() for field in fields(matrices)}


def _gains(parsed: _Document) -> Gains:
    n, m, p, q = len(parsed.model.A), len(parsed.K1), len(parsed.F), len(parsed.S)
    internal = None
    if parsed.internal_model is not None:
        r = len(parsed.internal_model.Phi)
        internal = InternalModel(
            **_arrays(parsed.internal_model, K3=(m, r), Phi=(r, r), Gamma=(r, p), L=(r, m))
        )
    proof = msgspec.structs.asdict(parsed.certificate)
    if not np.isfinite(proof["poles"]).all():
        raise BadData(f"the poles must be finite. {MEND}")
    proof.update(poles=tuple(complex(*pole) for pole in proof["poles"]), warnings=tuple(proof["warnings"]))
    return Gains(
        **_arrays(parsed, K1=(m, n), K2=(m, q), u0=(m,), S=(q, q), F=(p, q)),
        rate=parsed.rate,
        model=Model(**_arrays(parsed.model, A=(n, n), B=(n, m), C=(p, n), D=(p, m), E=(n, q))),
        certificate=Certificate(**proof),
        internal_model=internal,
    )


def _arrays(table: msgspec.Struct, **shapes: tuple[int, ...]) -> dict[str, Array]:
    arrays = {}
    for name, shape in shapes.items():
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
