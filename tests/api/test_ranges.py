"""One region for every mixture of some systems, attacked by switching between them."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import qbtoolbox as qb
from qbtoolbox.proof.statement import Certificate
from qbtoolbox.search import schedule
from tests.helpers import boundary_points, largest_inputs, worst_change


def mixture(a, b, share):
    return qb.QBSystem(*((1 - share) * getattr(a, M) + share * getattr(b, M) for M in "AHBD"))


@pytest.fixture(scope="module", params=["region", "design"])
def region(request):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(schedule, "evaluations", lambda loop: 300)
        if request.param == "region":
            a = qb.models.two_state()
            return qb.best_region([a, qb.QBSystem(a.A.T * [0.6, 1.2], a.H * [[1.3], [-0.5]])])
        a = qb.models.three_state()
        b = qb.QBSystem(a.A + 0.3 * np.eye(3, k=1), -0.8 * a.H, 0.7 * a.B, 1.2 * a.D)
        return qb.best_feedback([a, b], input_limit=[3, 2], decay=0.5)


def test_every_mixture_is_served(region):
    assert qb.verify(region, exact=True)
    for share in 0, 0.3, 1:
        system = mixture(region.system, *region.others, share)
        assert worst_change(replace(region, system=system, others=())) < 0
    assert region.K is None or np.all(largest_inputs(region) <= region.input_limit)


def test_the_worst_switching_still_returns(region):
    Q, vertices = np.linalg.inv(region.P), (region.system, *region.others)
    loops = [one if region.K is None else one.closed_loop(region.K) for one in vertices]
    step, used = 0.1 / max(np.linalg.norm(loop.A, 2) for loop in loops), set()
    for x in boundary_points(region, 4):
        for _ in range(60):
            worst = max(loops, key=lambda loop: x @ Q @ loop.rhs(x))
            after = solve_ivp(lambda t, x, f: f(x), (0, step), x, args=(worst.rhs,), rtol=1e-8).y[
                :, -1
            ]
            assert after @ Q @ after < np.exp(-region.decay * step) * (x @ Q @ x)
            x = after
            used.add(worst)
    assert len(used) == 2


def test_a_slightly_better_claim_is_rejected(region):
    data, (a, b) = region.certificate.data, (region.system, *region.others)
    matched = Certificate("level", {**data, "frame": data["frame"] / 1.01})
    claims = [
        replace(region, P=1.02 * region.P),
        replace(region, P=1.01**2 * region.P, certificate=matched, input_limit=None),
        replace(region, others=(mixture(a, b, 1.05),)),
        replace(region, others=(b, mixture(a, b, 2))),
    ]
    assert not any(qb.verify(claim, exact=exact) for claim in claims for exact in (False, True))


def test_stable_vertices_that_switching_makes_unstable_get_no_region():
    A = np.array([[-0.1, 1], [-10, -0.1]])
    with pytest.raises(qb.SolverError, match="all these systems"):
        qb.best_region([qb.QBSystem(M, np.ones((2, 4))) for M in (A, -A.T - 0.2 * np.eye(2))])
