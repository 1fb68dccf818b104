"""The kinds of claim. A new method adds its class here."""

from __future__ import annotations

from collections.abc import Iterator

from ..systems.descriptor import DescriptorSystem
from .arithmetic import Arithmetic
from .baselines import DissipationClaim, PolytopicClaim
from .boxes import BoxClaim
from .claim import Claim
from .cleared import ClearedClaim
from .descriptor import DescriptorClaim
from .global_stability import GlobalClaim
from .level import LevelClaim
from .petersen import PetersenClaim
from .report import Condition
from .sector_traps import BoundedTermsClaim, SectorTrapClaim
from .sectors import GlobalSectorClaim, SectorClaim
from .separable import SeparableClaim
from .statement import Statement, TrapStatement
from .trap import ShellClaim

_OF_REGIONS: tuple[type[Claim], ...] = (
    LevelClaim,
    BoxClaim,
    ClearedClaim,
    SeparableClaim,
    DescriptorClaim,
    GlobalClaim,
    SectorClaim,
    GlobalSectorClaim,
    PetersenClaim,
    DissipationClaim,
    PolytopicClaim,
)
_OF_TRAPS: tuple[type[Claim], ...] = (ShellClaim, SectorTrapClaim, BoundedTermsClaim)


def claim_of(statement: Statement | TrapStatement) -> Claim:
    """The argument that its certificate names."""
    known = _OF_REGIONS if isinstance(statement, Statement) else _OF_TRAPS
    if isinstance(statement.system, DescriptorSystem):  # others would misread its A and H
        known = (DescriptorClaim,) if isinstance(statement, Statement) else ()
    kinds = {claim.kind: claim for claim in known}
    return kinds.get(statement.certificate.kind, _Unknown)(statement)


class _Unknown(Claim):
    title, assumptions = "region", ()

    @property
    def has_P(self) -> bool:
        return self.statement.P is not None

    def conditions(self, arithmetic: Arithmetic) -> Iterator[Condition]:
        kind = self.statement.certificate.kind
        yield Condition(f"the certificate's kind, {kind!r}, is known for such a result", -1.0)
