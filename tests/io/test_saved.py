from dataclasses import replace

import h5py
import numpy as np
import pytest
import scipy.sparse as sp

import qbtoolbox as qb
from qbtoolbox.io import formats
from tests.helpers import ROOT, assert_same_system, euler, random_system

TWO, THREE = qb.models.two_state(), qb.models.three_state()
FORMATS = ("mat", "mat73", "hdf5")
RELEASED = ROOT / "tests" / "io" / "released"
REGIONS = {
    "limited loop": lambda: qb.stabilize(THREE, 1.0, decay=0.1, input_limit=[2, np.inf]),
    "one state": lambda: qb.enlarge(qb.stabilize(qb.QBSystem(1, 1, 1, 1, center=[3]), 0.5)),
    "discrete": lambda: qb.estimate_roa(euler(TWO, 0.01), 30),
    "enlarged": lambda: qb.enlarge(qb.estimate_roa(TWO, 0.3)),
    "global": lambda: qb.certify(qb.models.burgers(4), np.eye(4)),
    "constraints": lambda: qb.baselines.quadratic_constraints(TWO, size=2, channels=[13.8, 5.5]),
    "polytopic": lambda: qb.baselines.polytopic(THREE, 0.5, gamma=0.5, control=True),
}


def round_trip(item, folder, format):
    qb.save(folder / "résultat 1", item, format=format)
    return qb.load(folder / "résultat 1")


def assert_same_region(found, expected):
    assert_same_system(found.system, expected.system, rtol=0)
    names = (
        "P",
        "K",
        "eps",
        "decay",
        "input_limit",
        "objective",
        "solver",
        "gap",
        "status",
        "notes",
    )
    for name in names:
        np.testing.assert_equal(getattr(found, name), getattr(expected, name), name)
    assert found.certificate.kind == expected.certificate.kind
    np.testing.assert_equal(dict(found.certificate.data), dict(expected.certificate.data))


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize(
    "system",
    [
        random_system(0, 3, 3),
        random_system(0, 3, 1),
        random_system(0, 1, 2),
        qb.QBSystem(-np.eye(3), B=np.ones((3, 6))),
        qb.QBSystem(-np.eye(40)),
        qb.QBSystem(0.5, B=1, discrete=True, center=[2], input_center=[3]),
        qb.models.lorenz96(50),
    ],
    ids=repr,
)
def test_systems(system, format, tmp_path):
    found = round_trip(system, tmp_path, format)
    assert_same_system(found, system, rtol=0)
    assert sp.issparse(found.H) == sp.issparse(system.H)


@pytest.mark.parametrize("kind", REGIONS)
def test_regions_of_every_kind(kind, tmp_path):
    region = REGIONS[kind]()
    for format in FORMATS:
        found = round_trip(region, tmp_path, format)
        assert_same_region(found, region)
        assert qb.verify(found, exact=True)


@pytest.mark.parametrize("format", FORMATS)
def test_sweeps_and_unions(format, tmp_path):
    over_eps = qb.sweep(TWO, [2.0, 0.1, 0.6])
    family = qb.sweep_family(lambda a: qb.QBSystem(a, 1), [-1, 1, -2], name="taux é", eps=0.5)
    for sweep in (over_eps, family, qb.sweep(TWO, [2.0])):
        found = round_trip(sweep, tmp_path, format)
        assert found.table() == sweep.table()
        for one, other in zip(
            filter(None, found.regions), filter(None, sweep.regions), strict=True
        ):
            assert_same_region(one, other)
    assert round_trip(over_eps.union, tmp_path, format).area() == over_eps.union.area()


def test_loading_checks_the_region_again(two_state_region, tmp_path):
    qb.save(path := tmp_path / "region.h5", two_state_region)
    with h5py.File(path, "r+") as file:
        file["P"][...] = 1.01 * two_state_region.P
    with pytest.raises(qb.InputError, match="not proved"):
        qb.load(path)
    with pytest.raises(qb.InputError, match="not proved"):
        qb.save(path, replace(two_state_region, P=2 * two_state_region.P))


def test_a_newer_format_is_refused(tmp_path):
    qb.save(path := tmp_path / "system.h5", TWO)
    with h5py.File(path, "r+") as file:
        file["qbtoolbox_format"][...] = 99
    with pytest.raises(qb.InputError, match=r"version 99.*Upgrade"):
        qb.load(path)


def test_a_failed_save_keeps_the_old_file(tmp_path, monkeypatch):
    def full_disk(path, tree):
        path.write_bytes(b"half")
        raise OSError(28, "No space left on device")

    qb.save(path := tmp_path / "system.mat", TWO)
    monkeypatch.setitem(formats._WRITERS, "mat", full_disk)
    with pytest.raises(qb.InputError, match=r"No space left.*Nothing was changed"):
        qb.save(path, THREE)
    assert qb.load(path).n == 2 and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("name", "item", "message"),
    [
        ("a.txt", TWO, ".mat or .h5"),
        ("no/a.mat", TWO, "does not exist"),
        ("a.mat", [1], "Cannot save"),
    ],
)
def test_bad_requests(name, item, message, tmp_path):
    with pytest.raises(qb.InputError, match=message):
        qb.save(tmp_path / name, item)


@pytest.mark.parametrize("suffix", [".mat", ".v73.mat", ".h5"])
def test_files_of_format_1_still_open(suffix):
    """These files are never written again: each release must read them as they are."""

    def load(name):
        return qb.load(RELEASED / "1" / f"{name}{suffix}")

    assert_same_system(load("system"), THREE)
    region = load("region")
    assert (region.eps, region.decay, region.input_limit.tolist()) == (1, 0.1, [2, np.inf])
    assert region.K.shape == (2, 3) and qb.verify(region, exact=True)
    union = load("union")
    kinds = [member.certificate.kind for member in union.regions]
    assert kinds == ["petersen", "level", "quadratic_constraints", "polytopic"]
    assert union.regions[0].trace == pytest.approx(8.33465, rel=1e-5)
    sweep = load("sweep")
    assert (sweep.parameter, sweep.values.tolist()) == ("h", [0, 1, 2])
    assert sweep.regions[0].globally_stable and sweep.points[2].status == "infeasible"
    assert sweep.regions[1].center == [5] and sweep.regions[1].radius == pytest.approx(
        0.5, rel=1e-4
    )
