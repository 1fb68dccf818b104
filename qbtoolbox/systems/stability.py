"""Whether a linear part is stable, stabilisable or detectable, and what to say if it is not.

`InfeasibleError` needs a margin above rounding, or an exact argument. What has neither is a
`SolverError`. A quiet return proves nothing: it leaves the question to the check of a region.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la
from scipy.sparse.csgraph import breadth_first_order, connected_components

from .._util.arrays import Array
from .._util.errors import InfeasibleError, QBError, SolverError
from .._util.messages import Message
from ..linalg import rational
from ..linalg.spectra import eigenvalue_text, growth_rates
from .system import QBSystem
from .units import natural_units

_ULP = float(np.finfo(float).eps)
# Rounding is imitated by a few perturbations of this many ulps for each state. A root of order k
# moves only as the k-th root of that, so the largest move is multiplied again.
_ULPS, _TRIALS, _SAFETY = 16, 3, 8
_BLURRED = 1e-3  # relative; an eigenvalue that is less certain is not called marginal
_FASTEST = 200.0  # a map's decay is judged as at most this, so that nothing overflows
_NEAR = 1e-5  # relative; modes that are this close, or this weakly driven, get the Hautus test


@dataclass(frozen=True)
class _Mode:
    """An eigenvalue that stands in the way of a decay rate."""

    eigenvalue: complex
    rate: float  # of growth, without the decay
    doubt: float  # how far rounding may have moved the rate
    proven: bool

    @property
    def text(self) -> str:
        value = self.eigenvalue
        if self.blurred:
            return f"near {eigenvalue_text(value)}"
        real, imaginary = (part * (abs(part) > self.doubt) for part in (value.real, value.imag))
        return eigenvalue_text(complex(real + 0.0, imaginary))

    @property
    def blurred(self) -> bool:
        """Whether rounding moves it too far to tell where it lies."""
        return self.doubt > _BLURRED * max(abs(self.eigenvalue), 1)

    @property
    def error(self) -> type[QBError]:
        return InfeasibleError if self.proven else SolverError


def require_stable(
    A: Array,
    discrete: bool,
    decay: float,
    cure: str,
    *,
    marginal_cure: str | None = None,
    name: str = "A",
) -> None:
    """Refuse an A for which no quadratic V has dV/dt < -decay V, or V+ < exp(-decay) V.

    The sentence `cure` ends the message. `marginal_cure` replaces it for a marginal eigenvalue.
    """
    if discrete and decay:
        require_stable(A, True, 0.0, cure, marginal_cure=marginal_cure, name=name)
        _require_contraction(A, decay, name)
        return
    mode = _obstacle(A, discrete, decay)
    if mode is None:
        return
    if mode.rate < -mode.doubt:
        verdict = "faster than" if mode.proven else "within rounding error of the most that"
        raise mode.error(
            f"decay = {decay:.6g} is {verdict} {name} allows. Its slowest eigenvalue is "
            f"{mode.text}, " + _below(-2 * mode.rate)
        )
    stable = "Schur stable" if discrete else "Hurwitz"
    if mode.rate > mode.doubt:
        where = "is not inside the unit circle" if discrete else "has no negative real part"
        raise InfeasibleError(
            f"{name} is not {stable}: its eigenvalue {mode.text} {where}, "
            f"so no region of attraction can be proved. " + _sentence(cure)
        )
    if mode.blurred and not mode.proven:
        raise SolverError(
            f"Whether {name} is {stable} cannot be decided: rounding moves its eigenvalue "
            f"{mode.text} by up to {mode.doubt:.1g}, so it may be stable, marginal or unstable. "
            "Use better conditioned states than, say, those of a companion form."
        )
    verdict, within = f"{name} is not {stable}", ""
    if not mode.proven:
        verdict = f"Whether {name} is {stable} cannot be decided"
        within = f", to within a rounding error of {mode.doubt:.1g}"
    misread = "a flow read as a map" if discrete else "a map read as a flow"
    raise mode.error(
        f"{verdict}: its eigenvalue {mode.text} is marginal{within}. Likely causes are a "
        f"conservation law, a lifted state, an undamped mode, or {misread}. "
        + _sentence(marginal_cure or cure)
    )


def require_stabilisable(A: Array, B: Array, discrete: bool, decay: float) -> None:
    """Refuse a pair for which no K makes A + B K stable at this decay rate."""
    if mode := _unmoved(A, B, discrete, decay):
        cure = "Add an input that acts on that mode."
        raise _refusal(mode, decay, "(A, B)", "stabilisable", "no input moves", cure)


def require_detectable(A: Array, C: Array, discrete: bool, decay: float) -> None:
    """Refuse outputs y = C x from which no observer converges at this decay rate."""
    if mode := _unmoved(A.T, C.T, discrete, decay):
        cure = "Add an output that measures that mode."
        raise _refusal(mode, decay, "(A, C)", "detectable", "no output sees", cure)


def _require_contraction(A: Array, decay: float, name: str) -> None:
    factor = np.exp(min(decay, _FASTEST) / 2)
    if mode := _obstacle(A * factor, True, 0.0, exact=False):
        verdict = "faster than" if mode.proven else "within rounding error of the most that"
        slowest = abs(mode.eigenvalue) / factor
        raise mode.error(
            f"decay = {decay:.6g} is {verdict} {name} allows. Its slowest eigenvalue has the "
            f"size {slowest:.6g}, " + _below(-2 * np.log(slowest))
        )


def _below(most: float) -> str:
    return Message("so {decay} must be below {:.6g}.", most)


def _sentence(text: str) -> str:
    return text if not text or text.endswith(".") else text + "."


def _refusal(mode: _Mode, decay: float, pair: str, quality: str, fault: str, cure: str) -> QBError:
    verb = "is" if mode.proven else "seems"
    fault = fault if mode.proven else f"to within rounding error, {fault}"
    if mode.rate < -mode.doubt:
        return mode.error(
            f"decay = {decay:.6g} {verb} out of reach: {fault} A's eigenvalue {mode.text}, "
            + _below(-2 * mode.rate)
        )
    kind = "unstable"
    if mode.rate <= mode.doubt:
        kind = "marginal"
        cure += Message(
            " Likely causes are a conservation law or a lifted state. The paper's LMI takes "
            "neither, and {best_feedback()} those that it finds or that the equations "
            "declare."
        )
    return mode.error(
        f"{pair} {verb} not {quality}: {fault} A's {kind} eigenvalue {mode.text}. " + cure
    )


def _obstacle(A: Array, discrete: bool, decay: float, exact: bool = True) -> _Mode | None:
    """The worst mode that is too slow, a proven one first. `exact`: A itself was not rounded."""
    modes = (_block_obstacle(block, discrete, decay / 2, exact) for block in _blocks(A))
    return max(filter(None, modes), key=lambda mode: (mode.proven, mode.rate), default=None)


def _blocks(A: Array) -> Iterator[Array]:
    """The diagonal blocks of A's block triangular form. Each is judged on its own scale."""
    count, labels = connected_components(A != 0, connection="strong") if len(A) else (0, None)
    for label in range(count):
        states = np.flatnonzero(labels == label)
        yield A[np.ix_(states, states)]


def _block_obstacle(A: Array, discrete: bool, shift: float, exact: bool) -> _Mode | None:
    n = len(A)
    if n == 1 and exact:
        rate = float(growth_rates(A[0], discrete)[0])
        return _Mode(complex(A[0, 0]), rate, 0.0, True) if rate >= -shift else None
    balanced = la.matrix_balance(A, permute=False)[0]
    eigenvalues = np.linalg.eigvals(balanced)
    rates = growth_rates(eigenvalues, discrete)
    rate, size = float(rates.max()), float(la.norm(balanced.ravel()))
    if rate + shift < -_ULPS * n * _ULP * size:
        return None
    generator = np.random.default_rng(0)

    def spread(entries: Array | float) -> float:
        noise = (_ULPS * n * _ULP * generator.standard_normal((n, n)) for _ in range(_TRIALS))
        spectra = (np.linalg.eigvals(balanced + entries * part) for part in noise)
        return _SAFETY * max(abs(growth_rates(each, discrete).max() - rate) for each in spectra)

    # The slow eigenvalue of a graded matrix is known far better than its norm suggests.
    entrywise = spread(balanced)
    if rate + shift < -entrywise:
        return None
    doubt = float(max(entrywise, spread(size / n)))
    proven = rate + shift > doubt or (exact and rational.on_the_boundary(A, discrete, shift))
    return _Mode(complex(eigenvalues[np.argmax(rates)]), rate, doubt, proven)


def _unmoved(A: Array, B: Array, discrete: bool, decay: float) -> _Mode | None:
    """A mode that is too slow and that no input moves: by the pattern of zeros, or by value."""
    n = len(A)
    graph = np.zeros((n + 1, n + 1), bool)
    graph[:n, :n], graph[n, :n] = A.T != 0, B.any(axis=1)
    reached = np.isin(np.arange(n), breadth_first_order(graph, n, return_predecessors=False))
    cut_off = _obstacle(A[np.ix_(~reached, ~reached)], discrete, decay)
    if cut_off or not reached.any():
        return cut_off
    A, B = A[np.ix_(reached, reached)], B[reached]
    suspect = _hautus(A, B, discrete, decay)
    if suspect and (part := rational.uncontrollable_part(A, B)):
        return _obstacle(part[0], discrete, decay, part[1]) or suspect
    return suspect


def _hautus(A: Array, B: Array, discrete: bool, decay: float) -> _Mode | None:
    """A slow mode at which [A - s I, B] loses rank to within rounding, in natural units."""
    n = len(A)
    units = natural_units([QBSystem(A, B=B, discrete=discrete)], control=True).exact()
    A, B = A * units.states / units.states[:, None], B * units.inputs / units.states[:, None]
    size = float(la.norm(A.ravel())) or 1.0
    B = B / np.where(B.any(axis=0), np.linalg.norm(B, axis=0), 1)
    eigenvalues, left = la.eig(A, left=True, right=False)
    rates, doubt = growth_rates(eigenvalues, discrete), _ULPS * n * _ULP * size
    for index in np.argsort(-rates):
        # Rounding splits a repeated eigenvalue, and leaves the mean of its parts in place.
        cluster = eigenvalues[np.abs(eigenvalues - eigenvalues[index]) <= _NEAR * size]
        if len(cluster) == 1 and np.linalg.norm(left[:, index].conj() @ B) > _NEAR:
            continue
        for eigenvalue in {complex(eigenvalues[index]), complex(cluster.mean())}:
            rate = float(growth_rates(np.array(eigenvalue), discrete))
            if rate + decay / 2 < -doubt or eigenvalue.imag < 0:
                continue
            if la.svdvals(np.hstack([A - eigenvalue * np.eye(n), size * B]))[-1] <= doubt:
                return _Mode(eigenvalue, rate, doubt, False)
    return None
