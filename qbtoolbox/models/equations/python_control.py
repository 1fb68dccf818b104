"""The systems of python-control, as functions. That package is never imported here."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._util.arrays import Array
from ..._util.errors import InputError
from ...systems import tracing
from ...systems.formulas import Formulas
from ...systems.tracing.stand_ins import StandIns
from ...systems.tracing.terms import Terms, entries


def is_a(value: Any, kind: str = "InputOutputSystem") -> bool:
    """Whether it is of this class of python-control, which is then imported already."""
    return isinstance(value, getattr(sys.modules.get("control"), kind, ()))


def described(system: Any) -> tuple[list[str], list[str], bool]:
    """The names of its states and inputs, and whether it is discrete."""
    if not is_a(system, "NonlinearIOSystem"):
        raise InputError(
            f"A {type(system).__name__} has no states for a region to lie in. Convert it with "
            "control.ss."
        )
    if not system.nstates or system.ninputs is None:
        raise InputError("The system must declare its states and inputs, as in states=2, inputs=0.")
    if system.dt is None:
        raise InputError(
            "The system's time base is unspecified. Give it dt=0 for differential equations, or "
            "its sampling time for a map."
        )
    return list(system.state_labels), list(system.input_labels), bool(system.dt)


def rates_of(system: Any, near: Array) -> Formulas:
    """Its update function, at its own `params`. Time is traced as a last input."""
    n, m, stand_ins = system.nstates, system.ninputs, StandIns()
    rates = tracing.traced(
        lambda x, u: system.dynamics(u[-1], x, u[:-1], params=system.params),
        n,
        m + 1,
        np.append(near, 0.0),
        lambda x, u: _update(system, u[-1], x, u[:-1], system.params, stand_ins),
    )
    if ("variable", n + m, 0) in rates.steps:
        raise InputError("The system depends on time. Make a forcing an input.")
    return Formulas(n + m, rates.steps, rates.outputs)


def _update(
    system: Any,
    t: Any,
    x: Any,
    u: Any,
    params: Mapping[str, Any],
    stand_ins: StandIns,
    output: bool = False,
) -> Terms:
    """The rates or the outputs. An interconnection is followed until its signals settle."""
    params = {**system.params, **params}
    if not is_a(system, "InterconnectedSystem"):
        if (function := system.outfcn if output else system.updfcn) is None:
            return _joined(x[: system.noutputs] if output else [])
        return _joined(stand_ins(function)(t, x.copy(), u.copy(), stand_ins(params)))
    parts = system.syslist
    states = np.split(x, np.cumsum([part.nstates for part in parts])[:-1])

    def each(signals: Terms, output: bool) -> Terms:
        inputs = np.split(signals, np.cumsum([part.ninputs for part in parts])[:-1])
        return _joined(
            [
                _update(part, t, own, signal, params, stand_ins, output)
                for part, own, signal in zip(parts, states, inputs, strict=True)
                if output or part.nstates
            ]
        )

    signals = system.input_map @ u
    for _ in range(len(parts) + 2):
        outputs = each(signals, True)
        before, signals = signals, system.connect_map @ outputs + system.input_map @ u
        if [*map(t.trace.step_of, before)] == [*map(t.trace.step_of, signals)]:
            return (
                system.output_map @ _joined([outputs, signals]) if output else each(signals, False)
            )
    raise InputError("the interconnection has an algebraic loop.")


def _joined(values: Any) -> Terms:
    return np.array(list(entries(values)), object).view(Terms)
