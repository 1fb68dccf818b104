from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.path import Path

import qbtoolbox as qb
from qbtoolbox.models.invariants import with_declared
from qbtoolbox.proof.statement import Certificate
from qbtoolbox.systems.system import altered


@pytest.fixture
def ax():
    figure = Figure()
    yield figure.subplots()
    figure.draw_without_rendering()


def curve(ax, label):
    (line,) = (line for line in ax.lines if line.get_label() == label)
    return line.get_xydata()


def test_a_slice_lies_on_the_boundary_around_the_users_equilibrium(ax):
    P = np.array([[4, 1, 1], [1, 2, 1], [1, 1, 3]])
    region = qb.Region(qb.QBSystem(-np.eye(3), center=[5, 6, 7]), P)
    assert qb.plots.cross_section(region, (2, 0), ax) is ax
    third, first = curve(ax, "paper's LMI").T
    np.testing.assert_allclose(region.level(np.column_stack([first, 0 * first + 6, third])), 1)
    assert "Slice" in ax.get_title() and ax.get_xlabel() == "$x_{3}$"


def test_a_projection_reaches_the_extremes(ax, three_state_region):
    qb.plots.projection(three_state_region, (1, 2), ax)
    extremes = np.sqrt(np.diag(three_state_region.P))[1:]
    np.testing.assert_allclose(curve(ax, "paper's LMI").max(axis=0), extremes, rtol=1e-4)
    assert "Projection" in ax.get_title()


def test_the_portrait_outlines_the_union(ax, paper_sweep):
    qb.plots.phase_portrait(paper_sweep, ax)
    edge, union = curve(ax, "union"), paper_sweep.union
    assert union.contains(0.999 * edge).all() and not union.contains(1.001 * edge).any()


def test_sizes_mark_infeasible_points_and_keep_labels_as_text(ax):
    sweep = qb.sweep(qb.models.two_state(), [2.0, 0.3])
    qb.plots.sizes(sweep, "radius", ax, label=r"$\oops$")
    assert ax.lines[0].get_xydata()[0].tolist() == [0.3, sweep.best.radius]
    assert curve(ax, "infeasible")[:, 0] == [2.0]


def test_signals_of_a_trajectory(three_state_region):
    region = three_state_region
    run = qb.simulate(region.system, [0.5, 0, 0], K=region.K)
    states, inputs = qb.plots.states(run), qb.plots.inputs([run], region=region)
    energy = qb.plots.lyapunov(run, region)
    np.testing.assert_allclose(curve(states, "$x_{2}$")[:, 1], run.x[:, 1])
    np.testing.assert_allclose(curve(inputs, "$u_{2}$")[:, 1], run.x @ region.K[1], atol=1e-12)
    np.testing.assert_allclose(energy.lines[0].get_ydata(), region.level(run.x))
    plt.close("all")


def test_bad_requests(ax, three_state_region):
    with pytest.raises(qb.InputError, match="two states"):
        qb.plots.phase_portrait(three_state_region, ax)
    with pytest.raises(qb.InputError, match="from 0 to 2"):
        qb.plots.cross_section(three_state_region, (1, 3), ax)


def claimed(model, P, **data):
    """A region need not be proved to be drawn."""
    return qb.Region(model, None, certificate=Certificate("level", {"ellipsoid": P, **data}))


def test_a_lifted_edge_is_the_true_curve_with_its_islands(ax):
    model = qb.from_equations("x' = -x + x^3\ny' = -y")
    x, square, y = (model.lifted.names.index(name) for name in ("x", "x^2", "y"))
    rows = np.zeros((3, 3))  # V = 16 (x - x^2)^2 * 4 + x^2 / 4 + y^2, which is small near 0 and 1
    rows[0, [x, square]], rows[1, x], rows[2, y] = (8, -8), 0.5, 1
    region = claimed(model, np.linalg.inv(rows.T @ rows))
    qb.plots.phase_portrait(region, ax)
    edges = [line.get_xydata() for line in ax.lines if len(line.get_xdata()) > 1]
    assert sorted(round(edge[:, 0].mean()) for edge in edges) == [0, 1]
    np.testing.assert_allclose(region.level(np.vstack(edges)), 1, atol=0.02)


def test_a_region_that_wraps_round_an_angle_is_drawn_for_one_period(ax):
    region = claimed(qb.from_equations("a' = w\nw' = -sin(a) - w"), 9 * np.eye(3))
    qb.plots.cross_section(region, ("a", "w"), ax)
    edge = curve(ax, "enlarged")
    assert np.abs(edge[:, 0]).max() == pytest.approx(np.pi, rel=0.01)
    assert region.level(edge).max() < 1.01 and ax.get_xlabel() == "a, modulo 2π"


@pytest.mark.parametrize("units", [[1, 1, 1], [1e-6, 1, 1e7]])
def test_a_quartic_shadow_covers_the_region_and_no_more(ax, units):
    factor = np.random.default_rng(1).standard_normal((9, 9))
    system = qb.QBSystem(-np.eye(3))
    region = claimed(system, factor @ factor.T + np.eye(9), basis=np.diag(1 / np.array(units)))
    qb.plots.projection(region, (2, 0), ax)
    shadow = curve(ax, "enlarged, degree 4") / np.array(units)[[2, 0]]
    edge = (region.set.edge / units)[:, [2, 0]]
    assert Path(1.02 * shadow).contains_points(edge).all()
    assert np.ptp(shadow, axis=0) == pytest.approx(np.ptp(edge, axis=0), rel=0.02)


def test_a_slice_under_a_conservation_law_lies_on_its_surface(ax):
    A = np.ones((4, 4)) - 4 * np.eye(4)
    system = with_declared(qb.QBSystem(A, center=[1, 2, 3, 4]), [[1, 1, 1, 1]])
    region = qb.Region(system, np.diag([1.0, 2, 3, 4]))
    qb.plots.cross_section(region, (0, 1), ax)
    edge = 0.999 * (curve(ax, "paper's LMI") - [1, 2])
    states = system.center + np.column_stack([edge, 0 * edge[:, 0], -edge.sum(axis=1)])
    assert region.contains(states).all() and region.level(states).min() > 0.99
    assert "$x_{4}$ set by the constraints" in ax.get_title()


def test_only_states_on_a_curved_surface_are_drawn(ax):
    text = "s' = c*w\nc' = -s*w\nw' = -s - w\nguess c = 1\nconstraint s^2 + c^2 = 1"
    qb.plots.cross_section(qb.Region(qb.from_equations(text), np.eye(3) / 4), ("s", "c"), ax)
    points = ax.lines[0].get_xydata()
    np.testing.assert_allclose(np.linalg.norm(points, axis=1), 1)
    assert np.linalg.norm(points - [0, 1], axis=1).max() == pytest.approx(0.5, rel=1e-3)
    assert "Projection" in ax.get_title()


def test_legends_tell_results_apart_and_names_stay_text(ax, two_state_region):
    system = altered(two_state_region.system, names=[r"$\oops$", "_b"])
    paper = replace(two_state_region, system=system)
    enlarged = replace(paper, certificate=Certificate("level"))
    qb.plots.phase_portrait([paper, enlarged, replace(enlarged, solver=None)], ax)
    lines, labels = ax.get_legend_handles_labels()
    assert labels == ["paper's LMI", "enlarged", "best region"]
    assert len({line.get_color() for line in lines}) == 3 and ax.get_xlabel() == r"\$\oops\$"
    signals = qb.plots.states(qb.simulate(paper, [1, 1]), ax.figure.add_subplot())
    assert [label.strip() for label in signals.get_legend_handles_labels()[1]][1] == "_b"


@pytest.mark.parametrize("draw", ["phase_portrait", "cross_section", "projection"])
def test_one_state_is_an_interval(ax, draw):
    getattr(qb.plots, draw)(qb.Region(qb.QBSystem(-1, 1, center=[5]), [[0.25]]), ax=ax)
    assert curve(ax, "paper's LMI")[:, 0] == pytest.approx([4.5, 5.5])


def test_a_small_state_is_magnified_and_the_legend_says_so(ax):
    run = qb.simulate(qb.QBSystem(-np.eye(2)), [5.0, 2e-6])
    qb.plots.states(run, ax)
    assert curve(ax, r"$x_{2}$ $\times\ 10^{6}$")[0, 1] == pytest.approx(2)


def test_an_observers_estimate_limits_and_falling_v():
    plant = qb.QBSystem([[0, 1], [1, 0]], [[0, 0, 0, 0], [1, 0, 0, 0]], [0, 1])
    design = qb.best_feedback(plant, input_limit=2, outputs=[[1, 0]], time_limit=0.3)
    run = qb.simulate(design, design.set.edge[0], 5.0)
    portrait, states, inputs, energy = Figure().subplots(4)
    assert design.level(
        curve(qb.plots.phase_portrait(design, portrait), "orbits from the edge")[0]
    ) == pytest.approx(1)
    np.testing.assert_array_equal(
        qb.plots.states(run, states).lines[3].get_ydata(), run.estimate[:, 1]
    )
    assert qb.plots.inputs(run, inputs, region=design).lines[2].get_ydata() == [2, 2]
    V = qb.plots.lyapunov(run, design, energy).lines[0].get_ydata()
    assert V[0] == pytest.approx(1) and np.all(np.diff(V) < 1e-9)


@pytest.mark.parametrize(
    ("width", "outer"),
    [(2, "states proved to get there"), (1e4, "1e+04 times as wide"), (np.inf, "every state")],
)
def test_a_trap_is_drawn_over_its_attractor(ax, width, outer):
    lorenz = qb.from_equations("x' = 10*(y - x)\ny' = 28*x - y - x*z\nz' = x*y - 8/3*z")
    qb.plots.trap(qb.Trap(lorenz, [0, 0, 38], 1600 * np.eye(3), width), ("x", "z"), ax)
    assert outer in ax.get_legend_handles_labels()[1][1]
    assert np.ptp(curve(ax, "inner: where states end up"), axis=0) == pytest.approx([80, 80])
    late = curve(ax, "a simulation")[-1000:, 0]
    assert late.min() < -10 and late.max() > 10 and 80 < np.ptp(ax.get_xlim()) < 250


def test_a_union_of_curved_regions_keeps_their_true_edges(ax):
    region = qb.best_region(
        qb.from_equations("x' = -x + x^3\ny' = -y + x"), degree=2, time_limit=0.1
    )
    qb.plots.cross_section(qb.Union([region]), ax=ax)
    np.testing.assert_allclose(region.level(curve(ax, "best region")), 1, atol=0.02)
