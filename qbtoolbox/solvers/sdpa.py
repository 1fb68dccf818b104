"""A PICOS problem in the sparse SDPA format, with a header that other readers accept."""

from __future__ import annotations

import re
import warnings
from typing import Any

from ..core.errors import InputError
from ..core.files import replacing


def write_sdpa(path: Any, problem: Any) -> None:
    """PICOS turns every cone into semidefinite blocks. Its header's labels and brackets go."""
    with replacing(path) as temporary:
        draft = temporary.with_name(f"{temporary.name}.dat-s")
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", DeprecationWarning)  # PICOS's, about its own code
                problem.write_to_file(str(draft))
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
