"""Write the model files of this directory from the built-in models: python data/make_data.py"""

from __future__ import annotations

import sys
from pathlib import Path

import numpy as np

import qbtoolbox as qb
from qbtoolbox.io import formats, saved
from qbtoolbox.models.shear_flow import moehlis_parts

STACKED_SIZES = (4, 10, 20, 40, 100, 200)


def main(directory: Path) -> None:
    systems = {
        "two_state": qb.models.two_state(),
        "three_state": qb.models.three_state(),
        "three_state_equations": qb.models.three_state("equations"),
        "chain_200": qb.models.chain(200),
    }
    for n in STACKED_SIZES:
        systems[f"stacked_{n}"] = qb.models.stacked(qb.models.two_state(), n // 2)
    for suffix in (".mat", ".h5"):
        for name, system in systems.items():
            qb.save(directory / f"{name}{suffix}", system)
        write_moehlis(directory / f"moehlis{suffix}")


def write_moehlis(path: Path, Re: float = 120.0) -> None:
    """A = A_inviscid + A_viscous / Re is stored in parts, so that any Re can be loaded."""
    system, viscous = qb.models.moehlis(Re), -np.diag(moehlis_parts()[0])
    tree = dict(saved.to_tree(system, matlab=path.suffix == ".mat"))
    tree |= {"A_inviscid": tree.pop("A") - viscous / Re, "A_viscous": viscous, "Re": Re}
    formats.write(path, tree, None)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
