from dataclasses import replace

import numpy as np
import pytest

import qbtoolbox as qb
from qbtoolbox.proof.statement import Certificate
from tests.helpers import euler, largest_inputs, worst_change

TWO, THREE = qb.models.two_state(), qb.models.three_state()
MAKERS = {
    "analysis": lambda: qb.estimate_roa(TWO, 0.3),
    "synthesis": lambda: qb.stabilize(THREE, 1.0),
    "discrete": lambda: qb.estimate_roa(euler(TWO, 0.01), 30),
    "enlarged": lambda: qb.enlarge(qb.estimate_roa(TWO, 0.3)),
    "enlarged loop": lambda: qb.enlarge(qb.stabilize(THREE, 1.0)),
    "quadratic constraints": lambda: qb.baselines.quadratic_constraints(TWO, size=2.5),
    "polytopic": lambda: qb.baselines.polytopic(TWO, [1, 2], gamma=0.5),
}


@pytest.fixture(scope="module", params=MAKERS)
def region(request):
    return MAKERS[request.param]()


@pytest.mark.parametrize("exact", [False, True])
def test_a_slightly_oversized_region_is_rejected(region, exact):
    assert qb.verify(region, exact).ok
    report = qb.verify(replace(region, P=1.002 * region.P), exact)
    assert not report.ok and "not proved" in report.message


@pytest.mark.parametrize("exact", [False, True])
def test_a_certificate_does_not_carry_over_to_another_claim(region, exact):
    system = region.system
    stronger = qb.QBSystem(system.A, 30 * system.H, system.B, system.D, system.discrete)
    assert not qb.verify(replace(region, system=stronger), exact)
    assert not qb.verify(replace(region, decay=100.0), exact)
    assert not qb.verify(replace(region, P=-region.P), exact)
    assert not qb.verify(replace(region, P=region.P + 1e-9 * np.eye(system.n, k=1)), exact)
    for kind in ("global", "level", "petersen", "polytopic", "quadratic_constraints", "unknown"):
        if kind != region.certificate.kind:
            assert not qb.verify(replace(region, eps=None, certificate=Certificate(kind)), exact)


def test_whatever_passes_after_tampering_is_still_true(region):
    rng, outcomes = np.random.default_rng(0), []
    for size in np.geomspace(1e-3, 1, 40):
        data = {
            name: part * np.exp(size * rng.standard_normal()) if rng.random() < 0.5 else part
            for name, part in region.certificate.data.items()
        }
        P = region.P * rng.choice([0.9, 0.99, 1.3, 9])
        claim = replace(region, P=P, certificate=Certificate(region.certificate.kind, data))
        outcomes.append(qb.verify(claim).ok)
        assert not outcomes[-1] or (qb.verify(claim, exact=True) and worst_change(claim) < 0)
    assert not all(outcomes)


def test_the_gain_and_the_limits_are_checked_as_returned(three_state_region):
    region = three_state_region
    assert not qb.verify(replace(region, K=0.8 * region.K))
    assert qb.verify(replace(region, input_limit=1.0001 * largest_inputs(region)))
    assert (
        "input 1" in qb.verify(replace(region, input_limit=0.9999 * largest_inputs(region))).message
    )


def test_an_enlarged_region_cannot_claim_an_eps(two_state_region):
    assert not qb.verify(replace(qb.enlarge(two_state_region), eps=0.3))


def test_global_stability_needs_exact_conservation():
    def claim(defect):
        system = qb.QBSystem(-np.eye(2), [[0, 0, 0, 1 + defect], [0, -1, 0, 0]])
        return qb.Region(system, np.eye(2), certificate=Certificate("global"))

    assert qb.verify(claim(0)) and not qb.verify(claim(2**-52))


def test_the_exact_check_states_its_limit():
    region = qb.estimate_roa(qb.models.chain(32), 0.2)
    with pytest.raises(qb.InputError, match="limited to 30 states"):
        qb.verify(region, exact=True)
