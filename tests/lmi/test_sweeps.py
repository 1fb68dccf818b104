import csv
import multiprocessing
import os
import threading
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info

import qbtoolbox as qb
from qbtoolbox._util import progress
from qbtoolbox._util.silence import silenced
from qbtoolbox._util.threads import available_threads
from qbtoolbox.lmi import sweeps as sweeping
from qbtoolbox.lmi.optimiser import Optimiser
from tests.helpers import boundary_points

TWO = qb.models.two_state()


def assert_sweeps_on(executor):
    sweep = qb.sweep(TWO, [0.8, 2.0, 0.3], executor=executor)
    assert [point.status for point in sweep.points] == ["solved", "infeasible", "solved"]
    traces = [region.trace if region else 0 for region in sweep.regions]
    assert traces == pytest.approx([2.98509, 0, 8.33465], rel=1e-5)
    assert sweep.best.eps == 0.3 and sweep.union.contains([0, 1.5])
    family = qb.sweep_family(
        lambda k: qb.models.stacked(TWO, k), [1, 2], executor=executor, eps=0.3
    )
    assert family.regions[1].trace == pytest.approx(2 * 8.33465, rel=1e-5)


def test_in_this_process():
    assert_sweeps_on(None)


def test_on_threads():
    with ThreadPoolExecutor(2) as pool:
        assert_sweeps_on(pool)


def test_on_a_process_pool():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert_sweeps_on(pool)


def test_on_a_local_dask_cluster():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=1, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert_sweeps_on(client.get_executor())
        assert_sweeps_on(client)


def test_the_papers_areas(paper_sweep):
    assert paper_sweep.best is paper_sweep.regions[7]
    assert np.pi * paper_sweep.best.mean_radius**2 == pytest.approx(12.8339, abs=2e-4)
    assert paper_sweep.union.area() == pytest.approx(15.980, abs=1e-3)


def test_a_union_gives_the_gain_for_a_state():
    system = qb.models.three_state()
    sweep = qb.sweep(system, [0.5, 2.5, 10], control=True)
    starts = 0.999 * boundary_points(sweep.regions[2], 50)
    x0 = starts[~sweep.best.contains(starts)][0]
    assert sweep.union.region_at(x0).contains(x0)
    assert qb.simulate(system, x0, K=sweep.union.gain(x0)).outcome == "converged"
    with pytest.raises(qb.InputError, match="outside the union"):
        sweep.union.gain([100, 0, 0])


def test_a_family_keeps_its_unstable_members_and_has_no_union():
    family = qb.sweep_family(lambda a: qb.QBSystem(a, 1), [-2, 1], name="a")
    assert [row["status"] for row in family.table()] == ["solved", "infeasible"]
    with pytest.raises(qb.InputError, match="different systems"):
        _ = family.union


def test_an_interrupted_sweep_keeps_what_it_finished(monkeypatch):
    solve = sweeping._solve

    def interrupted(task):
        if task[0] == 0.5:
            raise KeyboardInterrupt
        return solve(task)

    monkeypatch.setattr(sweeping, "_solve", interrupted)
    with pytest.warns(qb.QBWarning, match="interrupted"):
        sweep = qb.sweep(TWO, [0.3, 0.5, 0.7])
    assert sweep.interrupted and sweep.best.eps == 0.3
    assert [point.status for point in sweep.points] == ["solved", "pending", "pending"]


def statuses(sweep):
    return [point.status for point in sweep.points]


def test_threads_leave_the_warning_filters_as_they_were():
    qb.estimate_roa(TWO, 0.3)
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        qb.sweep(TWO, np.linspace(0.05, 0.7, 12), executor=pool)
    assert warnings.filters == before


def test_silence_is_for_the_own_thread_only():
    with ThreadPoolExecutor(1) as pool, pytest.warns(UserWarning) as told, silenced():
        warnings.warn("own", stacklevel=1)
        pool.submit(warnings.warn, "other").result()
    assert [str(warning.message) for warning in told] == ["other"]


def test_an_executor_that_is_shut_down_meanwhile_ends_the_sweep():
    release = threading.Event()

    class Closing(ThreadPoolExecutor):
        def submit(self, function, task):
            future = super().submit(function, task)
            if task[0] == 0.5:
                self.shutdown(wait=False, cancel_futures=True)
                release.set()
            return future

    with Closing(1) as pool, pytest.warns(qb.QBWarning) as told:
        ThreadPoolExecutor.submit(pool, release.wait)
        sweep = qb.sweep(TWO, [0.3, 0.5, 0.7], executor=pool)
    assert statuses(sweep) == ["pending", "pending", "failed"]
    assert "cancelled" in str(told[0].message) and "shutdown" in sweep.points[2].message


def test_a_broken_process_pool_gives_failed_points():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        pool.submit(os._exit, 1).exception()
        sweep = qb.sweep(TWO, [0.3, 0.5], executor=pool)
    assert statuses(sweep) == ["failed"] * 2 and "BrokenProcessPool" in sweep.points[0].message


def test_any_error_at_one_point_costs_only_that_point(monkeypatch):
    region = Optimiser.region
    monkeypatch.setattr(Optimiser, "region", lambda self, eps: region(self, 0.03 / (eps - 0.2)))
    assert statuses(qb.sweep(TWO, [0.2, 0.3])) == ["failed", "solved"]
    family = qb.sweep_family(lambda a: qb.QBSystem(-1 / a, 1), [0, 1], eps=0.3)
    assert statuses(family) == ["failed", "solved"] and "ZeroDivision" in family.points[0].message
    with pytest.raises(qb.InputError, match="Expected a QBSystem"):
        qb.sweep_family(lambda a: a, [0, 1])


def test_a_worker_keeps_to_one_core(monkeypatch):
    seen, best = set(), Optimiser._best

    def watched(*arguments):
        pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
        seen.update([available_threads()], (pool["num_threads"] for pool in pools))
        return best(*arguments)

    monkeypatch.setattr(Optimiser, "_best", watched)
    with ThreadPoolExecutor(1) as pool:
        qb.sweep(TWO, [0.3], executor=pool)
    assert seen == {1}


def test_progress_is_shown_on_request(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_DELAY", 0)
    qb.sweep(TWO, [0.3])
    assert capsys.readouterr().err == ""
    qb.sweep(TWO, [0.3], progress=True)
    assert "sweep over eps" in capsys.readouterr().err


def test_the_table_as_csv_keeps_text_as_text(tmp_path):
    family = qb.sweep_family(lambda a: qb.QBSystem(a, 1), [-2, 1], name="=1+1, é")
    family.to_csv(tmp_path / "table.csv")
    with (tmp_path / "table.csv").open(encoding="utf-8") as file:
        solved, infeasible = csv.DictReader(file)
    assert float(solved["'=1+1, é"]) == -2 and float(solved["radius"]) == family.best.radius
    assert infeasible["radius"] == "" and "not Hurwitz" in infeasible["message"]


@pytest.mark.parametrize(
    ("values", "options"),
    [([], {}), ([0.3, -1], {}), ([0.3], {"input_limit": 1}), ([0.3], {"executor": 4})],
)
def test_bad_requests(values, options):
    with pytest.raises(qb.InputError):
        qb.sweep(TWO, values, **options)
