"""The paper's theory to second order: the segments of a filtered spectrum, P⁽¹⁾ and P⁽²⁾ (appendix B)."""

import math
from dataclasses import dataclass

import numpy as np

from pairscope.hardware_sim.filters import Vector
from pairscope.hardware_sim.spectrum import Amplitude

EMPTY = 1e-12
"""A segment with less of the light than this is rounding error, and has no shape."""


def exchange(a: Amplitude, b: Amplitude, c: Amplitude, d: Amplitude) -> complex:
    """∫ a*(x₁,y₁) b*(x₂,y₂) c(x₁,y₂) d(x₂,y₁), of which K and every overlap is a case."""
    # Behind a narrow filter, most rows or columns are empty.
    x1 = a.any(axis=1) & c.any(axis=1)
    x2 = b.any(axis=1) & d.any(axis=1)
    y1 = a.any(axis=0) & d.any(axis=0)
    y2 = b.any(axis=0) & c.any(axis=0)
    over_x1 = a[np.ix_(x1, y1)].conj().T @ c[np.ix_(x1, y2)]
    over_x2 = d[np.ix_(x2, y1)].T @ b[np.ix_(x2, y2)].conj()
    return complex(np.sum(over_x1 * over_x2))


def mode_number(f: Amplitude) -> float:
    """K by the analytic expression (eq.KfromJSD), with no Schmidt decomposition."""
    return 1 / exchange(f, f, f, f).real


@dataclass(frozen=True)
class Segments:
    """The filters pass 1: only the signal photon, 2: only the idler photon, 3: both, 4: neither."""

    q: tuple[float, ...]
    kappa: tuple[float | None, ...]
    overlaps: dict[str, float | None]


def segments(f: Amplitude, t_s: Vector, t_i: Vector) -> Segments:
    """The shares, mode numbers and overlaps behind the power transmittances `t_s` and `t_i`."""
    shares = (t_s, 1 - t_i), (1 - t_s, t_i), (t_s, t_i), (1 - t_s, 1 - t_i)
    parts = {j: np.sqrt(np.outer(*share)) * f for j, share in enumerate(shares, start=1)}
    q = {j: float(np.vdot(part, part).real) for j, part in parts.items()}
    shapes = {j: part / math.sqrt(q[j]) for j, part in parts.items() if q[j] > EMPTY}

    def overlap(*indices: int) -> float | None:
        return exchange(*(shapes[j] for j in indices)).real if shapes.keys() >= set(indices) else None

    return Segments(
        q=tuple(q[j] if j in shapes else 0.0 for j in parts),
        kappa=tuple(mode_number(shapes[j]) if j in shapes else None for j in parts),
        overlaps={
            "O_x_13": overlap(1, 3, 3, 1),
            "O_x_24": overlap(2, 4, 4, 2),
            "O_y_14": overlap(1, 4, 1, 4),
            "O_y_23": overlap(2, 3, 2, 3),
            "O_c": overlap(1, 2, 3, 4),
        },
    )


def one_pair(parts: Segments, xi2: float) -> Vector:
    """P⁽¹⁾, eq.P(1)matrix."""
    q1, q2, q3, q4 = parts.q
    p: Vector = np.array([[q4, q2, 0], [q1, q3, 0], [0, 0, 0]])
    return xi2 * p


def two_pairs(parts: Segments, xi2: float) -> Vector:
    """P⁽²⁾, eq.P(2)matrix."""
    q1, q2, q3, q4 = parts.q
    twice = [
        q**2 * (1 + 1 / kappa) / 2 if kappa else 0 for q, kappa in zip(parts.q, parts.kappa, strict=True)
    ]
    o = {name: overlap or 0.0 for name, overlap in parts.overlaps.items()}
    one_each = q1 * q2 + q3 * q4 + 2 * math.sqrt(q1 * q2 * q3 * q4) * o["O_c"]
    p: Vector = np.array(
        [
            [twice[3], q2 * q4 * (1 + o["O_x_24"]), twice[1]],
            [q1 * q4 * (1 + o["O_y_14"]), one_each, q2 * q3 * (1 + o["O_y_23"])],
            [twice[0], q1 * q3 * (1 + o["O_x_13"]), twice[2]],
        ]
    )
    return xi2**2 * p


def after_loss(p: Vector, signal: float, idler: float) -> Vector:
    """L_s P L_iᵀ (eq.LPL), for two transmittances."""

    def loss(t: float, size: int) -> Vector:
        return np.array(
            [[math.comb(m, n) * t**n * (1 - t) ** max(m - n, 0) for m in range(size)] for n in range(size)]
        )

    return loss(signal, p.shape[0]) @ p @ loss(idler, p.shape[1]).T
