"""The check by boxes, on certificates written by hand, where the truth is known."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

import qbtoolbox as qb
from qbtoolbox.linalg.affine import Affine
from qbtoolbox.linalg.intervals import Interval
from qbtoolbox.linalg.polynomial import Polynomial, powers
from qbtoolbox.proof import boxes
from qbtoolbox.proof.statement import Certificate


def disc(text, radius, box=2.0, **fields):
    """The claim that x^2 + y^2 <= radius^2 returns, within a square about the equilibrium."""
    model, *others = map(qb.from_equations, [text] if isinstance(text, str) else text)
    n = model.n
    data = {
        "powers": 2 * np.eye(n),
        "coefficients": np.full(n, box**2),
        "level": [radius**2],
        "box": model.center[:, None] + [-box, box],
    }
    return qb.Region(model, None, certificate=Certificate("boxes", data), others=others, **fields)


def altered(region, **data):
    return replace(region, certificate=Certificate("boxes", {**region.certificate.data, **data}))


def failure(region):
    report = qb.verify(region)
    assert not report
    return report.conditions[-1].name


def test_enclosures_hold_the_exact_value_gradient_and_rate():
    rng, exponents = np.random.default_rng(0), powers(2, 8)
    V = Polynomial(2, 8, rng.normal(size=len(exponents)) * 1e3)
    radii = np.geomspace(1e-17, 0.5, 24)[:, None]
    box = Interval.around(rng.uniform(-1, 1, (24, 2)), radii)
    z = Affine.of_box(box)
    value, gradient = V.enclose(z, 1)
    rate, after = gradient.dot(z * z[:, ::-1]), V.enclose(z * z[:, ::-1])[0]

    def exact(x, y, dx=0, dy=0):
        terms = zip(V.coefficients, exponents.tolist(), strict=True)
        return sum(
            Fraction(c) * i**dx * j**dy * x ** max(i - dx, 0) * y ** max(j - dy, 0)
            for c, (i, j) in terms
        )

    for row in range(24):
        e = [Fraction(t) for t in rng.choice([-1, 1, 0.3, 0], 2)]
        x, y = (Fraction(z.center[row, i]) + Fraction(z.slopes[row, i, i]) * e[i] for i in (0, 1))
        if not all(box.low[row, i] <= t <= box.high[row, i] for i, t in enumerate((x, y))):
            continue
        slopes = exact(x, y, dx=1), exact(x, y, dy=1)
        truths = [exact(x, y)], slopes, [sum(slopes) * x * y], [exact(x * y, x * y)]
        for found, truth in zip((value, gradient, rate, after), truths, strict=True):
            form = found.affine[row]
            for d, wanted in enumerate(truth):
                line = sum(Fraction(s) * t for s, t in zip(form.slopes[d], e, strict=True))
                assert abs(Fraction(form.center[d]) + line - wanted) <= form.error[d]
    assert value.affine.error[:12].max() < 1e-8


def test_a_true_claim_is_proved_and_its_conditions_are_bounded():
    region = disc("x' = -x + x*(x^2 + y^2) - y; y' = -y + y*(x^2 + y^2) + x", 0.99)
    report = qb.verify(region, exact=True)
    assert report and {condition.method for condition in report.conditions[-3:]} == {"bounded"}
    assert 0.989 < region.radius <= 0.99 <= region.extent.max() < 0.991
    assert region.mean_radius == pytest.approx(0.99, rel=2e-3)
    assert qb.basin_share(region) == pytest.approx(0.98, abs=5e-3)
    # The unit circle is a limit cycle.
    assert "not so at" in failure(altered(region, level=[1.01]))


@pytest.mark.parametrize(
    ("text", "safe"),
    [
        # Two more equilibria, 1e-4 apart, at x = 0.7, y = 0.
        ("x' = -x + 1.5*x*exp(-((x - 0.7)^2 + y^2)/8e-5^2); y' = -y", 0.69),
        # A limit cycle and its twin, with V falling on both sides of the pair.
        ("r = x^2 + y^2; g = (r - 0.49)*(r - 0.4901); x' = -g*x - y; y' = -g*y + x", 0.68),
        # A pole, beyond which V falls again.
        ("x' = -x/(x + y - 1)^2; y' = -y", 0.7),
        # V falls everywhere, but f is not Lipschitz.
        ("x' = -x*(1 + sqrt(abs(x - y - 1))); y' = -y", 0.7),
        ("x' = -x*(2 + sign(x - 0.7)); y' = -y", 0.69),
        ("x+ = x^2; y+ = y/2 + 2*x^3; guess 0, 0", 0.5),
    ],
)
def test_what_lies_inside_the_level_set_is_found(text, safe, monkeypatch):
    monkeypatch.setattr(boxes, "MAX_BOXES", 40_000)
    region = disc(text + "; guess 0, 0" * ("guess" not in text), safe)
    assert qb.verify(region)
    assert "in the rest of the region" in failure(altered(region, level=[0.81]))


def test_a_wall_inside_the_level_needs_the_flow_to_enter():
    assert qb.verify(disc("x' = -x + 0.9*y; y' = -y", 3, box=1.0))
    assert "not so at x = " in failure(disc("x' = -x + 1.1*y; y' = -y", 3, box=1.0))
    assert qb.verify(disc("x+ = 0.6*x + 0.35*y; y+ = y/4", 3, box=1.0))
    assert not qb.verify(disc("x+ = 0.6*x + 0.45*y; y+ = y/4", 3, box=1.0))


def test_the_box_is_part_of_the_set():
    region = disc("x' = -x; y' = -y", 3, box=1.0)
    assert region.contains([[1, 1], [1.001, 0]]).tolist() == [True, False]
    assert region.level([1.001, 0]) > 1 and 0.999 < region.radius <= 1
    assert qb.verify(replace(region, bounds=[(-1, 1), (-np.inf, 5)]))
    assert "bounds" in failure(replace(region, bounds=[(-1, 0.999), (-1, 1)]))


@pytest.mark.parametrize(
    ("text", "decay"), [("x' = -x + x^2", 1.0), ("x+ = x/4 + x^2/2", np.log(4))]
)
def test_the_rate_of_decay_is_proved_up_to_the_edge(text, decay):
    assert qb.verify(disc(text, 0.5, decay=0.99 * decay))
    assert "in the rest" in failure(disc(text, 0.5, decay=1.01 * decay))
    assert "core" in failure(disc(text, 0.01, decay=2.01 * decay))


def test_the_core_takes_two_means_of_the_hessian_for_a_decay():
    """V = z^2 - z^4 / 2 is convex up to z = 0.57, but falls at this rate only up to z = 0.3."""
    region = altered(
        disc("x' = -x", 1, box=1.0, decay=1.9), powers=[[2], [4]], coefficients=[1, -0.5]
    )
    assert qb.verify(altered(region, level=[0.08]))
    assert "not so at" in failure(altered(region, level=[0.2]))


def test_a_box_as_small_as_the_rounding_of_its_centre_fails():
    assert not qb.verify(disc("x' = 1e9 + 1/3 - x; guess 1e9", 1e-7, box=1.3e-7))
    assert not qb.verify(altered(disc("x' = -x", 1), box=[[-1.7e308, 1.7e308]]))


def test_every_system_of_a_list_counts():
    texts = ["x' = -x + x^2", "x' = -x - 2*x^2"]
    assert qb.verify(disc(texts, 0.49)) and not qb.verify(disc(texts, 0.51))
    assert "mixtures" in failure(disc(["x+ = x/2", "x+ = x/3"], 0.1))


def test_the_proof_is_about_the_true_equilibrium():
    """Floats are 1e-7 apart here, so V itself rises between the centre and the equilibrium."""
    region = disc("x' = 1e9 + 1/3 - x; guess 1e9", 1e-2, box=2e-2)
    assert qb.verify(region)
    unstable = disc("x' = (x - 1e9 - 1/3)/1e3; guess 1e9", 1e-3, box=2e-3)
    assert "core" in failure(unstable)


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        ({"coefficients": [4, -4]}, "core"),
        ({"coefficients": [4, 1e200]}, "core"),
        ({"powers": [[2, 0], [0, 2], [4, 0]], "coefficients": [4, 4, -30]}, "in the rest"),
        ({"powers": [[2, 0], [0, 16]]}, "degree 2 to 14"),
        ({"powers": [[2, 0], [0, 1]]}, "degree 2 to 14"),
        ({"powers": [[2, 0], [0, 2.5]]}, "degree 2 to 14"),
        ({"powers": [[2, 0], [4, 0]]}, "as many states as are free"),
        ({"powers": [[2, 2], [2, 2]]}, "once"),
        ({"box": [[0.1, 4.1], [-2, 2]]}, "inside the box"),
        ({"level": [-1]}, "positive"),
        ({"coefficients": [4]}, "well-formed"),
    ],
)
def test_a_forged_certificate_fails(data, reason):
    region = disc("x' = -x + x^2; y' = -y", 0.9)
    assert reason in failure(altered(region, **data))


def test_the_limit_on_boxes_gives_a_clear_answer(monkeypatch):
    region = disc("x' = -x + x*(x^2 + y^2); y' = -y + y*(x^2 + y^2)", 1 - 2e-6)
    monkeypatch.setattr(boxes, "MAX_BOXES", 5000)
    assert "undecided near x = " in failure(region) and "5,000 boxes" in failure(region)
