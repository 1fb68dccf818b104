import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure

import qbtoolbox as qb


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
