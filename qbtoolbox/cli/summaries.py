"""A result in the user's own states: its extent, its law, and what lies inside."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .._util.arrays import Array
from ..linalg.spectra import eigenvalue_text
from ..results.region import Region
from ..results.trap import Trap
from ..systems.equilibria import point_text
from ..systems.lifted import LiftedSystem
from ..systems.model import bilinear_form
from . import output

_MOST_TERMS = 60  # of a law that is written out
_LINE_WIDTH = 100


def region_details(region: Region | None) -> dict[str, Any] | None:
    """All that `region_lines` shows, for JSON."""
    if region is None:
        return None
    names = ("degree", "extent", "slowest_pole", "input_peak", "L", "outputs")
    record = (output.region_record(region) or {}) | {name: getattr(region, name) for name in names}
    model = region.system
    return record | {
        "names": model.names,
        "alone": _alone(region),
        "constraints": region.geometry.coordinates.surface.texts,
        "lifted_names": model.lifted.names if isinstance(model, LiftedSystem) else None,
        "law": None if region.K is None else [" ".join(terms) for terms in _laws(region, 17)],
        "systems": 1 + len(region.others),
    }


def region_lines(region: Region) -> Iterator[str]:
    """How far each state may go, P if it is small, and any controller."""
    if not region.globally_stable:
        yield from _extent_lines(region)
        if region.P is not None and region.system.n**2 <= output.LARGEST_PRINTED:
            where = " on the surface" if len(region.geometry.coordinates.surface) else ""
            x = "(x - x_e)" if region.center.any() else "x"
            yield f"  the region is {x}' inv(P) {x} <= 1{where}, with"
            yield from output.matrix_lines("P", region.P)
    if region.K is not None:
        yield from _controller_lines(region, region.K)


def trap_record(trap: Trap) -> dict[str, Any]:
    """All that `trap_lines` shows, for JSON."""
    sizes = ("center", "P", "radius", "mean_radius", "extent", "width")
    names = (*sizes, "forcing", "amplitude", "K", "status", "notes")
    return {name: getattr(trap, name) for name in names} | {
        "names": trap.system.names,
        "attracts_all": math.isinf(trap.width),
        "bears_any_amplitude": math.isinf(trap.amplitude),
        "certificate": trap.certificate.kind,
    }


def trap_lines(trap: Trap) -> Iterator[str]:
    """What is proved, and both ellipsoids along each state."""
    if trap.K is not None:
        yield "  under the design's feedback"
    if trap.forcing is not None:
        any_size = math.isinf(trap.amplitude)
        bound = 1 if any_size else trap.amplitude
        yield f"  with E w(t) added to x', for every w with |w(t)| <= {bound:.6g}"
        if any_size:
            yield "  at any larger amplitude the state stays bounded too, in a larger ellipsoid"
        size = trap.forcing[0, 0]
        if np.array_equal(trap.forcing, size * np.eye(trap.system.n)):
            yield f"  E is {f'{size:.6g} times ' * bool(size != 1)}the identity"
        else:
            yield from output.matrix_lines("E", trap.forcing)
    nested = 1 < trap.width < math.inf
    if nested:
        yield "  every state in the outer ellipsoid enters the inner one, and stays"
    elif trap.width == 1:
        yield "  every state in the ellipsoid stays in it"
    else:
        yield "  every state, however far, enters the ellipsoid and stays"
    sizes = f"radius {trap.radius:.6g}   mean radius {trap.mean_radius:.6g}"
    yield f"  inner: {sizes}   outer: {trap.width:.6g} times as wide" if nested else f"  {sizes}"
    columns = {"state": trap.system.names, "centre": [f"{x + 0:.6g}" for x in trap.center]}
    columns["ends up within"] = [output.span_text(*ends) for ends in trap.extent]
    if nested:
        reach = trap.width / np.linalg.norm(np.linalg.inv(np.linalg.cholesky(trap.P)), axis=0)
        spans = map(output.span_text, trap.center - reach, trap.center + reach)
        columns["attracted if it alone moves"] = [*spans]
    yield from output.table_lines([*columns], [*zip(*columns.values(), strict=True)])
    if trap.P.size <= output.LARGEST_PRINTED:
        yield f"  the {'inner ' * nested}ellipsoid is (x - centre)' inv(P) (x - centre) <= 1, with"
        yield from output.matrix_lines("P", trap.P)


def inside(result: Region | Trap, states: Sequence[Array]) -> tuple[list[Any], list[str]]:
    """Whether each state is inside: for JSON, and as a section of the summary."""
    records: list[dict[str, Any]] = [
        {"state": x, "inside": bool(result.contains(x)), "level": result.level(x)}
        | ({"attracted": bool(result.attracts(x))} if isinstance(result, Trap) else {})
        for x in states
    ]
    rows = [(point_text(r["state"]), f"{r['level']:.4g}", _verdict(r)) for r in records]
    lines = ["", "States asked about", *output.table_lines(("state", "V", ""), rows)]
    return records, lines if records else []


def _verdict(record: dict[str, Any]) -> str:
    if record["inside"]:
        return "inside the inner ellipsoid" if "attracted" in record else "inside"
    if record.get("attracted"):
        return "inside the outer ellipsoid: it enters the inner one"
    return f"{'off the surface' if record['level'] <= 1 else 'outside'}: nothing is proved of it"


def _alone(region: Region) -> Array | None:
    reach = None if region.globally_stable else region.geometry.alone
    return None if reach is None else region.center[:, None] + reach


def _extent_lines(region: Region) -> list[str]:
    columns = {"state": region.system.names, "equilibrium": [f"{x + 0:.6g}" for x in region.center]}
    if (alone := _alone(region)) is not None and len(alone) > 1:
        columns["inside if it alone moves"] = [output.span_text(*ends) for ends in alone]
    box = "inside" if region.system.n == 1 else "bounding box (not all inside)"
    columns[box] = [output.span_text(*ends) for ends in region.extent]
    return output.table_lines([*columns], [*zip(*columns.values(), strict=True)])


def _controller_lines(design: Region, K: Array) -> Iterator[str]:
    model = design.system
    if K.size <= _MOST_TERMS:
        yield "  law, to 6 digits (--json and --out-best have them all):"
        for terms in _laws(design, 6):
            yield from _joined(terms)
    else:
        states = "(x - x_e)" if design.L is None else "(x_hat - x_e)"
        states = "(phi(x) - phi(x_e))" if isinstance(model, LiftedSystem) else states
        yield f"  law: u = u_e + K {states}, with K {len(K)} x {K.shape[1]} (--json, --out-best)"
    if design.L is not None and design.outputs is not None:
        rate = "x_hat+" if model.discrete else "x_hat'"
        yield f"  observer: {rate} = f(x_hat, u) + L (y - C x_hat), where f is the model, y = C x,"
        yield "            and x_hat starts at the equilibrium"
        yield from output.matrix_lines("L", design.L)
        yield from output.matrix_lines("C", design.outputs)
    yield f"  slowest pole {eigenvalue_text(design.slowest_pole)}"
    limits = np.full(model.m, math.inf) if design.input_limit is None else design.input_limit
    peaks = np.asarray(design.input_peak)
    rows = [
        (
            name,
            f"{peak:.6g}",
            f"{limit:.6g}" if math.isfinite(limit) else "none",
            output.span_text(middle - peak, middle + peak),
        )
        for name, middle, peak, limit in zip(
            model.input_names, model.input_center, peaks, limits, strict=True
        )
    ]
    change = " change" * bool(model.input_center.any())
    yield from output.table_lines(("input", f"peak{change}", "its limit", "stays within"), rows)


def _laws(design: Region, digits: int) -> Iterator[list[str]]:
    """The parts of each input's formula, in the syntax of an equations file."""
    model = design.system
    at = model.lifting(model.center) if isinstance(model, LiftedSystem) else model.center
    names = [name + "_hat" * (design.L is not None) for name in bilinear_form(model).names]

    def signed(value: float) -> str:
        return f"{'-' if value < 0 else '+'} {abs(value):.{digits}g}"

    factors = [
        f"({name} {signed(-value)})" if value else name if _is_factor(name) else f"({name})"
        for name, value in zip(names, at, strict=True)
    ]
    for name, middle, row in zip(
        model.input_names, model.input_center, np.asarray(design.K), strict=True
    ):
        terms = [signed(middle)] * bool(middle)
        terms += [f"{signed(k)}*{factor}" for k, factor in zip(row, factors, strict=True) if k]
        first, *rest = terms or ["+ 0"]
        yield [f"{name} =", first[0].strip("+") + first[2:], *rest]


def _is_factor(name: str) -> bool:
    """Whether it has no sum outside brackets."""
    depths = np.cumsum([(c == "(") - (c == ")") for c in name])
    return not any(c in "+-" and not depth for c, depth in zip(name, depths, strict=True))


def _joined(terms: list[str]) -> Iterator[str]:
    """Lines that go on with ..., as in MATLAB and in an equations file."""
    line = "   "
    for term in terms:
        if len(line) + len(term) + 5 > _LINE_WIDTH:
            yield f"{line} ..."
            line = " " * 7
        line += f" {term}"
    yield line
