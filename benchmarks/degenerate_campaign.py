"""Whether any statement is false about models that are built to be degenerate.

    python benchmarks/degenerate_campaign.py [KIND ...] [--seeds 0 1000]

Each model is simple in hidden states z, which is how its truth is known, and is handed over in
mixed, scaled and shifted states x: as equations, or as arrays where floats hold it exactly. The
table goes into docs/assumptions.md. It exits with 1 if any statement was false.
"""

from __future__ import annotations

import argparse
import sys
import warnings
from collections import Counter
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np
import sympy

import qbtoolbox as qb
from qbtoolbox.search import schedule
from qbtoolbox.systems import equilibria

ROUNDING = 1e-14  # of a state's terms; so far off a surface counts as on it
OUTCOMES = PROVED, ASSUMED, REFUSED, MISSED, FALSE = (
    *("proved", "proved under an assumption", "refused, rightly", "refused, though stable"),
    "false",
)


@dataclass
class Hidden:
    """z' = rates. If `stable`, z returns to 0 when it is below its `ends`, and not otherwise. That
    is on the surface where the states in `pinned` are 0."""

    rates: list
    ends: list
    stable: bool = True
    pinned: tuple = ()
    laws: list = field(default_factory=list)
    other: list | None = None  # the rates of a second model, for a list
    guess: list | None = None
    shift: bool = False  # whether the guess is handed over as the equilibrium


class Draw:
    """Seeded numbers, which are binary for the seeds that try arrays."""

    def __init__(self, seed):
        self.generator, self.binary = np.random.default_rng(seed), seed // len(KINDS) % 3 == 0
        self.n = int(self.generator.integers(2, 5))
        self.ring, *self.z = sympy.ring([f"x{i}" for i in range(self.n)], sympy.QQ)

    def pick(self, *choices):
        return choices[self.generator.integers(len(choices))]

    def size(self, low, high):
        """A positive number between these powers of ten."""
        power = self.generator.uniform(low, high)
        if self.binary:
            return self.pick(1, 3, 5) * sympy.QQ(2) ** round(power * np.log2(10))
        return self.pick(1, 3, 7, 13) * sympy.QQ(10) ** round(power)

    def benign(self, decades=1):
        """Uncoupled states, each of which is linear or escapes from its end."""
        ends = [self.pick(None, self.size(-1, 1)) for _ in self.z]
        pairs = zip(self.z, ends, strict=True)
        return Hidden(
            [self.size(-decades, decades) * z * (z / e - 1 if e else -1) for z, e in pairs], ends
        )


def no_equilibrium(draw):
    hidden, z, gap = draw.benign(), draw.z[0], draw.size(-25, 0)
    hidden.rates[0], hidden.stable = draw.pick(0 * z + gap, z * z + gap, draw.z[1] + gap), False
    hidden.ends[1] = None
    hidden.rates[1] = -draw.z[1]
    return hidden


def multiple_roots(draw):
    hidden, z, gap = draw.benign(), draw.z[0], draw.pick(0, draw.size(-20, 0), draw.size(-9, 0))
    hidden.rates[0], hidden.ends[0], hidden.stable = z * (z - gap), gap, gap > 0
    hidden.guess = [-draw.size(-3, 0) * draw.pick(0, 1), *[0] * (draw.n - 1)]
    return hidden


def leaks(draw):
    """The first state is conserved but for the leak, whose sign makes a saddle or a node."""
    hidden, (z, w, *_) = draw.benign(), draw.z
    leak, rate = draw.pick(0, 1, -1) * draw.size(-25, -1), draw.size(-3, 6)
    hidden.rates[:2], hidden.ends[:2] = [leak * rate * w, rate * (z - w)], [None, None]
    hidden.stable, hidden.pinned = leak <= 0, () if leak else (0,)
    return hidden


def stiff(draw):
    hidden = draw.benign(decades=7.5)
    if draw.pick(True, False, False):
        hidden.rates[0], hidden.stable = draw.size(-7.5, -5) * draw.z[0], False
    return hidden


def near_dependence(draw):
    """Two constraints that are nearly one. The first, or both, pin the state that escapes."""
    hidden, (z, w, *_) = draw.benign(), draw.z
    tilt, slope = draw.pick(0, draw.size(-25, -1)), draw.pick(0, draw.size(-1, 0))
    hidden.rates[0], hidden.ends[0] = 2 * z, None
    hidden.laws = [z - slope * w, 3 * z - (3 * slope + tilt) * w]
    hidden.pinned = (0, 1) if tilt else (0,)
    hidden.stable = bool(tilt or not slope) and len(hidden.pinned) < draw.n
    return hidden


def lists(draw):
    hidden, gap = draw.benign(), draw.pick(0, draw.size(-25, -3))
    hidden.rates[0], hidden.ends[0] = -draw.size(-6, 0) * draw.z[0], None
    hidden.other, hidden.stable = [2 * hidden.rates[0] + gap, *hidden.rates[1:]], not gap
    return hidden


def wrong_shifts(draw):
    """The point that is named is off the equilibrium along a slow state."""
    hidden = draw.benign()
    hidden.rates[0], hidden.ends[0] = -draw.size(-14, 0) * draw.z[0], None
    hidden.guess, hidden.shift = [draw.pick(0, 1, 1) * draw.size(-12, 0), *[0] * (draw.n - 1)], True
    return hidden


def faint_terms(draw):
    """A cubic term, however faint, ends the basin. The model is lifted."""
    hidden, z, end = draw.benign(), draw.z[0], draw.size(0, 9)
    hidden.rates, hidden.ends = [z * (z * z / end**2 - 1), -draw.z[1]], [end, None]
    return hidden


KINDS = {
    kind.__name__: kind
    for kind in (
        no_equilibrium,
        multiple_roots,
        leaks,
        stiff,
        near_dependence,
        lists,
        wrong_shifts,
        faint_terms,
    )
}


class Case:
    """x = center + mixing z."""

    def __init__(self, seed):
        self.draw = draw = Draw(seed)
        self.kind = list(KINDS)[seed % len(KINDS)]
        self.hidden = KINDS[self.kind](draw)
        self.n = n = len(self.hidden.rates)
        shear = sympy.Matrix(n, n, lambda i, j: draw.pick(0, 1, -1) if i > j else int(i == j))
        turn = sympy.Matrix(n, n, lambda i, j: draw.pick(0, 0, 1) if i < j else int(i == j))
        units = sympy.diag(*(draw.pick(1, draw.size(-4, 4)) for _ in range(n)))
        self.mixing = units * shear * turn
        self.center = (
            units * sympy.Matrix([draw.size(-1, 2) for _ in range(n)]) * draw.pick(0, 1, 1)
        )
        self.unmixing = self.mixing.inv()

    def state(self, z):
        return np.array(self.center + self.mixing * sympy.Matrix(z[: self.n]), float).ravel()

    def hidden_state(self, x):
        """z exactly, and the size of the terms that cancel in it."""
        z = self.unmixing * (sympy.Matrix([sympy.Rational(value) for value in x]) - self.center)
        sizes = np.abs(x) + np.abs(np.array(self.center, float).ravel())
        return z, np.abs(np.array(self.unmixing, float)) @ sizes

    def in_x(self, polynomials, mixed):
        ring, x = self.draw.ring, self.draw.z[: self.n]
        moved = [x[j] - ring(self.center[j]) for j in range(self.n)]
        z = [
            sum(ring(self.unmixing[i, j]) * moved[j] for j in range(self.n)) for i in range(self.n)
        ]
        parts = [part.compose(list(zip(x, z, strict=True))) for part in polynomials]
        rows = self.mixing if mixed else sympy.eye(len(parts))
        return [
            sum(ring(rows[i, j]) * part for j, part in enumerate(parts)) for i in range(len(parts))
        ]

    def model(self, rates):
        rates, hidden, n = self.in_x(rates, True), self.hidden, self.n
        guess = self.state(hidden.guess or [0] * n)
        terms = [(k, powers, c) for k, rate in enumerate(rates) for powers, c in rate.terms()]
        exact = all(Fraction(float(c)) == Fraction(str(c)) and sum(p) < 3 for _, p, c in terms)
        if self.draw.binary and exact:
            tensor = np.zeros((n, n + 1, n + 1))
            for k, powers, c in terms:
                i, j = [*np.repeat(range(len(powers)), powers), n, n][:2]
                tensor[k, i, j] = float(c)
            A, H, constant = tensor[:, :n, n], tensor[:, :n, :n].reshape(n, -1), tensor[:, n, n]
            start = self.state([0] * n) if hidden.shift else guess
            model = qb.from_matrices(A, H, constant=constant, guess=start)
        else:
            text = "\n".join(f"x{k + 1}' = {_text(rate)}" for k, rate in enumerate(rates))
            model = qb.from_equations(text, guess=self.state([0] * n) if hidden.shift else guess)
        return model.shifted(guess - model.center) if hidden.shift else model

    def solve(self):
        hidden = self.hidden
        models = [self.model(rates) for rates in (hidden.rates, hidden.other) if rates]
        laws = (
            [f"{_text(law)} = 0" for law in self.in_x(hidden.laws, False)] if hidden.laws else None
        )
        return qb.best_region(models, constraints=laws, degree=2)

    def returns(self, x):
        z, sizes = self.hidden_state(x)
        pinned = all(abs(z[i]) <= ROUNDING * sizes[i] for i in self.hidden.pinned)
        cubic = self.kind == "faint_terms"
        ends = zip(z, self.hidden.ends, strict=True)
        return pinned and all(end is None or (abs(v) if cubic else v) < end for v, end in ends)

    def probes(self, region):
        """States just past each end, off each surface and on the region's own edge."""
        for i, end in enumerate(self.hidden.ends):
            for value in (end, -end) if end else [sympy.Rational(10) ** k for k in (-11, -9, 0, 6)]:
                for rest in 0, sympy.Rational(1, 100):
                    yield self.state([value if k == i else rest for k in range(self.n)])
            if region.P is not None and not region.globally_stable:
                normal = np.array(self.unmixing[i, :], float).ravel()
                yield (
                    region.center
                    + region.P @ normal / np.sqrt(normal @ region.P @ normal) * 0.999999999
                )

    def outcome(self):
        stable = self.hidden.stable
        try:
            region = self.solve()
        except qb.InfeasibleError:
            # Of a multiple root, the search may have taken the unstable twin.
            return (
                FALSE if stable and self.kind != "multiple_roots" else MISSED if stable else REFUSED
            )
        except qb.QBError:
            wrong = self.hidden.shift and self.hidden.guess[0]
            return MISSED if stable and not wrong else REFUSED
        if region.assumptions:
            return ASSUMED if region.system.source.exact is False else FALSE
        z, sizes = self.hidden_state(region.center)
        centred = all(abs(value) <= ROUNDING * size for value, size in zip(z, sizes, strict=True))
        inside = [x for x in self.probes(region) if region.contains(x)]
        return PROVED if stable and centred and all(map(self.returns, inside)) else FALSE


def _text(polynomial):
    terms = [
        "*".join([f"({c})", *(f"x{i + 1}^{k}" for i, k in enumerate(powers) if k)])
        for powers, c in polynomial.terms()
    ]
    return " + ".join(terms) or "0"


def hurry():
    """Only soundness is at stake, so the searches are cut short. The check is as it always is."""
    schedule.evaluations = lambda loop: 20
    equilibria._MOST_STARTS, equilibria._FLOW_STEPS = 2, 200


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("kinds", nargs="*", metavar="KIND", help=f"of {', '.join(KINDS)}")
    parser.add_argument("--seeds", nargs=2, type=int, default=(0, 1000), metavar=("FIRST", "END"))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", qb.QBWarning)
    hurry()
    counts = {kind: Counter() for kind in arguments.kinds or KINDS}
    for seed in range(*arguments.seeds):
        if (case := Case(seed)).kind in counts:
            counts[case.kind][outcome := case.outcome()] += 1
            if outcome == FALSE:
                print(f"seed {seed}, {case.kind}: {outcome}", flush=True)
    counts["all"] = sum(counts.values(), Counter())
    print(f"| Kind | {' | '.join(map(str.capitalize, OUTCOMES))} |\n|---{'|--:' * 5}|")
    for kind, row in counts.items():
        print(f"| {kind.replace('_', ' ')} | {' | '.join(str(row[name]) for name in OUTCOMES)} |")
    return int(counts["all"][FALSE] > 0)


if __name__ == "__main__":
    sys.exit(main())
