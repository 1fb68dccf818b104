import os
from pathlib import Path

import matplotlib
import pytest

import qbtoolbox as qb
from qbtoolbox.search import schedule

matplotlib.use("Agg")


@pytest.fixture
def brief(monkeypatch):
    """A tenth of the usual descent, for a test of what is proved and not of how much."""
    usual = schedule.evaluations
    monkeypatch.setattr(schedule, "evaluations", lambda loop: usual(loop) // 10)


@pytest.fixture(scope="session")
def two_state_region():
    return qb.estimate_roa(qb.models.two_state(), 0.3)


@pytest.fixture(scope="session")
def three_state_region():
    return qb.stabilize(qb.models.three_state(), 1.0)


@pytest.fixture(scope="session")
def paper_sweep():
    return qb.sweep(qb.models.two_state(), [0.01 + 0.79 * k / 19 for k in range(20)])


@pytest.fixture(scope="session")
def external():
    """Files that other people wrote. docs/development.md says where they come from."""
    folder = os.environ.get("QBTOOLBOX_EXTERNAL")
    if not folder:
        pytest.skip("QBTOOLBOX_EXTERNAL is not set")
    return Path(folder)
