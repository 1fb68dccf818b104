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
from .._util.rounding import down
from ..api.certify import certify
from ..io import formats, saved, saved_systems
from ..io.files import save
from ..io.scope import split
from ..proof.report import Report
from ..proof.verify import verify
from ..results.region import Region
from ..results.sweep import Sweep
from ..results.trap import Trap
from ..results.union import Union
from ..systems.equilibria import point_text
from ..systems.shapes import shape_matrix
from . import exits, matrices, output, sources, summaries, wording


def run(arguments: Any) -> int:
    """Check a saved result; or, given a model, the user's own P."""
    matrices.set_aside(arguments, arguments.shape, *arguments.contains)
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
    if arguments.shape and not isinstance(loaded, Region):
        raise InputError(f"--shape measures one region, and {arguments.model} holds no such one.")
    asked = matrices.asked_states(arguments, claims[0].system)
    lines, records, alone = [], [], len(claims) == 1
    for index, claim in enumerate(claims, 1):
        report = verify(claim, exact=arguments.exact)
        label = f"The {type(claim).__name__.lower()}" if alone else f"Region {index}"
        lines += [f"{label} ({claim.certificate.kind} certificate) is {report.message}."]
        details, more = _described(claim, alone, arguments) if report else ({}, [])
        answers, answer_lines = summaries.inside(claim, asked if report else [])
        lines += more + _condition_lines(report) * alone + answer_lines
        records.append(details | _report_record(report) | {"contains": answers})
    ok = all(record["ok"] for record in records)
    record = records[0] if alone else {"ok": ok, "regions": records}
    output.emit(arguments, record | {"exact": arguments.exact}, lines)
    return exits.DONE if ok else exits.NOT_PROVED


def _described(claim: Region | Trap, whole: bool, arguments: Any) -> tuple[Any, list[str]]:
    """What was proved, for JSON and for the summary."""
    if isinstance(claim, Trap):
        record, lines = summaries.trap_record(claim), [*summaries.trap_lines(claim)]
    elif whole:
        if shape := arguments.shape:
            shape = shape_matrix(matrices.shape(arguments, claim.system), claim.system)
            claim = replace(claim, shape=shape)
        record = summaries.region_details(claim)
        lines = [*output.size_lines(claim), *summaries.region_lines(claim)]
    else:
        return output.region_record(claim), output.size_lines(claim)
    return record, lines + output.note_lines(claim.notes, arguments, "  unchecked note: ")


def _report_record(report: Report) -> dict[str, Any]:
    conditions = [{"name": c.name, "method": c.method, "ok": c.ok} for c in report.conditions]
    record = {name: getattr(report, name) for name in ("ok", "message", "assumptions")}
    return record | {"conditions": conditions}


def _condition_lines(report: Report) -> list[str]:
    rows = dict.fromkeys((c.method if c.ok else "FAILED", c.name) for c in report.conditions)
    return ["", "Conditions", *output.table_lines(("how", "that"), [*rows])]


def _own_ellipsoid(arguments: Any) -> int:
    reading = sources.read_system(arguments)
    system = reading.loaded
    sites = {name: matrices.site(arguments.model, getattr(arguments, name), name) for name in "PK"}
    asked, stored = matrices.asked_states(arguments, system), _saved_region(*sites["P"])
    output.require_writable(arguments, [arguments.model, *(at[0] for at in sites.values())], "out")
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
        region = certify(system, P, K, decay=decay or 0.0, input_limit=limit)
    except InfeasibleError as error:
        reason = wording.worded(error, arguments.flags)
        record = {"ok": False, "exact": arguments.exact, "multiple": 0.0, "message": str(error)}
        output.emit(arguments, record, [*lines, f"Your ellipsoid is not proved. {reason}"])
        return exits.NOT_PROVED
    if stored and stored.plain and region.trace < stored.trace:  # its own proof may be better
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
            f"{down(multiple)} P, which is {down(multiple**0.5, 4)} times as wide, is "
            f"{report.message}:"
        )
    record = _report_record(report) | {"ok": ok, "exact": arguments.exact, "multiple": multiple}
    record["contains"], answer_lines = summaries.inside(region, asked if report else [])
    lines += [*output.size_lines(region), *_condition_lines(report), *answer_lines]
    output.emit(arguments, (output.region_record(region) or {}) | record, lines)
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
