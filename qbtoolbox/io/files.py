"""`load` and `save`."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from .._util.errors import InputError, QBWarning
from ..models.foreign import accepted
from ..systems.system import QBSystem
from . import equations, formats, saved_systems
from .options import Options
from .reading import Reading, read_system
from .variables import Contents

EDITED = "The file is damaged or was edited"


def load(
    path: Any,
    *,
    A: str | None = None,
    H: str | None = None,
    B: str | None = None,
    D: str | None = None,
    E: str | None = None,
    constant: str | None = None,
    J: str | None = None,
    J_value: str | None = None,
    struct: str | None = None,
    H_layout: str | None = None,
    D_layout: str | None = None,
    axes: str | None = None,
    ignore: str | Iterable[str] = (),
    guess: Any = None,
    discrete: bool | None = None,
    Re: float | None = None,
    operating_input: Any = None,
    **parameters: float,
) -> Any:
    """The model in a .mat, HDF5, opinf, .npz or equations file; or a saved result, checked again.

    A file that can be read in more than one way is refused, with the option for each way.

    Parameters
    ----------
    path : str or path
    A, H, B, D, E, constant : str, optional
        The variable for each term of E x' = constant + A x + H (x kron x) + ..., such as
        ``"model.Q"``. A sum with factors and transposes, ``"-A/Re-0.5*L'"``, or a list of
        blocks, ``"N1,N2"``, will do too.
    J, J_value : str, optional
        Those of the constraints J x = J_value, for a flow with a pressure, as in `from_matrices`.
        Without J, a mass matrix is folded into the other terms; ``J=""`` keeps it apart.
    struct : str, optional
        The struct or group that holds the model.
    H_layout : "kron", "equation-first", "equation-last", "lower" or "upper", optional
    D_layout : "input-last", "input-first", "kron-u-x" or "kron-x-u", optional
    axes : "c" or "matlab", optional
        The order of a plain HDF5 file's axes, where its shapes do not show it.
    ignore : names of variables that are no part of the model
    guess : (n,) array or str, optional
        Where to look for the equilibrium to shift to. With a constant term, by default the origin.
    operating_input : (m,) array or str, optional
        The constant input at that equilibrium; by default 0. Input limits count from it.
    discrete : bool, optional
        A file that does not state its time base is read as continuous.
    Re : float, optional
        A parameter like the others. A file with A_inviscid and A_viscous stands for
        ``A="A_inviscid + A_viscous/Re"``.
    **parameters : float
        Values for the factors of the terms, in place of the file's scalars of those names. For a
        file of equations they are as in `from_equations`, where an A or E is given as a number.

    Returns
    -------
    model, Region, Trap, Union or Sweep
        What the file holds. A `QBWarning` says what was assumed in reading it.

    Raises
    ------
    InputError
        The file is unreadable or ambiguous, or a saved result fails its check.

    Examples
    --------
    >>> import qbtoolbox as qb
    >>> import scipy.io
    >>> scipy.io.savemat("mine.mat", {"stiffness": [[2.0]], "H": [[1.0]]})
    >>> qb.load("mine.mat", A="-stiffness").A
    array([[-2.]])
    """
    dismissed = (ignore,) if isinstance(ignore, str) or not isinstance(ignore, Iterable) else ignore
    terms: dict[str, Any] = {"A": A, "H": H, "B": B, "D": D, "E": E, "constant": constant}
    terms |= {"J": J, "J_value": J_value}
    with formats.opened(path) as contents:
        if contents.equations is not None:
            parameters |= {name: value for name, value in terms.items() if value is not None}
            terms = {}
        options = Options(
            **terms,
            struct=struct,
            H_layout=H_layout,
            D_layout=D_layout,
            axes=axes,
            ignore=tuple(map(str, dismissed)),
            guess=guess,
            discrete=discrete,
            operating_input=operating_input,
            parameters=parameters if Re is None else {"Re": Re, **parameters},
        )
        reading = read(contents, options)
    if contents.equations is None:
        require_proved(reading.loaded, f"{path} holds", EDITED)
    for note in reading.notes:
        warnings.warn(note, QBWarning, stacklevel=2)
    return reading.loaded


def save(path: Any, system_or_result: Any, *, format: str | None = None) -> None:
    """Write a model or any result, with all that `verify` needs. The write is atomic.

    Parameters
    ----------
    path : str or path
    system_or_result : model, Region, Trap, Union or Sweep
    format : "mat", "mat73" or "hdf5", optional
        "mat" is MATLAB's v7. By default the ending .mat or .h5 chooses.

    Raises
    ------
    InputError
        The path cannot be written, or the result fails its check.

    Examples
    --------
    >>> import qbtoolbox as qb
    >>> qb.save("region.mat", qb.estimate_roa(qb.models.two_state(), 0.3))
    >>> qb.load("region.mat").eps
    0.3
    """
    from . import saved

    system_or_result = accepted(system_or_result)
    tree = saved.to_tree(system_or_result, matlab=formats.format_for(path, format) != "hdf5")
    require_proved(system_or_result, "This is", "It would not load again")
    formats.write(path, tree, format)


def read(contents: Contents, options: Options) -> Reading:
    """What a file holds. Its regions are not yet checked."""
    if contents.equations is not None:
        return equations.read(contents.equations, options)
    kind = saved_systems.kind_of(contents)
    if kind is None:
        return read_system(contents, options)
    if kind != "system":
        from . import saved  # late, here and elsewhere: a model needs no result, and no check

        if options.given:
            what = f"{kind} model" if kind in saved_systems.MODELS else kind
            raise InputError(f"This is a saved {what}, which takes no options for reading a model.")
        if kind in saved_systems.MODELS:
            return Reading(saved_systems.Fields(contents).system())
        return Reading(saved.from_contents(contents, kind))
    # A saved system may have been added to since, so it is read with the same care as any other.
    stated = {"struct": "", "H": "H", "B": "B", "D": "D", "H_layout": "kron"}
    stated["D_layout"] = "input-last" if contents.format.startswith("MATLAB") else "input-first"
    stated = {role: name for role, name in stated.items() if name not in options.ignore}
    aside = saved_systems.ADDITIONS | {saved_systems.VERSION}
    aside |= {name for name in contents.variables if name.startswith("source.")}
    own = replace(contents, stated=stated, axes_known=True, aside=aside)
    return read_system(
        own, options, lambda system: saved_systems.completed(system, contents, editable=True)
    )


def require_proved(item: Any, subject: str, consequence: str) -> None:
    """Refuse an item with a region, a trap, a lifting or a constraint that fails its check."""
    if isinstance(item, QBSystem) and not len(item.constraints):
        return
    from ..proof.verify import verify
    from ..systems.descriptor import DescriptorSystem
    from ..systems.model import Model
    from ..systems.steady_box import steady_box
    from . import saved, saved_sources

    own_kind = isinstance(item, Model) and not isinstance(item, DescriptorSystem)
    if own_kind and (fault := saved_sources.fault(item)):
        raise InputError(f"{subject} a model that fails the check that {fault}. {consequence}.")
    if isinstance(item, DescriptorSystem) and (
        steady_box(item) is None or item.plane.contradiction(item.center)
    ):
        raise InputError(f"{subject} a flow whose centre is no steady state. {consequence}.")
    for claim in saved.claims_in(item):
        if not (report := verify(claim)):
            kind = type(claim).__name__.lower()
            raise InputError(f"{subject} a {kind} that is {report.message}. {consequence}.")
