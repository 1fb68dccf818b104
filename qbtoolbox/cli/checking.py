"""The command verify."""

from __future__ import annotations

import math
import re
from dataclasses import replace
from typing import Any

import numpy as np

from .._util import arrays
from .._util.arrays import Array
from .._util.errors import InfeasibleError, InputError
from ..api.certify import certified
from ..io import formats, saved, saved_systems
from ..io.files import save
from ..io.scope import split
from ..proof.verify import verify
from ..results.region import Region, is_plain
from ..results.sweep import Sweep
from ..results.trap import Trap
from ..results.union import Union
from ..systems.equilibria import point_text
from ..systems.system import QBSystem
from . import exits, matrices, output, sources, summaries, wording


def run(arguments: Any) -> int:
    """Check a saved result; or, given a model, the user's own P."""
    matrices.set_aside(arguments, *arguments.contains)
    loaded = sources.read(arguments).loaded
    if sources.is_model(loaded) or arguments.P:
        return _own_ellipsoid(arguments)
    if arguments.K or arguments.decay or arguments.input_limit or arguments.out:
        raise InputError(
            "--K, --decay, --input-limit and --out go with --P. A saved result states its own."
        )
    claims = saved.claims_in(loaded)
    if not claims:
        raise InputError(f"{arguments.model} holds no region to check.")
    asked = matrices.asked_states(arguments, claims[0].system)
    reports = [verify(claim, exact=arguments.exact) for claim in claims]
    lines, records = [], []
    for index, (claim, report) in enumerate(zip(claims, reports, strict=True), 1):
        label = f"Region {index}" if len(claims) > 1 else f"The {type(claim).__name__.lower()}"
        lines += [f"{label} ({claim.certificate.kind} certificate) is {report.message}."]
        details, more = _described(claim, len(claims) == 1, arguments) if report else ({}, [])
        answers, answer_lines = summaries.inside(claim, asked if report else [])
        lines += more + answer_lines
        records.append({"ok": report.ok, "message": report.message, "contains": answers} | details)
    record = records[0] if len(records) == 1 else {"ok": all(reports), "regions": records}
    output.emit(arguments, record | {"exact": arguments.exact}, lines)
    return exits.DONE if all(reports) else exits.NOT_PROVED


def _described(claim: Region | Trap, whole: bool, arguments: Any) -> tuple[Any, list[str]]:
    """What was proved, for JSON and for the summary."""
    if isinstance(claim, Trap):
        record, lines = summaries.trap_record(claim), [*summaries.trap_lines(claim)]
    elif whole:
        record, lines = summaries.region_details(claim) or {}, [output.size_line(claim)]
        lines += [f"  for every mixture of {record['systems']} systems"] * bool(claim.others)
        lines += summaries.region_lines(claim)
    else:
        return output.region_record(claim), [output.size_line(claim)]
    return record, lines + output.note_lines(claim.notes, arguments)


def _own_ellipsoid(arguments: Any) -> int:
    reading = sources.read_system(arguments)
    system = reading.loaded
    if not isinstance(system, QBSystem) or len(system.constraints):
        raise InputError(
            f"{arguments.model} is a lifted or constrained model, for which a P of your own cannot "
            "be checked. qbtoolbox roa MODEL --out-best FILE proves a region, and qbtoolbox verify "
            "FILE checks that."
        )
    sites = {name: matrices.site(arguments.model, getattr(arguments, name), name) for name in "PK"}
    asked, stored = matrices.asked_states(arguments, system), _saved_region(*sites["P"])
    output.require_writable([arguments.model, *(path for path, _ in sites.values())], arguments.out)
    if arguments.out:
        formats.format_for(arguments.out, arguments.format)
    P = _matrix(*sites["P"], (system.n, system.n), "c")
    K = _matrix(*sites["K"], (system.m, system.n), arguments.axes) if arguments.K else None
    lines = [*output.model_lines(arguments, reading), ""]
    if K is None and system.m:
        held = "the operating input" if system.input_center.any() else "zero"
        lines.append(f"The inputs are held at {held}. Give --K for a closed loop.")
    decay, limit = arguments.decay, arguments.input_limit
    if stored is not None and decay is None and stored.decay:
        decay = stored.decay
        lines.append(f"The decay {decay:g} that was saved with P is kept. --decay changes it.")
    if stored is not None and limit is None and K is not None and stored.input_limit is not None:
        limit = stored.input_limit
        lines.append(
            f"The input limits {point_text(limit)} that were saved with P are kept. "
            "--input-limit changes them."
        )
    try:
        region = certified(system, P, K, decay or 0.0, limit)
    except InfeasibleError as error:
        reason = wording.worded(error, arguments.flags)
        record = {"ok": False, "exact": arguments.exact, "multiple": 0.0, "message": str(error)}
        output.emit(arguments, record, [*lines, f"Your ellipsoid is not proved. {reason}"])
        return exits.NOT_PROVED
    if stored and is_plain(stored) and region.trace < stored.trace:  # its own proof may be better
        claim = replace(stored, system=system, K=K, decay=decay or 0.0, input_limit=limit)
        region = claim if verify(claim) else region
    report = verify(region, exact=arguments.exact)
    multiple = region.trace / float(np.trace(P))
    ok = report.ok and multiple >= 1
    if arguments.out:
        save(arguments.out, region, format=arguments.format)
    verdict = "inside" if ok else "NOT proved to be inside"
    lines.append(f"Your ellipsoid is {verdict} the region of attraction.")
    if math.isfinite(multiple):
        lines.append(
            f"{multiple:.6g} P, which is {multiple**0.5:.4g} times as wide, is {report.message}:"
        )
    record = {"ok": ok, "exact": arguments.exact, "multiple": multiple, "message": report.message}
    record["contains"], answer_lines = summaries.inside(region, asked if report else [])
    lines += [output.size_line(region), *answer_lines]
    output.emit(arguments, record | (output.region_record(region) or {}), lines)
    return exits.DONE if ok else exits.NOT_PROVED


def _saved_region(path: str, name: str) -> Region | None:
    """The region whose P this is, if the file is a saved result."""
    if sources.is_built_in(path):
        return None
    with formats.opened(path) as contents:
        kind = saved_systems.kind_of(contents)
        prefix, own = split(matrices.full_name(contents, name))
        if kind not in ("region", "union", "sweep") or own != "P":
            return None
        result = saved.from_contents(contents, kind)
    if isinstance(result, Region) and result.P is None:
        raise InputError(
            f"The region in {path} is no ellipsoid, so it has no P. Check it with qbtoolbox verify "
            f"{path}, and no --P."
        )
    number = re.fullmatch(r"(?:region|point)(\d+)\.", prefix)
    if isinstance(result, Union | Sweep):
        return result.regions[int(number[1]) - 1] if number else None
    return result if isinstance(result, Region) else None


def _matrix(path: str, name: str, shape: tuple[int, int], axes: str | None) -> Array:
    return arrays.matrix(name, matrices.stored(path, name, axes, shape[1], 1), *shape)
