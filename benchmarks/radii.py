"""The table of radii: the paper's LMI, enlarged, reshaped, and the nearest escape."""

from __future__ import annotations

import qbtoolbox as qb

SYSTEMS = {
    "Two states": qb.models.two_state(),
    "Liao's three states": qb.models.liao_three_state(),
    **{f"Moehlis, Re = {Re}": qb.models.moehlis(Re) for Re in (120, 160, 400)},
}


def main() -> None:
    print("| System | Paper's LMI | Same shape | Reshaped | Ratio | Nearest escape found |")
    print("|---|---|---|---|---|---|")
    for name, system in SYSTEMS.items():
        paper = qb.estimate_roa(system, objective="radius")
        same, reshaped = qb.enlarge(paper), qb.enlarge(paper, "radius")
        escape = qb.find_escape(system)
        cells = [f"{region.radius:.4g}" for region in (paper, same, reshaped)]
        cells.append(f"{reshaped.radius / paper.radius:.1f}")
        cells.append(f"{escape.radius:.4g}, {escape.outcome}" if escape else "none")
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
