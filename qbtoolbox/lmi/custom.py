"""The LMI as a PICOS problem that users can change, and still get a checked region from."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from .._util import arrays
from .._util.errors import InputError, SolverError
from .._util.threads import one_blas_thread
from ..results.notes import announced, noted
from ..results.region import Region
from ..solvers import registry
from ..solvers.problem import Settings
from ..systems.system import QBSystem
from .answers import Answers
from .formulation import Formulation, Request


class LMI:
    """The problem at one eps, for adding constraints or changing the objective.

    Parameters
    ----------
    system : QBSystem
    eps : float
    control : bool
        Whether to pose the problem of `stabilize`, and not that of `estimate_roa`.
    objective, decay, input_limit
        As in those two.

    Attributes
    ----------
    problem : picos.Problem
    P, Y : PICOS expressions in the user's units
        Y = K P is None in analysis. Both are multiples of the variables, which are scaled.

    Raises
    ------
    InfeasibleError
        The LMI has no solution at this eps.

    Examples
    --------
    >>> import qbtoolbox as qb
    >>> lmi = qb.LMI(qb.models.two_state(), 0.3)
    >>> _ = lmi.problem.add_constraint(lmi.P[0, 0] <= 1)
    >>> print(f"{lmi.solve().P[0, 0]:.3f}")
    1.000
    """

    @one_blas_thread()
    def __init__(
        self,
        system: QBSystem,
        eps: float,
        *,
        control: bool = False,
        objective: str | None = None,
        decay: float = 0.0,
        input_limit: Any = None,
    ) -> None:
        from ..solvers.general import unit_of  # late, since importing PICOS takes a while
        from ..solvers.picos_model import PicosModel

        request = Request.checked(system, bool(control), objective, decay, input_limit)
        if (n := request.system.n) > registry.state_limit("mosek"):
            raise InputError(
                f"A PICOS problem is limited to {registry.state_limit('mosek')} states, and the "
                f'system has {n}. Use estimate_roa or stabilize with solver="structured".'
            )
        self._formulation, self._eps = Formulation(request), arrays.number("eps", eps)
        problem, self._start = self._formulation.posed(self._eps)
        self._model = PicosModel(problem, unit_of(self._start), free_gain=True)
        self._scale = self._eps * self._formulation.unit
        self.problem = self._model.picos
        self._own_constraints = set(self.problem.constraints)
        self.P = (self._scale * self._model.X).renamed("P")
        self.Y = None if self._model.Y is None else (self._scale * self._model.Y).renamed("Y")

    @one_blas_thread()
    def solve(
        self,
        *,
        solver: str = "auto",
        tol: float = 1e-6,
        solver_options: Mapping[str, Any] | None = None,
    ) -> Region:
        """Solve the problem as it now stands, and check the region.

        The check covers the region, its decay rate and its input limits. Added constraints hold to
        the solver's accuracy.

        Parameters
        ----------
        solver, tol, solver_options
            As in `estimate_roa`. The solver must be a general one.

        Returns
        -------
        Region
            Its gap is unknown if the problem was changed.

        Raises
        ------
        SolverError
            Also if added constraints conflict, since only the solver says so.

        Examples
        --------
        >>> import qbtoolbox as qb
        >>> print(f"{qb.LMI(qb.models.two_state(), 0.3).solve().trace:.3f}")
        8.335
        """
        from ..solvers.general import solve_model

        request, options = self._formulation.request, dict(solver_options or {})
        needs = registry.Needs(request.system.n, request.objective, request.system.discrete)
        names = registry.general_solvers(solver, needs)
        registry.choose(names[0], needs, options)
        settings, failures = Settings(arrays.number("tol", tol), options=options), []
        for name in names:
            try:
                candidate = solve_model(name, self._model, settings)
                break
            except SolverError as error:
                failures.append(str(error))
        else:
            raise SolverError(
                f"{' '.join(failures)} The LMI itself is feasible at this eps, so look at what was "
                "added to it."
            )
        problem = self._model.problem
        answers = Answers(self._formulation, self._eps, problem, self._start, settings.tol)
        answers.add(candidate, name)
        if self._has_own_objective() and set(self.problem.constraints) == self._own_constraints:
            answers.prove(candidate.point, settings)
        region = answers.region()
        moved = abs(region.P / self._scale - candidate.point.X).max() / abs(candidate.point.X).max()
        if moved > 1e-5:
            note = (
                f"P moved by {moved:.0e} of its size to pass the check. Recheck your constraints."
            )
            region = noted(region, note)
        return announced(region if self._has_own_objective() else replace(region, objective=None))

    def write_sdpa(self, path: Any) -> None:
        """Write the problem as it now stands in the sparse SDPA format (.dat-s).

        That format minimises, so its optimum is minus the largest trace(P), squared mean radius or
        squared radius; or that of an objective of one's own, negated if it is maximised.

        Parameters
        ----------
        path : str or path

        Examples
        --------
        >>> import qbtoolbox as qb
        >>> qb.LMI(qb.models.two_state(), 0.3).write_sdpa("problem.dat-s")
        """
        from ..solvers.sdpa import write_sdpa

        problem = self.problem
        if self._has_own_objective():
            count = len(self._start.X) if self._model.problem.objective == "trace" else 1
            problem = problem.clone()
            problem.set_objective("max", count * self._scale * self._model.unit * self._model.size)
        write_sdpa(path, problem)

    def _has_own_objective(self) -> bool:
        objective = self.problem.objective
        return objective.direction == "max" and objective.function is self._model.size

    def __repr__(self) -> str:
        constraints = len(self.problem.constraints)
        return f"LMI(n={len(self._start.X)}, eps={self._eps:.6g}, {constraints} constraints)"
