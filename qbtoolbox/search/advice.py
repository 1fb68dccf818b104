"""What an engineer should be told before building a controller."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..linalg.spectra import eigenvalue_text
from ..lmi.gains import extreme_gain_note
from ..results.region import Region
from .loop import Loop
from .natural import natural_frame

_BARELY = 0.03  # of the size of the plant's own slowest eigenvalue
_NO_RATE = 1e-6  # of its fastest; a smaller eigenvalue is an integrator's
_NO_USE = 0.02  # a gain that adds less than this to the mean radius might as well be none


def advised(design: Region) -> Region:
    """The design, with notes on a gain that is unlimited, extreme or idle, and on a slow loop."""
    notes = [_unlimited(design), _idle(design) or _barely_stable(design)]
    notes += [extreme_gain_note(design)] if design.plain else []
    return replace(design, notes=(*design.notes, *filter(None, notes)))


def _unlimited(design: Region) -> str | None:
    limits, peaks = design.input_limit, design.input_peak
    free = np.arange(design.system.m) if limits is None else np.flatnonzero(np.isinf(limits))
    if not len(free) or peaks is None:
        return None
    names = design.system.input_names
    listed = ", ".join(f"|{names[j]}| up to {peaks[j]:.3g}" for j in free[:4])
    use = (
        "" if design.globally_stable else f" The region needs {listed}{', ...' * (len(free) > 4)}."
    )
    return (
        "With no input limit a larger gain may always prove more, so the gain was kept bounded."
        f"{use} Give input_limit for the best design that an actuator can follow."
    )


def _rates(eigenvalues: np.ndarray, discrete: bool) -> np.ndarray:
    """Eigenvalues, as a flow's."""
    return np.log(eigenvalues.astype(complex) + 1e-300) if discrete else eigenvalues


def _barely_stable(design: Region) -> str | None:
    model, pole = design.system, design.slowest_pole
    own, closed = map(np.abs, _open_and_closed(design))
    own = own[own > _NO_RATE * max(own.max(), closed.max())]
    rate = -float(_rates(np.array([pole]), model.discrete)[0].real)
    # A decay that was asked for, and nearly met, is the user's own choice.
    if design.decay > rate / 10:
        return None
    # Integrators have no rate of their own, and under a limit an ever slower loop proves ever more.
    usual = own.min() if len(own) else closed.max() if design.input_limit is None else math.inf
    if rate >= _BARELY * usual:
        return None
    unit = "steps" if model.discrete else "units of time"
    example = f", such as decay={0.2 * usual:.2g}" if math.isfinite(usual) else ""
    return (
        f"The closed loop is barely stable: its slowest pole is {eigenvalue_text(pole)}, so errors "
        f"halve only in {math.log(2) / max(rate, 1e-300):.3g} {unit}. Ask for a decay{example}, "
        "at some cost in size."
    )


def _idle(design: Region) -> str | None:
    if design.globally_stable or not (_adds_little if design.plain else _moves_no_pole)(design):
        return None
    return (
        "The best gain is next to none: the plant is stable, and this feedback adds little to its "
        f"region. The slowest pole is {eigenvalue_text(design.slowest_pole)}. Ask for a decay to "
        "make it faster."
    )


def _adds_little(design: Region) -> bool:
    """Whether the same shape is proved about as far with no input at all."""
    extent, sizes = 2 * np.sqrt(design.P.diagonal()), []
    try:
        for system in design.system, design.system.closed_loop(design.K):
            loop = replace(Loop.of([system], decay=design.decay), extent=extent)
            sizes.append(natural_frame(loop, design.P).log_size)
    except np.linalg.LinAlgError:
        return False
    return sizes[1] - sizes[0] < _NO_USE


def _moves_no_pole(design: Region) -> bool:
    own, closed = (np.sort(poles.real) for poles in _open_and_closed(design))
    return bool(np.all(np.abs(closed - own) <= _NO_USE * np.abs(own)))


def _open_and_closed(design: Region) -> list[np.ndarray]:
    """The plant's poles without and with the gain, as a flow's."""
    model, coordinates = design.system, design.set.coordinates
    spectra = (np.linalg.eigvals(coordinates.along(model, K)[0]) for K in (None, design.K))
    return [_rates(poles, model.discrete) for poles in spectra]
