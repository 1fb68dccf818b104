"""Whether a gain is too extreme to implement, judged by rates, which no unit changes."""

from __future__ import annotations

import numpy as np
import scipy.linalg as la

from .._util.messages import Message
from ..results.region import Region

_EXTREME = 1e3  # times the plant's fastest rate: no actuator, or model, is good that far beyond
_NO_RATE = 1e-6  # of |A|; rounding gives a chain of integrators such eigenvalues


def extreme_gain_note(region: Region) -> str | None:
    """What to say of a feedback that is far faster than anything in the plant."""
    system, K = region.system, region.K
    if K is None or not K.any():
        return None
    A = system.A - system.discrete * np.eye(system.n)
    closed = np.abs(np.linalg.eigvals(A + system.B @ K))
    own, than = np.abs(np.linalg.eigvals(A)).max(), "the plant's fastest"
    if own <= _NO_RATE * la.norm(la.matrix_balance(A, permute=False)[0], 1):
        own, than = closed.min(), "its slowest"
    if closed.max() <= _EXTREME * max(own, region.decay):
        return None
    reach = np.sqrt(np.einsum("ji,ik,jk->j", K, region.P, K).max())
    inputs = "" if region.globally_stable else f", and |u| reaches {reach:.2g} in the region"
    limit = "an" if region.input_limit is None else "a smaller"
    return Message(
        "The gain is extreme: the closed loop has a pole {:.1e} times as fast as {}{}. Give "
        "{} {input_limit} for a gain that one can implement.",
        closed.max() / (own or 1),
        than,
        inputs,
        limit,
    )
