"""No statement rests on a small residual: each case has a value that is known by hand."""

import importlib
import pickle
from dataclasses import replace
from fractions import Fraction

import h5py
import numpy as np
import pytest

import qbtoolbox as qb
from qbtoolbox.linalg import krawczyk
from qbtoolbox.linalg.intervals import Interval
from qbtoolbox.models.equations import range_ends
from qbtoolbox.models.invariants import with_first_integrals
from qbtoolbox.proof import equilibrium
from qbtoolbox.proof.statement import Certificate
from qbtoolbox.search import schedule
from qbtoolbox.systems import equilibria
from tests.helpers import ROOT


@pytest.fixture(autouse=True)
def short_searches(monkeypatch):
    monkeypatch.setattr(schedule, "evaluations", lambda loop: 20)
    monkeypatch.setattr(equilibria, "_MOST_STARTS", 2)
    monkeypatch.setattr(equilibria, "_FLOW_STEPS", 200)


def region_of(text, **options):
    return qb.best_region(qb.from_equations(text), degree=2, **options)


def methods(region):
    report = qb.verify(region, exact=True)
    assert report
    return {condition.method for condition in report.conditions}


def edited(item, path, **edits):
    qb.save(path, item)
    with h5py.File(path, "r+") as file:
        for name, edit in edits.items():
            name = name.replace("__", "/")
            file[name] = edit(file.pop(name)[()])
    return path


# ---- The equilibrium


@pytest.mark.parametrize(("square", "found"), [(2.0, True), (-1e-30, False)])
def test_krawczyk_encloses_a_root_and_invents_none(square, found):
    x = Interval.of([abs(square) ** 0.5])
    step = krawczyk.root(x * x - square, lambda r: (Interval.around(x.mid, r) * 2).reshape(1, 1))
    assert (step is not None) == found
    if found:
        low, high = (Fraction(x.mid[0]) + Fraction(end[0]) for end in (step.low, step.high))
        assert low**2 <= 2 <= high**2 and high - low < 1e-15


@pytest.mark.parametrize(
    "make",
    [
        lambda: qb.from_equations("guess 1, 0; x' = 2 - x^2; y' = 1e-9*(1e9*x - y)"),
        lambda: qb.from_matrices(
            [[0, 0], [1, -1e-9]], [[-1, 0, 0, 0], [0] * 4], constant=[2, 0], guess=[1, 0]
        ),
    ],
)
def test_the_true_equilibrium_is_in_a_box_of_a_few_ulps(make):
    box = equilibrium.enclose(make())
    assert Fraction(box.low[0]) ** 2 < 2 < Fraction(box.high[0]) ** 2
    assert np.all(box.radius < 1e-15 * box.mid)


@pytest.mark.parametrize(
    "text", ["x' = y - x + 1; y' = x - y", "x' = (x - 1/7)^2 + 1e-30", "x' = (x - exp(1))^2"]
)
def test_a_point_that_is_only_nearly_at_rest_is_refused(text):
    with pytest.raises(qb.InputError, match="No equilibrium"):
        qb.from_equations(text)


def test_a_double_root_is_found_exactly_and_is_marginal():
    model = qb.from_equations("x' = (x - 0.1)^2")
    assert (model.center.tolist(), model.A.tolist()) == ([0.1], [[0]])
    with pytest.raises(qb.InfeasibleError, match="marginal"):
        qb.best_region(model)


@pytest.mark.parametrize("term", ["sign(x)", "sqrt(x)"])
def test_a_term_with_no_slope_is_named_as_the_cause(term):
    with pytest.raises(qb.InputError, match="no derivative at the equilibrium"):
        region_of(f"x' = -x - {term}")


def test_a_shift_is_to_an_equilibrium_or_is_refused():
    with pytest.raises(qb.InputError, match=r"one is \[0, 0\]"):
        qb.QBSystem([[-1e9, 1e9], [0, -1e-6]]).shifted([1, 1])
    assert qb.QBSystem(1, -3).shifted([0.333333333]).center.tolist() == [1 / 3]


def test_a_region_ends_short_of_the_true_second_root():
    """The floats near 1e8 are 1.5e-8 apart, and the centre is 4e-9 below the equilibrium."""
    region = region_of("guess 1e8; d = x - 1e8 - 4e-9; x' = -d - d^2/1e-6")
    assert region.center == [1e8] and 0.9e-6 < region.radius <= 1e-6 - 4e-9
    region = region_of("guess 1e8; d = x - 1e8 - 4e-9; x' = -d + d^2/1e-6")
    assert 0.9e-6 < region.radius <= 1e-6 + 4e-9


def test_an_integrator_needs_no_isolated_equilibrium_under_feedback():
    model = qb.from_equations("input u; guess 5, 1.7; x' = u; y' = exp(1) - y^2 + u")
    assert qb.verify(qb.best_feedback(model, input_limit=1))
    with pytest.raises(qb.InputError, match="not proved"):
        equilibrium.enclose(model)


@pytest.mark.parametrize(
    ("text", "shared"),
    [
        ("x' = 1e6*(1 - x); y' = 1e9*(x - 1) + 1e-3*(p - y); guess 1, 1", False),
        ("x' = 1e-30*p + 1 - x", False),
        ("a'' = 0.3 - sin(a) - p*a'", True),
        ("guess 1; x' = (p + x)*(2 - x^2)", True),
    ],
)
def test_a_range_shares_its_equilibrium_exactly(text, shared):
    if not shared:
        with pytest.raises(qb.InputError, match="equilibrium moves"):
            range_ends(text, "p", 1, 2)
        return
    found = list(equilibrium.conditions(range_ends(text, "p", 1, 2)[0], False))
    assert all(one.ok and one.method != "assumed" for one in found)


def test_a_list_of_arrays_may_share_it_to_rounding():
    models = [qb.QBSystem(-1, center=[center]) for center in (0.3, 0.1 + 0.2)]
    assert "share their equilibrium" in qb.best_region(models).assumptions[0]
    with pytest.raises(qb.InputError, match="share their equilibrium"):
        qb.best_region([qb.from_equations(f"x' = {c} - x") for c in ("0.3", "0.3 + 1e-30")])


# ---- Laws


@pytest.mark.parametrize("leak", ["1e-8", "1e-40"])
def test_a_leak_of_any_size_is_no_law(leak):
    text = "x' = 1e6*(y - x); y' = 1e6*(x - y) {} " + leak + "*y"
    with pytest.raises((qb.InfeasibleError, qb.SolverError)):
        region_of(text.format("+"))
    assert not with_first_integrals(qb.from_equations(text.format("-")), False).restrictions


def test_a_stable_mode_that_rounding_loses_is_not_called_infeasible():
    lost = qb.from_equations("x' = y - x; y' = x - y - 1e-30*y")
    for method in qb.best_region, qb.estimate_roa, qb.find_escape:
        with pytest.raises(qb.SolverError, match="Rounding leaves"):
            method(lost)
    for text in "x' = exp(x) - 1 - x - 1e-18*x", "x+ = x - 1e-17*x + x^2":
        with pytest.raises(qb.SolverError, match="Rounding leaves"):
            region_of(text)
    for text in "x'' = -9.81*x", "x' = 0.1*(y - x); y' = 0.3*(x - y)":
        with pytest.raises(qb.InfeasibleError):
            qb.estimate_roa(qb.from_equations(text))


def test_nor_is_a_flow_whose_damping_rounding_loses():
    def flow(damping):
        return qb.from_matrices([[-damping, 1], [-1, 0]], None, E=[[2, 1], [1, 1]])

    with pytest.raises(qb.SolverError):
        qb.best_region(flow(1e-30))
    with pytest.raises(qb.InfeasibleError):
        qb.best_region(flow(-1e-6))


def test_a_flow_that_no_input_can_hold_is_told_so():
    with pytest.raises(qb.InfeasibleError, match="not stabilisable"):
        qb.best_feedback(qb.from_matrices(np.eye(2), None, B=[[0], [1]], E=2 * np.eye(2)))


@pytest.mark.parametrize(
    ("text", "law"),
    [
        ("x' = 0.1*(y - x); y' = 0.3*(x - y)", "x + 0.3333333333333333*y = 0"),
        ("x' = sqrt(3)*(y - x); y' = 2*sin(pi/3)*(x - y)", "x + y = 0"),
        ("x' = pi*(y - x); y' = (x - y)/(1 + pi)", "x + 13.01119705467915*y = 0"),
        (
            "guess 1.69e6, 1.69e8; r = 0.007*(x - 1.69e6) - 0.014*(y - 1.69e8); x' = r; y' = r",
            "x - y = -1.6731e+08",
        ),
        ("input q = 0.1; guess 1, 0.9; x' = y - x + q; y' = x - y - 0.1", "x + y = 1.9"),
    ],
)
def test_typed_laws_need_no_assumption(text, law):
    region = region_of(text)
    assert region.globally_stable and region.system.restrictions == (law,)
    assert region.assumptions == () and "assumed" not in methods(region)


def test_a_law_of_arrays_is_exact_or_assumed_or_none(tmp_path):
    def system(last):
        return qb.QBSystem([[-0.3, 0.5, 0.0], [0.1, -0.5, 1.0], [last, 0.0, -1.0]])

    assert methods(qb.best_region(system(0.3 - 0.1))) == {"exact"}
    region = qb.best_region(system(0.2))
    qb.save(tmp_path / "region.mat", region)
    (assumed,) = qb.load(tmp_path / "region.mat").assumptions
    assert "x1 + x2 + x3 = 0" in assumed and assumed in qb.verify(region, exact=True).message
    with pytest.raises((qb.InfeasibleError, qb.SolverError)):
        qb.best_region(system(0.2 + 1e-14))


@pytest.mark.parametrize("slope", ["0.33333333333", "(1/3 + 1e-30)"])
def test_nearly_dependent_constraints_are_refused(slope):
    with pytest.raises(qb.InputError, match="does not follow"):
        qb.from_equations(f"x' = -x; y' = 2*y; constraint y = x/3; constraint y = {slope}*x")


def test_only_rounding_is_on_a_surface_and_a_note_says_if_it_repels():
    region = region_of("x' = -x; y' = y - 2*x; constraint y = x")
    assert region.contains([[0.3, 0.1 + 0.2], [1, 1 + 1e-14]]).tolist() == [True, False]
    assert "repels" in region.notes[0]
    assert "repels" not in region_of("x' = -x; y' = x - 2*y; constraint y = x").notes[0]


@pytest.mark.parametrize(
    ("gain", "everywhere"), [("0.1", True), ("sqrt(2)", True), ("0.1 + 1e-30*x", False)]
)
def test_global_stability_is_of_the_true_quadratic_term(gain, everywhere):
    model = qb.from_equations(f"x' = -x + ({gain})*y^2; y' = -y - 0.3*x*y")
    assert qb.best_region(model, degree=2).globally_stable == everywhere


def test_a_term_that_the_floats_lose_still_counts():
    model = qb.from_equations("x' = -x + (1 + 1e-30)*y^2 + x*y; y' = -y - x*y - (1 + 1e-25)*x^2")
    claim = qb.Region(model, np.eye(2), certificate=Certificate("global"))
    assert not qb.verify(claim) and qb.verify(replace(claim, system=qb.QBSystem(model.A, model.H)))


def test_the_source_follows_the_model():
    model = qb.from_equations("input u; x' = y - x + u; y' = x - y - 1e-30*y - u")
    for copy in pickle.loads(pickle.dumps(model)), model.closed_loop([[0, 0]]):
        assert not with_first_integrals(copy, False).restrictions
    assert "rounded" in qb.best_region(qb.models.stacked(model, 1)).assumptions[0]


def test_rational_data_are_checked_exactly_and_others_with_bounds():
    assert methods(region_of("guess 0.1; x' = 0.3*(x - 0.1)*(x - 0.7)")) == {"exact"}
    assert "bounded" in methods(region_of("guess 1; x' = 2 - x^2"))


# ---- Files


def test_a_moved_centre_is_refused(tmp_path):
    region = region_of("x' = y - x; y' = x - y; guess 1, 1")
    with pytest.raises(qb.InputError, match="edited"):
        qb.load(edited(region, tmp_path / "f.h5", center=lambda _: [5.0, 0]))


def test_texts_are_derived_on_loading(tmp_path):
    region = region_of("x' = y - x; y' = x - y; guess 1, 1")
    path = edited(region, tmp_path / "f.h5", constraints__texts=lambda _: "x + y = 3")
    assert qb.load(path).system.restrictions == ("x + y = 2",)
    path = edited(qb.from_equations("x' = -x - y^3; y' = -y"), path, names=lambda _: "y\nx")
    assert qb.load(path).lifted.names == ("y", "x", "x^2")


@pytest.mark.parametrize(("size", "kept"), [(1e-40, True), (1e-3, False)])
def test_a_term_that_is_added_to_a_file_is_bounded(size, kept, tmp_path):
    """size * x^5 is in no lifted equation."""

    def padded(steps):
        k = len(steps)
        powers = [[0, 0, 0], [4, k, k], [4, k + 1, k + 1], [4, k + 2, k], [1, size, 0]]
        return np.vstack([steps, powers, [4, k + 3, k + 4], [2, k - 1, k + 5]])

    region = region_of("x' = -x + x^3")
    path = edited(
        region, tmp_path / "f.h5", equation_steps=padded, equation_outputs=lambda k: k + 7
    )
    if kept:
        assert qb.load(path).contains([0.9])
        return
    with pytest.raises(qb.InputError, match="edited"):
        qb.load(path)


def test_a_pole_that_no_sample_meets_is_seen():
    model = qb.from_equations("x' = -x + x^3")
    padded = qb.from_equations("x' = -x + x^3 + 1e-22*x/((x - 0.5)^2 + 1e-24)").formulas
    claim = replace(qb.best_region(model, degree=2), system=replace(model, equations=padded))
    assert "each function in the equations is a lifted state" in qb.verify(claim).message


def test_a_report_that_the_release_pickled_opens():
    pickled = b"cqbtoolbox.certificates.report\nCondition\n)\x81}(Vname\nVa\nVmargin\nF1\nub."
    condition = pickle.loads(pickled)
    assert (condition.name, condition.ok, condition.method) == ("a", True, "")


def test_the_campaign_sees_a_region_that_is_too_large(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    campaign = importlib.import_module("degenerate_campaign")
    case = campaign.Case(5)
    region = case.solve()
    assert case.holds(region) and not case.holds(replace(region, P=region.P * 100))
    case.hidden.stable = False
    assert case.outcome() == campaign.FALSE


def test_a_stiff_model_whose_power_steps_run_out_of_precision(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    case = importlib.import_module("degenerate_campaign").Case(843)
    assert case.holds(case.solve())


def test_released_files_state_what_they_rest_on():
    folder = ROOT / "tests" / "io" / "released"
    assert "rounded" in qb.load(folder / "2" / "lifted.mat").assumptions[0]
    assert qb.load(folder / "2" / "quartic.mat").assumptions == ()
