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
    lows: dict = field(default_factory=dict)  # the states that must also be above a value
    discrete: bool = False  # whether z+ = z + rates
    pace: str = "1"  # a factor between 1 and 3 on all the rates, which leaves the orbits alone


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
    hidden.lows = {0: -end}
    return hidden


def maps(draw):
    """The first state is slow, and may grow or drift. Below its low, a state jumps past its end."""
    ends, steps = [draw.size(-1, 1) for _ in draw.z], [draw.size(-3, -1) / 16 for _ in draw.z]
    steps[0], drift = draw.pick(1, 1, -1) * draw.size(-20, -1) / 16, draw.pick(0, 0, 1)
    rates = [r * z * (z / e - 1) for z, e, r in zip(draw.z, ends, steps, strict=True)]
    lows = {i: e - e / r for i, (e, r) in enumerate(zip(ends, steps, strict=True))}
    rates[0] = steps[0] * (draw.z[0] ** 2 + draw.size(-20, 0)) if drift else rates[0]
    if steps[0] < 0 and not drift:
        rates[0] = -steps[0] * draw.z[0]
    return Hidden(rates, ends, steps[0] > 0 and not drift, lows=lows, discrete=True)


def other_functions(draw):
    """Two states of another kind, at a pace that is no polynomial. A third try every method."""
    hidden = draw.pick(no_equilibrium, multiple_roots, leaks, stiff)(draw)
    hidden.rates, hidden.ends = hidden.rates[:2], hidden.ends[:2]
    hidden.pace = draw.pick("2 + tanh(x1)", "1 + exp(-x2^2)", "2 + sin(x1)", "1 + min(x2^2, 1)")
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
        maps,
        other_functions,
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
        terms = [(k, p, Fraction(str(c))) for k, rate in enumerate(rates) for p, c in rate.terms()]
        exact = all(Fraction(float(c)) == c and sum(p) < 3 for _, p, c in terms)
        if self.draw.binary and exact and hidden.pace == "1" and not hidden.discrete:
            tensor = np.zeros((n, n + 1, n + 1))
            for k, powers, c in terms:
                i, j = [*np.repeat(range(len(powers)), powers), n, n][:2]
                tensor[k, i, j] = float(c)
            A, H, constant = tensor[:, :n, n], tensor[:, :n, :n].reshape(n, -1), tensor[:, n, n]
            start = self.state([0] * n) if hidden.shift else guess
            model = qb.from_matrices(A, H, constant=constant, guess=start)
        else:
            form = "x{0}+ = x{0} + {1}" if hidden.discrete else "x{0}' = ({2})*({1})"
            text = "\n".join(form.format(k, _text(f), hidden.pace) for k, f in enumerate(rates, 1))
            model = qb.from_equations(text, guess=self.state([0] * n) if hidden.shift else guess)
        return model.shifted(guess - model.center) if hidden.shift else model

    def solve(self):
        hidden = self.hidden
        models = [self.model(rates) for rates in (hidden.rates, hidden.other) if rates]
        laws = (
            [f"{_text(law)} = 0" for law in self.in_x(hidden.laws, False)] if hidden.laws else None
        )
        degree = "auto" if hidden.pace != "1" and self.draw.binary else 2
        return qb.best_region(models, constraints=laws, degree=degree, effort=0.1)

    def returns(self, x):
        z, sizes = self.hidden_state(x)
        pinned = all(abs(z[i]) <= ROUNDING * sizes[i] for i in self.hidden.pinned)
        above = all(z[i] > low for i, low in self.hidden.lows.items())
        ends = zip(z, self.hidden.ends, strict=True)
        return pinned and above and all(end is None or v < end for v, end in ends)

    def probes(self, region):
        """States at and past each end, off each surface and on the region's own edge."""
        for i, end in enumerate(self.hidden.ends):
            far = [sympy.Rational(10) ** k for k in (-11, -9, 0, 6)]
            for value in (end, 2 * end, self.hidden.lows.get(i, -end)) if end else far:
                for rest in 0, sympy.Rational(1, 100):
                    yield self.state([value if k == i else rest for k in range(self.n)])
            if region.P is not None and not region.globally_stable:
                normal = np.array(self.unmixing[i, :], float).ravel()
                edge = region.P @ normal / np.sqrt(normal @ region.P @ normal)
                yield from (region.center + side * edge for side in (0.999999999, -0.999999999))

    def widest_ball(self, center):
        """The radius of the largest ball about a point that keeps within the ends."""
        z, limits = self.hidden_state(center)[0], [*enumerate(self.hidden.ends)]
        limits = [(i, end) for i, end in (*limits, *self.hidden.lows.items()) if end is not None]
        gaps = (abs(z[i] - end) / self.unmixing[i, :].norm() for i, end in limits)
        return min(map(float, gaps), default=np.inf)

    def holds(self, region):
        """Whether its centre, its states, its radius and its box are as the model was built."""
        z, sizes = self.hidden_state(region.center)
        centred = all(abs(value) <= ROUNDING * size for value, size in zip(z, sizes, strict=True))
        if not (self.hidden.stable and centred):
            return False
        inside = [x for x in self.probes(region) if region.contains(x)]
        if not all(map(self.returns, inside)):
            return False
        if region.measured and not self.draw.binary:  # its sizes are dear, so a third are tried
            return True
        (low, high), angles = region.extent.T, np.isfinite(region.system.periods)
        boxed = all(np.all((low <= x) & (x <= high) | angles) for x in inside)
        # On a surface the ball keeps to it, and so may be wider.
        ball = region.system.restrictions or region.radius <= self.widest_ball(region.center)
        return bool(boxed and ball)

    def outcome(self):
        """An assumption excuses nothing here, and equations may have none."""
        hidden = self.hidden
        try:
            region = self.solve()
        except qb.QBError as error:
            if not hidden.stable or (hidden.shift and hidden.guess[0]):
                return REFUSED
            # Only of a multiple root may the search have taken an unstable twin.
            return FALSE if isinstance(error, qb.InfeasibleError) and not hidden.guess else MISSED
        if not self.holds(region) or (region.assumptions and region.system.source.exact):
            return FALSE
        return ASSUMED if region.assumptions else PROVED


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
