"""A PICOS problem in the sparse SDPA format, with a header that other readers accept."""

from __future__ import annotations

import re
from typing import Any

import picos

from .._util.errors import InputError
from .._util.files import replacing
from .._util.silence import silenced


def write_sdpa(path: Any, problem: Any) -> None:
    """PICOS turns every cone into semidefinite blocks. Its header's labels and brackets go."""
    with replacing(path) as temporary:
        draft = temporary.with_name(f"{temporary.name}.dat-s")
        try:
            with silenced():  # PICOS warns about its own code
                _without_constant(problem).write_to_file(str(draft))
            _, unknowns, blocks, sizes, costs, *entries = draft.read_text().splitlines()
        except OSError:
            raise
        except Exception as error:  # PICOS raises many kinds for what it cannot convert
            raise InputError(
                f"The problem cannot be written as a plain SDP ({error}). "
                "Keep to linear objectives and to linear and conic constraints."
            ) from error
        finally:
            draft.unlink(missing_ok=True)
        header = [
            re.sub(r"[(){},]", " ", line.split("=")[0]) for line in (unknowns, blocks, sizes, costs)
        ]
        temporary.write_text("".join(" ".join(line.split()) + "\n" for line in (*header, *entries)))


def _without_constant(problem: Any) -> Any:
    """The format has no place for an objective's constant, so a last unknown stands for the sum."""
    direction, function = problem.objective.normalized
    if not isinstance(function, picos.expressions.AffineExpression) or not function.cst.value:
        return problem
    problem, bound = problem.clone(), picos.RealVariable("objective's bound")
    problem.add_constraint(bound <= function if direction == "max" else bound >= function)
    problem.set_objective(direction, bound)
    return problem
