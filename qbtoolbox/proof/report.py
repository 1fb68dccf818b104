"""What a check found."""

from __future__ import annotations

from dataclasses import dataclass

EXACT, BOUNDED, ASSUMED = "exact", "bounded", "assumed"


@dataclass(frozen=True)
class Condition:
    """One step of a proof.

    Attributes
    ----------
    name : str
        What must hold.
    margin : float
        Positive if and only if that was proved. In floating point it is the relative room left
        after all rounding errors. In exact arithmetic only its sign has meaning.
    method : str
        "exact", "bounded" (every error is enclosed) or "assumed". Where a claim leaves it empty,
        `verify` fills in that of its arithmetic.
    about : str
        Which of a result's several parts it speaks of, for a search that must know what to give up.

    Examples
    --------
    >>> import qbtoolbox as qb
    >>> region = qb.estimate_roa(qb.models.two_state(), 0.3)
    >>> {condition.method for condition in qb.verify(region, exact=True).conditions}
    {'exact'}
    """

    name: str
    margin: float
    method: str = ""
    about: str = ""

    @property
    def ok(self) -> bool:
        """Whether the inequality was proved."""
        return bool(self.margin > 0)


@dataclass(frozen=True, repr=False)
class Report:
    """The result of `verify`. It is true if `ok` is.

    Attributes
    ----------
    conditions : tuple of Condition
        Together they prove the result.
    exact : bool
        Whether rational arithmetic was asked for.

    Examples
    --------
    >>> import qbtoolbox as qb
    >>> report = qb.verify(qb.estimate_roa(qb.models.two_state(), 0.3))
    >>> report.ok, report.assumptions
    (True, ())
    """

    conditions: tuple[Condition, ...]
    exact: bool

    @property
    def ok(self) -> bool:
        """Whether the region is proved."""
        return bool(self.conditions) and all(condition.ok for condition in self.conditions)

    @property
    def assumptions(self) -> tuple[str, ...]:
        """The names of the conditions that were assumed, and not proved."""
        return tuple(dict.fromkeys(c.name for c in self.conditions if c.method == ASSUMED))

    @property
    def message(self) -> str:
        """The outcome in a sentence."""
        how = "exact arithmetic" if self.exact else "floating point, with rounding bounded"
        if self.exact and any(condition.method == BOUNDED for condition in self.conditions):
            how = "exact arithmetic where the data allow it, and else with errors bounded"
        if self.ok and self.assumptions:
            return f"proved in {how}, assuming that {'; and that '.join(self.assumptions)}"
        if self.ok:
            return f"proved in {how}"
        failed = "; ".join(condition.name for condition in self.conditions if not condition.ok)
        return f"not proved in {how}. Failed: {failed}"

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        return f"Report(ok={self.ok}, {self.message})"
