"""A result in the user's own states: its extent, its law, and what lies inside."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from .._util.arrays import Array
from .._util.rounding import down, inward, outward, up
from ..dynamics.basin import basin_share
from ..linalg.spectra import eigenvalue_text
from ..results.region import Region
from ..results.trap import Trap
from ..search.boxes.method import obstacle
from ..systems.equilibria import point_text
from . import output

_MOST_TERMS = 60  # of a law that is written out
_LINE_WIDTH = 100
_share = lru_cache(maxsize=1)(basin_share)  # the lines and the details both ask


def region_details(region: Region) -> dict[str, Any]:
    """All that `region_lines` shows, for JSON."""
    names = ("degree", "extent", "slowest_pole", "input_peak", "L", "outputs", "shape")
    record = (output.region_record(region) or {}) | {name: getattr(region, name) for name in names}
    model, lifted = region.system, region.system.local.names
    return record | {
        "names": model.names,
        "alone": _alone(region),
        "inscribed": None if region.shape is None else region.inscribed(region.shape),
        "constraints": model.restrictions,
        "lifted_names": None if lifted == model.names else lifted,
        "law": [*map(" ".join, region.controller.terms())] or None,
        "systems": len(region.models),
        "box": region.set.window and region.set.window.walls,
        "basin_share": _share(region),
    }


def region_lines(region: Region) -> Iterator[str]:
    """How far each state may go, P if it is small, and any controller."""
    if region.others:
        yield f"  for every mixture of {len(region.models)} systems"
    if not region.globally_stable:
        x = "(x - x_e)" if region.center.any() else "x"
        where = " on the surface" if region.system.restrictions else ""
        if region.shape is not None:
            level = down(region.inscribed(region.shape))
            yield f"  inscribed {level}: every x{where} with {x}' N {x} <= {level} is inside"
        yield from _extent_lines(region)
        if (share := _share(region)) is not None:
            box = "its box" if region.set.window else "the bounds"
            percent = f"{min(share, 0.999):.1%}"
            yield f"  it covers {percent} of the basin within {box} (an estimate, by simulation)"
        if region.P is not None and region.P.size <= output.LARGEST_PRINTED:
            yield f"  the region is {x}' inv(P) {x} <= 1{where}, with, to 6 digits,"
            yield from output.matrix_lines("P", region.P)
    if region.controller:
        yield from _controller_lines(region)


def hint_lines(region: Region) -> list[str]:
    """For the default result of a quadratic model, which is an ellipsoid however small it is."""
    if region.system.bilinear is not region.system or region.globally_stable or region.controller:
        return []
    small = region.set.coordinates.dimension <= 3 and not obstacle(region.models, "auto")
    return ["  --degree auto proves more: most of the basin, by a V of higher degree"] * small


def trap_record(trap: Trap) -> dict[str, Any]:
    """All that `trap_lines` shows, for JSON."""
    sizes = ("center", "P", "radius", "mean_radius", "extent", "width")
    names = (*sizes, "forcing", "amplitude", "K", "status", "notes", "assumptions")
    return {name: getattr(trap, name) for name in names} | {
        "names": trap.system.names,
        "attracts_all": math.isinf(trap.width),
        "bears_any_amplitude": math.isinf(trap.amplitude),
        "certificate": trap.certificate.kind,
    }


def trap_lines(trap: Trap) -> Iterator[str]:
    """What is proved, and both ellipsoids along each state."""
    yield from output.assumption_lines(trap.assumptions)
    if trap.controller:
        yield "  under the design's feedback"
    if trap.forcing is not None:
        any_size = math.isinf(trap.amplitude)
        bound = 1 if any_size else trap.amplitude
        yield f"  with E w(t) added to x', for every w with |w(t)| <= {down(bound)}"
        if any_size:
            yield "  at any larger amplitude the state stays bounded too, in a larger ellipsoid"
        size = trap.forcing[0, 0]
        if np.array_equal(trap.forcing, size * np.eye(trap.system.n)):
            yield f"  E is {f'{down(size)} times ' * bool(size != 1)}the identity"
        else:
            yield from output.matrix_lines("E", trap.forcing)
    nested = 1 < trap.width < math.inf
    if nested:
        yield "  every state in the outer ellipsoid enters the inner one, and stays"
    elif trap.width == 1:
        yield "  every state in the ellipsoid stays in it"
    else:
        yield "  every state, however far, enters the ellipsoid and stays"
    sizes = f"radius {up(trap.radius)}   mean radius {up(trap.mean_radius)}"
    yield f"  inner: {sizes}   outer: {down(trap.width)} times as wide" if nested else f"  {sizes}"
    columns = {"state": trap.system.names, "centre": [f"{x + 0:.6g}" for x in trap.center]}
    columns["ends up within"] = [outward(*ends) for ends in trap.extent]
    if nested:
        ends = trap.center[:, None] + trap.width * np.asarray(trap.set.alone)
        columns["attracted if it alone moves"] = [*map(inward, *ends.T)]
    yield from output.column_lines(columns)
    if trap.P.size <= output.LARGEST_PRINTED:
        yield f"  the {'inner ' * nested}ellipsoid is (x - centre)' inv(P) (x - centre) <= 1, with"
        yield from output.matrix_lines("P", trap.P)


def inside(
    result: Region | Trap, states: Sequence[Array], title: str = "States asked about"
) -> tuple[list[Any], list[str]]:
    """Whether each state is inside: for JSON, and as a section of the summary."""
    records: list[dict[str, Any]] = [
        {"state": x, "inside": bool(result.contains(x)), "level": result.level(x)}
        | ({"attracted": bool(result.attracts(x))} if isinstance(result, Trap) else {})
        for x in states
    ]
    off = "off the surface" if result.system.restrictions else "outside"
    rows = [(point_text(r["state"]), up(r["level"], 4), _verdict(r, off)) for r in records]
    lines = ["", title, *output.table_lines(("state", "V", ""), rows)]
    return records, lines if records else []


def _verdict(record: dict[str, Any], off: str) -> str:
    if record["inside"]:
        return "inside the inner ellipsoid" if "attracted" in record else "inside"
    if record.get("attracted"):
        return "inside the outer ellipsoid: it enters the inner one"
    return f"{'outside' if record['level'] > 1 else off}: nothing is proved of it"


def _alone(region: Region) -> Array | None:
    if region.globally_stable or (reach := region.set.alone) is None:
        return None
    ends = region.center[:, None] + reach  # which may have been rounded outward
    return np.where(region.center[:, None], np.nextafter(ends, region.center[:, None]), ends)


def _extent_lines(region: Region) -> list[str]:
    columns = {"state": region.system.names, "equilibrium": [f"{x + 0:.6g}" for x in region.center]}
    if (alone := _alone(region)) is not None:
        title = "inside if it alone moves" if len(alone) > 1 else "inside"
        columns[title] = [inward(*ends) for ends in alone]
    if alone is None or len(alone) > 1:
        columns["bounding box (not all inside)"] = [outward(*ends) for ends in region.extent]
    if region.set.window:
        columns["box of the proof"] = [outward(*ends) for ends in region.set.window.walls]
    elif region.bounds is not None:
        columns["kept within"] = [outward(*b) * np.isfinite(b).any().item() for b in region.bounds]
    return output.column_lines(columns)


def _controller_lines(design: Any) -> Iterator[str]:
    model, K = design.system, design.K
    if K.size <= _MOST_TERMS:
        yield "  law, to 6 digits (--json and --out-best have them all):"
        for terms in design.controller.terms(6):
            yield from _joined(terms)
    else:
        yield f"  law: its gain K is {len(K)} x {K.shape[1]} (see --json or --out-best)"
    if design.controller.dynamic:
        rate = "x_hat+" if model.discrete else "x_hat'"
        yield f"  observer: {rate} = f(x_hat, u) + L (y - C x_hat), where f is the model, y = C x,"
        yield "            and x_hat starts at the equilibrium"
        yield from output.matrix_lines("L", design.L)
        yield from output.matrix_lines("C", design.outputs)
    yield f"  slowest pole {eigenvalue_text(design.slowest_pole)}"
    limits = np.full(model.m, math.inf) if design.input_limit is None else design.input_limit
    middle, peaks = model.input_center, design.input_peak
    columns = {"input": model.input_names, "peak" + " change" * middle.any().item(): map(up, peaks)}
    columns["its limit"] = [up(limit) if limit < math.inf else "none" for limit in limits]
    columns["stays within"] = map(outward, middle - peaks, middle + peaks)
    yield from output.column_lines(columns)


def _joined(terms: list[str]) -> Iterator[str]:
    """Lines that go on with ..., as in MATLAB and in an equations file."""
    line = "   "
    for term in terms:
        if len(line) + len(term) + 5 > _LINE_WIDTH:
            yield f"{line} ..."
            line = " " * 7
        line += f" {term}"
    yield line
