"""Seeded models with each kind of term, and a search of a region's edge that knows no proof."""

import numpy as np

from qbtoolbox.models.equations.lifting import unlifted
from qbtoolbox.models.equations.meaning import interpret
from qbtoolbox.models.equations.reading import read_source

# Each capital stands for a random affine form.
TERMS = {
    "one form": "exp(A) + tanh(B) - log(3 + C) + sqrt(4 + A) + (4 + B)^1.5",
    "kinks": "sat(3*A) + abs(B + 0.4) + max(C, -0.5) + A*abs(A)",
    "irrational": "sin(pi*A + sqrt(2)*B) + sqrt(3)*atan(C/pi) + sinc(A)",
    "products": "A*cosh(B) + A*C*sin(B)/(2 + cos(B)) + C*tanh(C)",
    "several forms": "exp(A*B) + sin(A)*atan(C) + tanh(tanh(A) + 2*tanh(B))",
    "polynomial": "A*B + A^3 - B^2*C + A*B*C^3 + abs(A + 9)",
}


def written(text, center=None):
    """The model at a known equilibrium, with no lifting and no search for others."""
    equations = interpret(read_source(text)[0], {})[0]
    return unlifted(equations, np.zeros(len(equations.names)) if center is None else center)


def random_model(kind, seed, inputs=0, discrete=False, n=3):
    """Stable at a point that is not 0, where each equation's terms are cancelled by a constant."""
    generator = np.random.default_rng(seed)
    names = [f"x{i}" for i in range(n)] + [f"u{j}" for j in range(inputs)]
    center = np.append(generator.uniform(-1, 1, n).round(1), np.zeros(inputs))

    def linear(weights):
        return " + ".join(f"({w:.2f})*({x} - ({c}))" for w, x, c in zip(weights, names, center))  # noqa: B905

    lines = [f"input {name}" for name in names[n:]]
    for i in range(n):
        there = here = TERMS[kind]
        for letter, offset in zip("ABC", generator.uniform(-0.2, 0.2, 3).round(2), strict=True):
            form = linear(generator.uniform(-1, 1, len(names)))
            there, here = (
                there.replace(letter, f"({form} + {offset})"),
                here.replace(letter, f"({offset})"),
            )
        weights = generator.uniform(-1, 1, len(names)) - 4 * np.eye(len(names))[i]
        rate = f"{linear(weights)} + 0.4*({there} - ({here}))"
        lines.append(f"x{i}+ = x{i} + 0.15*({rate})" if discrete else f"x{i}' = {rate}")
    return written("\n".join(lines), center[:n])


def worst_growth(region, scale=1.0, model=None):
    """The largest (dV/dt) / V, or V+ / V - 1, that hill climbing finds where V <= scale^2."""
    model, generator = model or region.system, np.random.default_rng(0)
    n, G = model.n, np.linalg.cholesky(region.claim.ellipsoid) * scale

    def growth(z):
        y = z @ G.T
        u = np.zeros((len(y), model.m)) if region.K is None else y[:, -n:] @ region.K.T
        rates = [
            model.formulas(model.point + np.hstack([x, u])) - model.discrete * model.center
            for x in np.hsplit(y, len(G) // n)
        ]
        if region.L is not None:
            rates[1] += (y[:, :n] - y[:, n:]) @ (region.L @ region.outputs).T
        moved = np.linalg.solve(G, np.hstack(rates).T).T
        change = (moved**2 - z**2 if model.discrete else 2 * moved * z).sum(axis=1)
        return np.nan_to_num(change / (z * z).sum(axis=1), nan=np.inf)

    z = generator.standard_normal((200, len(G)))
    z /= np.linalg.norm(z, axis=1, keepdims=True)
    worst = growth(z)
    for step in np.geomspace(0.5, 0.003, 25):
        trial = z + step * generator.standard_normal(z.shape)
        lengths = np.linalg.norm(trial, axis=1, keepdims=True)
        trial *= lengths.clip(0.01, 1) / lengths
        higher = (values := growth(trial)) > worst
        z[higher], worst[higher] = trial[higher], values[higher]
    return worst.max()
