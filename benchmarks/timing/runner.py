"""Running each case in its own process, under caps on time and memory, into a CSV file."""

from __future__ import annotations

import csv
import json
import os
import platform
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import asdict
from importlib import metadata
from pathlib import Path
from typing import Any

import psutil

from qbtoolbox._util.errors import InputError
from qbtoolbox._util.files import replacing
from qbtoolbox.results.sweep import inert

from .cases import Case

COLUMNS = (
    "family",
    "n",
    "method",
    "objective",
    "gap",
    "status",
    "unknowns",
    "lmi_order",
    "build_s",
    "solve_s",
    "check_s",
    "peak_mb",
    "added_mb",
    "gap_reached",
    "trace",
    "radius",
    "mean_radius",
    "time_cap_s",
    "memory_cap_mb",
    "note",
    "machine",
    "versions",
)
_TEXT = ("family", "method", "objective", "status", "note", "machine", "versions")
_THREADS = (
    "OPENBLAS_NUM_THREADS",
    "OMP_NUM_THREADS",
    "MKL_NUM_THREADS",
    "NUMBA_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
_SETUP_CAP = 600  # seconds for imports, making the model and its max_eps


def machine() -> str:
    """The processor, cores, memory and system."""
    name = platform.processor() or platform.machine()
    with suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        name = next(line for line in lines if line.startswith("model name")).split(":")[1].strip()
    memory = psutil.virtual_memory().total / 2**30
    system = f"{platform.system()} {platform.machine()}"
    return f"{name}, {os.cpu_count()} cores, {memory:.0f} GiB, {system}"


def versions() -> str:
    """Those of Python and of every package that is timed."""
    found = [f"Python {platform.python_version()}"]
    for name in ("qbtoolbox", "numpy", "scipy", "picos", "cvxopt", "qics", "sdpa-python", "mosek"):
        with suppress(metadata.PackageNotFoundError):
            found.append(f"{name} {metadata.version(name)}")
    return ", ".join(found)


def run_case(case: Case, time_cap: float, memory_cap: float) -> dict[str, Any]:
    """What the worker reports, or which cap stopped it. Every method gets one thread."""
    environment = os.environ | dict.fromkeys(_THREADS, "1")
    with tempfile.TemporaryDirectory() as scratch:
        ready, log = Path(scratch, "case.ready"), Path(scratch, "log")
        command = [sys.executable, "-m", "timing.worker", json.dumps(asdict(case)), str(ready)]
        with log.open("w") as sink:
            worker = psutil.Popen(
                command, cwd=Path(__file__).parents[1], env=environment, stdout=sink, stderr=sink
            )
            try:
                status, peak = _watch(worker, ready, time_cap, memory_cap)
            finally:
                with suppress(psutil.NoSuchProcess):
                    worker.kill()
                worker.wait()
        if status is None and ready.with_suffix(".done").exists():
            record = json.loads(ready.with_suffix(".done").read_text())
        else:
            last = (log.read_text(errors="replace").strip().splitlines() or [""])[-1]
            record = {"status": status or "crashed", "note": "" if status else last}
        if ready.exists() and peak:
            resident = json.loads(ready.read_text())["resident"] / 2**20
            record |= {"peak_mb": round(peak), "added_mb": round(max(peak - resident, 0), 1)}
    return record


def _watch(
    worker: Any, ready: Path, time_cap: float, memory_cap: float
) -> tuple[str | None, float]:
    deadline, timing, peak = time.monotonic() + _SETUP_CAP, False, 0.0
    while worker.poll() is None:
        if not timing and ready.exists():
            deadline, timing = time.monotonic() + time_cap, True
        with suppress(psutil.Error):
            used = worker.memory_info().rss / 2**20
            peak = max(peak, used) if timing else peak
            if used > memory_cap:
                return "out of memory", peak
        if time.monotonic() > deadline:
            return "timed out", peak
        time.sleep(0.02)
    return None, peak


class Results:
    """The rows so far. The file is whole after every case, so a run can resume from it."""

    def __init__(self, path: Path) -> None:
        self.path, self.rows = path, list[dict[str, Any]]()
        self._origin = {"machine": machine(), "versions": versions()}
        if path.exists():
            try:
                with path.open(newline="", encoding="utf-8-sig") as file:
                    self.rows = [_parsed(row) for row in csv.DictReader(file, strict=True)]
            except (ValueError, KeyError, TypeError, csv.Error) as error:
                raise InputError(
                    f"{path} is not as the study wrote it ({error}), so the run cannot resume "
                    "from it. Move it away, or choose another --out."
                ) from None
        if any(row[key] != value for row in self.rows for key, value in self._origin.items()):
            raise InputError(
                f"{path} comes from another machine or other versions. Choose another --out."
            )

    def find(self, case: Case) -> dict[str, Any] | None:
        """The row of a case."""
        key = asdict(case).items()
        return next((row for row in self.rows if key <= row.items()), None)

    def record(self, case: Case, found: dict[str, Any]) -> dict[str, Any]:
        """Add or replace the row of a case."""
        unknowns, order = case.dimensions()
        row = dict.fromkeys(COLUMNS) | asdict(case) | {"unknowns": unknowns, "lmi_order": order}
        row |= found | self._origin
        self.rows = [old for old in self.rows if old is not self.find(case)] + [row]
        with (
            replacing(self.path) as temporary,
            temporary.open("w", newline="", encoding="utf-8") as file,
        ):
            csv.writer(file).writerows(
                [COLUMNS, *([inert(row[name]) for name in COLUMNS] for row in self.rows)]
            )
        return row


def _parsed(row: dict[str, str]) -> dict[str, Any]:
    if tuple(row) != COLUMNS or None in row.values():
        raise ValueError("its columns differ")
    parsed: dict[str, Any] = {name: row[name] or None for name in COLUMNS}
    for name in set(COLUMNS) - set(_TEXT):
        whole = name in ("n", "unknowns", "lmi_order")
        parsed[name] = (int if whole else float)(row[name]) if row[name] else None
    return parsed


def seconds(row: dict[str, Any]) -> float:
    """The time that comparisons use. Ours includes the check, and a peer's does not."""
    check = row["check_s"] if row["method"].startswith("structured") else 0
    return (row["build_s"] or 0) + row["solve_s"] + (check or 0)
