"""The command info."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._util.arrays import shape_text
from .._util.errors import InfeasibleError, InputError, QBError
from .._util.messages import Hint, parts_of
from .._util.rounding import down
from ..io import files, formats
from ..io.reading import Reading
from ..linalg import quadratic
from ..linalg.spectra import eigenvalue_text, least_stable
from ..systems.system import QBSystem
from . import exits, output, sources, wording

_EQUATION_STATES, _EQUATION_TERMS = 12, 250
_RANGE_STATES = 300  # past this, max_eps would keep the user waiting
_SPECTRUM_STATES = 2000


def info(arguments: Any) -> int:
    """List the variables, and say how they would be read, or why not."""
    record: dict[str, Any] = {}
    lines: list[str] = []
    if not sources.is_built_in(arguments.model):
        with formats.opened(arguments.model) as contents:
            variables = list(contents.variables.values())
        listed = [{"name": v.name, "kind": v.kind, "shape": v.shape} for v in variables]
        record |= {"format": contents.format, "variables": listed}
        lines = [f"{arguments.model} ({contents.format}) holds:", *_variable_lines(variables), ""]
        lines *= contents.equations is None
    try:
        reading = sources.read(arguments)
        files.require_proved(reading.loaded, "It holds", files.EDITED)
    except InputError as error:
        if not record:
            raise
        reason = wording.worded(error, arguments.flags)
        output.emit(
            arguments,
            record | {"readable": False, "reason": str(error)},
            [*lines, f"It would not be read. {reason}"],
        )
        # To list the variables, and the options that choose among them, is this command's job.
        choice = lines and any(isinstance(part, Hint) for part in parts_of(error))
        return exits.DONE if choice else exits.BAD_INPUT
    record["readable"] = True
    if sources.is_model(reading.loaded):
        facts = _facts(reading.loaded)
        record |= (
            output.model_record(reading)
            | {"reading": reading.steps, "center": reading.loaded.center}
            | facts
        )
        lines += _system_lines(arguments, reading, facts)
    else:
        from ..io.saved import claims_in  # late, since a model needs no result

        assumed = [*dict.fromkeys(a for c in claims_in(reading.loaded) for a in c.assumptions)]
        record |= {"result": repr(reading.loaded), "assumptions": assumed}
        lines += [f"A saved result, checked: {reading.loaded!r}", *output.assumption_lines(assumed)]
    output.emit(arguments, record, lines)
    return exits.DONE


def _variable_lines(variables: list[Any]) -> Iterator[str]:
    """What lies deep inside structs and cells is left to --json, if there is much of it."""
    shown = variables
    if len(variables) > 60:
        shown = [v for v in variables if v.name.count(".") < 2 and "{" not in v.name][:200]
    width = max((len(variable.name) for variable in shown), default=0)
    for variable in shown:
        size = " x ".join(map(str, variable.shape)) if variable.kind != "text" else ""
        yield f"  {variable.name:<{width}}  {size:>14}  {variable.kind}"
    if len(shown) < len(variables):
        yield f"  and {len(variables) - len(shown)} more, which --json lists"


def _facts(model: Any) -> dict[str, Any]:
    system = model.local
    A, lifted = system.A, system.n > model.n
    typed = model.bilinear is None
    facts: dict[str, Any] = {
        "equations": _formulas(model) if typed else _equations(system, _symbols(model)),
        "constraints": model.restrictions,
        "lifted_names": system.names if lifted else None,
    }
    if surface := system is not model or len(system.constraints):
        from ..systems.coordinates import Coordinates  # late, since most models have no surface

        A = Coordinates(model).along(model)[0]
    if system.n <= _SPECTRUM_STATES:
        eigenvalue, rate = least_stable(A, system.discrete)
        # A rate of 0 means within rounding of the largest eigenvalue, which may yet be decided.
        facts["stable"] = rate < 0 if rate else _stable(model)
        facts["least_stable_eigenvalue"] = eigenvalue_text(eigenvalue)
    if facts.get("stable") and system.n <= _RANGE_STATES and not surface:
        from ..lmi.formulation import Formulation, Request  # late, and with none of the solvers

        with suppress(QBError):
            formulation = Formulation(Request.checked(system, False, "trace", 0.0))
            facts["max_eps"] = formulation.range.search_span(thorough=True)[1]
    return facts


def _stable(model: Any) -> bool | None:
    """None if rounding leaves it open."""
    from ..proof.refusals import refusing  # late, since few models need these
    from ..systems.coordinates import Coordinates
    from ..systems.stability import require_stable

    along = Coordinates(model).along
    try:
        refusing([model], lambda moved: require_stable(along(moved[0])[0], model.discrete, 0.0, ""))
    except QBError as error:
        return False if isinstance(error, InfeasibleError) else None
    return True


def _system_lines(arguments: Any, reading: Reading, facts: dict[str, Any]) -> Iterator[str]:
    model = reading.loaded
    lifted, quadratic = facts["lifted_names"] is not None, isinstance(model, QBSystem)
    yield from output.model_lines(arguments, reading)
    yield from (f"  {step}" for step in reading.steps)
    if not quadratic:
        yield from (f"  {line}" for line in model.describe())
    else:
        storage = "sparse" if sp.issparse(H := model.H) else "dense"
        nonzero = H.nnz if sp.issparse(H) else np.count_nonzero(H)
        yield f"  H is {shape_text(H.shape)}, {storage}, {nonzero} nonzeros once symmetrised"
        yield from (f"  restricted to {text}" for text in facts["constraints"])
    if "stable" in facts:
        what = "A" if quadratic else "the linearisation"
        what += " on the surface" * bool(facts["constraints"])
        verdict = {True: "stable", False: "not stable", None: "marginal"}[facts["stable"]]
        eigenvalue = facts["least_stable_eigenvalue"]
        yield f"  {what} is {verdict}: its least stable eigenvalue is {eigenvalue}"
    if "max_eps" in facts:
        yield f"  the analysis LMI is feasible for 0 < eps < max_eps = {down(facts['max_eps'])}"
    if facts["equations"]:
        shifted = quadratic and model.point.any()
        title = "In deviations from the equilibrium:" if shifted else "Equations:"
        yield from ("", "Lifted, in deviations from the equilibrium:" if lifted else title)
        yield from (f"  {equation}" for equation in facts["equations"])


def _symbols(model: Any) -> list[str]:
    """The states' names, bracketed where they are formulas or derivatives."""
    return [name if name.isidentifier() else f"[{name}]" for name in model.local.names]


def _formulas(model: Any) -> list[str]:
    """The equations of a small model as they were read, with each definition written out."""
    from ..systems.builder import Builder  # late, since most models are matrices

    if model.n > _EQUATION_STATES or hasattr(model, "plane"):
        return []
    builder, mark = Builder(), "+" if model.discrete else "'"
    return [
        f"{name}{mark} = {builder.text(step, model.names + model.input_names)}"
        for name, step in zip(model.names, builder.include(model.formulas), strict=True)
    ]


def _equations(system: QBSystem, x: list[str]) -> list[str]:
    """The equations of a small system, to check by eye."""
    if system.n > _EQUATION_STATES:
        return []
    u = system.input_names
    terms = [(k, value, x[j]) for (k, j), value in np.ndenumerate(system.A)]
    for k, i, j, value in zip(*quadratic.entries(system.H), strict=True):
        if i <= j:
            terms.append((k, value, f"{x[i]}^2") if i == j else (k, 2 * value, f"{x[i]} {x[j]}"))
    terms += [(k, value, f"{x[i]} {u[j]}") for (j, k, i), value in np.ndenumerate(system.D)]
    terms += [(k, value, u[j]) for (k, j), value in np.ndenumerate(system.B)]
    terms = [term for term in terms if term[1]]
    sides = [""] * system.n
    for k, value, factors in terms:
        coefficient = "" if abs(value) == 1 else f"{abs(value):.6g} "
        sign = (" - " if value < 0 else " + ") if sides[k] else "-" * bool(value < 0)
        sides[k] += sign + coefficient + factors
    mark = "+" if system.discrete else "'"
    return [
        f"{x[k]}{mark} = {side or 0}"
        for k, side in enumerate(sides)
        if len(terms) <= _EQUATION_TERMS
    ]
