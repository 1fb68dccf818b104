"""How often the paper's LMI gives up on a hard system, or says something false about one.

    python benchmarks/hard_campaign.py [--seeds 0 400] [--search]

Each case of hard_systems.py is solved at an eps that is known to be feasible. With --search the
best eps is searched for, and a result that is called optimal is tried against other values.
It exits with 1 if any statement was false.
"""

from __future__ import annotations

import argparse
import sys
import warnings
from collections import Counter
from contextlib import suppress

import hard_systems

import qbtoolbox as qb
from qbtoolbox.results.region import size_of

FALSE = WRONGLY_INFEASIBLE, UNSOUND, BEATEN = "wrongly infeasible", "unsound", "beaten"
RIVALS = (0.3, 1.5, 4.0)  # multiples of the eps found
BEATEN_BY = 1.05


def outcome(hard: hard_systems.Case, search: bool) -> str:
    """The region's status, or what went wrong."""
    try:
        region = hard_systems.solve(hard, None if search else hard.eps)
    except qb.InfeasibleError:
        return WRONGLY_INFEASIBLE
    except qb.SolverError:
        return "given up"
    if not qb.verify(region, exact=hard.system.n <= 12):
        return UNSOUND
    if search and region.status == "optimal" and region.eps:
        for factor in RIVALS:
            with suppress(qb.InfeasibleError, qb.SolverError):
                rival = hard_systems.solve(hard, factor * region.eps)
                if size_of(rival, hard.objective) > BEATEN_BY * size_of(region, hard.objective):
                    return BEATEN
    return region.status


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", nargs=2, type=int, default=(0, 400), metavar=("FIRST", "END"))
    parser.add_argument("--search", action="store_true", help="search for the best eps")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", qb.QBWarning)
    counts: Counter[str] = Counter()
    for hard in map(hard_systems.case, range(*arguments.seeds)):
        counts[result := outcome(hard, arguments.search)] += 1
        if result != "optimal":
            print(f"{hard}: {result}", flush=True)
    for result, count in counts.most_common():
        print(f"{result:<20} {count:4d}  {count / counts.total():6.1%}")
    return int(any(counts[result] for result in FALSE))


if __name__ == "__main__":
    sys.exit(main())
