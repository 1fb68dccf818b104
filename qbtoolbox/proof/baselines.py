"""The conditions of the two baseline methods, written in P so that no inverse is needed."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from ..linalg import quadratic
from .arithmetic import Number
from .claim import PlainClaim
from .loops import ClosedLoop
from .report import Condition
from .statement import POLYTOPIC, QUADRATIC_CONSTRAINTS

MAX_POLYTOPE_STATES = 14


class DissipationClaim(PlainClaim):
    """Quadratic constraints."""

    kind, title = QUADRATIC_CONSTRAINTS, "quadratic constraints"

    def decrease(self, loops: Sequence[ClosedLoop], P: Number) -> Iterator[Condition]:
        """Kalur's condition, for channels w_k = x' Q_k x that enter through Bw.

        On the ellipsoid w_k^2 <= x' Q_k P Q_k x, by Cauchy and Schwarz. Where the quadratic term is
        lossless, nu x' Bw w is added. Rounding leaves neither H = Bw Q nor losslessness exact, so
        both defects are bounded and charged to the margin.
        """
        region, arithmetic = self.statement, loops[0].arithmetic
        system, certificate, n = loops[0].plant, region.certificate, region.system.n
        of: Number = arithmetic.of
        xi = certificate.part("multipliers", None)
        Bw = certificate.part("channels", n, len(xi))
        forms = certificate.part("forms", len(xi), n, n)
        nu, allowance = (certificate.part(name, 1).item() for name in ("nu", "allowance"))
        if region.K is not None or not (np.all(xi > 0) and allowance > 0):
            yield Condition("the multipliers are positive and there is no feedback", -1.0)
            return

        # Everything is in y = inv(P) x, where V = y' P y and the ellipsoid is y' P y <= 1.
        linear = loops[0].drift(P)
        top = linear + linear.T + P * region.decay
        for weight, form in zip(xi, forms, strict=True):
            image = of(form).times(P)
            top = top + image.T.times(P).times(image) * float(weight)
        coupling = (of(np.eye(n)) + P * nu).times(of(Bw))
        slack = arithmetic.block(
            [[-(top + P * allowance), -coupling], [-coupling.T, of(np.diag(xi))]]
        )
        yield Condition("the dissipation inequality", slack.definiteness())

        # With e = H (x kron x) - Bw w and l = x' Bw w, dV/dt has the further terms 2 y' e - 2 nu l.
        # For |x|^2 <= high V and |y|^2 <= V / low, |2 y' e| and |2 nu l| are each at most half of
        # allowance * V, if the defects' norms are below these bounds.
        low, high = certificate.part("spectrum", 2).tolist()
        identity = of(np.eye(n))
        bracketed = min((P - identity * low).definiteness(), (identity * high - P).definiteness())
        yield Condition("the eigenvalues of P are bracketed", bracketed if low > 0 else -1.0)
        modelled = of(Bw).times(of(forms.reshape(len(xi), n * n)))
        dense = system.H if isinstance(system.H, np.ndarray) else system.H.toarray()
        defect = (of(dense) - modelled) * high * 4.0
        room = identity * allowance * allowance * low - defect @ defect.T
        yield Condition("the channels add up to H", room.definiteness())
        if nu:
            index = np.arange(n**3).reshape(n, n, n)
            flat = modelled.reshape(n**3)
            thrice = flat[index] + flat[index.transpose(1, 2, 0)] + flat[index.transpose(2, 0, 1)]
            loss = thrice.reshape(n, n * n) * nu * high * 4.0 / 3.0
            room = identity * allowance * allowance / high - loss @ loss.T
            yield Condition("the quadratic term is lossless", room.definiteness())
        symmetric = np.array_equal(forms, forms.transpose(0, 2, 1))
        yield Condition("the channels' forms are symmetric", 1.0 if symmetric else -1.0)


class PolytopicClaim(PlainClaim):
    """A box about the ellipsoid."""

    kind, title = POLYTOPIC, "polytopic"

    def decrease(self, loops: Sequence[ClosedLoop], P: Number) -> Iterator[Condition]:
        """Amato's condition: the ellipsoid lies in a box, at whose every vertex V decreases.

        dV/dt = 2 x' inv(P) F(x) x with F affine in x, so the vertices bound it on all of the box.
        """
        region, arithmetic = self.statement, loops[0].arithmetic
        system, n = loops[0].plant, region.system.n
        corners = region.certificate.part("outer_box", 2, n)
        if n > MAX_POLYTOPE_STATES or np.any(corners[0] >= 0) or np.any(corners[1] <= 0):
            yield Condition("the box has the origin inside, and few enough vertices", -1.0)
            return
        of: Number = arithmetic.of
        reach = np.abs(corners).min(axis=0)
        faces = of(np.diag(reach)) * reach - P * np.eye(n)
        yield Condition("the ellipsoid lies in the box", faces.definiteness())

        drift = loops[0].drift(P) + P * (region.decay / 2)
        along_state: Number = arithmetic.operator(quadratic.unfolded(system.H))
        slopes = []
        for i, unit in enumerate(np.eye(n)):
            slope = along_state(of(unit[:, None])).reshape(n, n).times(P)
            if region.K is not None:
                slope = slope + of(system.D[:, :, i].T).times(of(region.K).times(P))
            slopes.append((slope + slope.T).reshape(1, n * n))
        stacked, constant = arithmetic.block([[slope] for slope in slopes]), drift + drift.T
        margin = min(
            (-(constant + (of([vertex]) @ stacked).reshape(n, n))).definiteness()
            for vertex in product(*corners.T)
        )
        yield Condition("V decreases at every vertex of the box", margin)
