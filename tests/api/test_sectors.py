"""Regions, designs and traps for equations that are not quadratic, against those equations."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import fsolve

import qbtoolbox as qb
from qbtoolbox.proof.statement import Certificate
from qbtoolbox.search import sectors
from qbtoolbox.systems.rest_point import polished
from tests.nonlinear_models import TERMS, random_model, worst_growth, written

pytestmark = pytest.mark.filterwarnings("ignore::qbtoolbox.QBWarning")

PENDULUM = "a' = w; w' = -sin(a) - 0.1*a - 0.3*w"
SPRING = "x' = y; y' = sin(x) - 4.4142*x - 3.3163*y"
REACTOR = """input Tc = 300; k = 7.2e10*exp(-8750.3/T)
c' = 1 - c - k*c; T' = 350 - T + 209.205*k*c + 2.09205*(Tc - T)"""


@pytest.fixture(autouse=True)
def short(monkeypatch):
    monkeypatch.setattr(sectors, "_MOST_EVALUATIONS", 50)
    monkeypatch.setattr(sectors, "_MOST_STARTS", 1)


@pytest.fixture(scope="module")
def reactor():
    model = written(REACTOR, [0.5, 350])
    near = fsolve(lambda x: model.formulas(np.r_[x, 300]), model.center, xtol=1e-13)
    return replace(model, center=polished(model.source, np.r_[near, 300])[:2])


def region_of(model, **options):
    return qb.best_region(model, degree=2, **options)


def forged(result, **parts):
    certificate = result.certificate
    kind = parts.pop("kind", certificate.kind)
    return replace(result, certificate=Certificate(kind, {**certificate.data, **parts}))


def grown(region, factor):
    data = region.certificate.data
    parts = {"frame": data["frame"] / factor, "weights": data["weights"] * factor}
    return forged(replace(region, P=region.P * factor**2), **parts)


@pytest.mark.parametrize(("kind", "discrete"), list(zip(TERMS, [False, True] * 3, strict=True)))
def test_v_falls_on_the_true_equations(kind, discrete):
    region = region_of(random_model(kind, 0, discrete=discrete, n=2), decay=0.05)
    assert region.certificate.kind.endswith("sector")
    assert worst_growth(region) < (np.expm1(-0.05) if discrete else -0.05)
    assert region.radius > 0.2


@pytest.mark.parametrize(
    ("text", "radius"),
    [
        ("x' = -2*x + exp(x) - 1", 1.256431),
        ("x+ = 2*x - 3*sat(0.5*x, 0.5)", 1.5),
        ("x' = 1 - sqrt(1 + x)", 1),
    ],
)
def test_one_state_is_proved_to_its_true_limit_and_no_further(text, radius):
    region = region_of(written(text), effort=3)
    assert 0.96 * radius < region.radius < radius
    assert not qb.verify(grown(region, 1.001 * radius / region.radius))


def test_a_forged_certificate_fails(tmp_path):
    region = region_of(written("a' = w; w' = -sin(a) - w + 0.2*w*tanh(a) + a^2*exp(a)/9"))
    qb.save(tmp_path / "region.h5", region)
    report = qb.verify(qb.load(tmp_path / "region.h5"), exact=True)
    assert report and "assumed" not in {one.method for one in report.conditions}
    data = region.certificate.data
    for wrong in (
        forged(region, bends=data["bends"] + 5),
        forged(region, bends=data["bends"][1:]),
        forged(region, balances=-data["balances"]),
        forged(region, balances=1e4 * data["balances"]),
        forged(region, kind="global_sector"),
        replace(region, decay=1.5),
        grown(region, 3),
    ):
        assert not qb.verify(wrong)


def test_a_narrow_second_equilibrium_is_not_passed():
    model = written("x' = -x + 2*max(0, 1 - 1e7*abs(x - 0.7))")
    assert 0.5 < region_of(model).radius < 0.7


def test_global_stability_needs_the_whole_line():
    assert qb.best_region(qb.from_equations(SPRING)).globally_stable
    assert not region_of(written(SPRING), bounds={"x": (-9, 9)}).globally_stable
    far = region_of(written("x' = -x + 2*max(x - 1e5, 0)"))
    assert not far.globally_stable and not qb.verify(forged(far, kind="global_sector"))


def test_a_kink_at_the_equilibrium():
    assert region_of(written("x' = y; y' = -x - 0.5*y - 0.8*max(x, 0)")).globally_stable
    with pytest.raises(qb.SolverError, match="kink"):
        region_of(written("x' = y; y' = -x + 0.1*y - 3*max(y, 0)"))


def test_the_options_hold():
    model = written(PENDULUM)
    region = region_of(model, shape={"a": 1, "w": 2}, bounds={"w": (-0.8, 5)}, include=[0.6, 0])
    assert region.contains([0.6, 0]) and region.extent[1, 0] >= -0.8
    assert worst_growth(region) < 0


def test_a_list_with_different_terms():
    models = [written(PENDULUM), written("a' = w; w' = -a - 0.4*w + 0.1*w*tanh(a)")]
    region = region_of(models)
    assert max(worst_growth(region, model=model) for model in models) < 0


def test_a_conserved_sum():
    model = written("a' = exp(b) - 1 - 2*tanh(a); b' = 2*tanh(a) - exp(b) + 1")
    region = region_of(model)
    assert region.contains([0.5, -0.5]) and not region.contains([0.5, 0.4])


def test_certify_keeps_the_shape_of_a_lifted_model():
    P = np.array([[1.0, -0.2], [-0.2, 1.0]])
    region = qb.certify(qb.from_equations("a' = w; w' = -sin(a) - 0.5*w"), P)
    assert region.P / region.P[0, 0] == pytest.approx(P, rel=1e-14)
    assert worst_growth(region) < 0 < worst_growth(region, 1.3)
    with pytest.raises(qb.InfeasibleError, match="does not decrease"):
        qb.certify(written(PENDULUM), np.diag([1.0, 9.0]))


@pytest.mark.parametrize("outputs", [None, ["T"]])
def test_a_reactor_is_held_at_its_unstable_state(reactor, outputs):
    design = qb.best_feedback(reactor, input_limit=50, outputs=outputs)
    assert design.input_peak <= 50 and design.extent[1, 1] > design.center[1] + 2
    assert worst_growth(design) < 0


def test_an_input_that_multiplies_a_function_in_a_map():
    model = written("input u; x+ = x + 0.1*y; y+ = y + 0.1*(sin(x) + u*cos(x) + 0.2*u^2)")
    design = qb.best_feedback(model, input_limit=2)
    assert design.radius > 0.3 and worst_growth(design) < 0
    assert worst_growth(qb.certify(model, design.P, design.K)) < 0


def test_forcing_is_borne_up_to_the_fold():
    trap, fold = qb.max_forcing(written("x' = -2*x + exp(x) - 1")), 2 * np.log(2) - 1
    assert 0.9 * fold < trap.amplitude < fold
    assert not qb.verify(replace(trap, amplitude=1.001 * fold))
    forced = qb.trapping_region(trap.system, forcing=[0.1])
    assert 0.106 < forced.radius < 0.16 and 2 <= forced.width < 1.2 / forced.radius
    assert not qb.verify(replace(forced, width=20))


def test_bounded_terms_trap_every_state():
    trap = qb.trapping_region(written("x' = -x + 3*tanh(x)"))
    assert trap.width == np.inf and 2.985 < trap.radius < 3.05
    assert not qb.verify(replace(trap, P=[[8.8]]))
    with pytest.raises(qb.SolverError, match="not quadratic"):
        qb.trapping_region(written("x' = x - x^3"))
