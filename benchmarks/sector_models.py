"""Equations that cannot be lifted, or only to many states. Their numbers are typical, not measured.

The cart-pole and its gain are those of an example of LyZNet (Liu, Meng, Fitzsimmons and Zhou).
"""

from __future__ import annotations

import numpy as np
import scipy.linalg as la

CART_POLE = """
m = 0.1; M = 1; L = 0.8; g = 9.8
force = 32.8482*a + 9.1512*w + p + 2.346*v
inertia = M + m*sin(a)^2
a' = w
w' = ((M + m)*g*sin(a) - m*L*w^2*sin(a)*cos(a) - force*cos(a))/(L*inertia)
p' = v
v' = (m*sin(a)*(L*w^2 - g*cos(a)) + force)/inertia
"""


def combination(weights: np.ndarray, pattern: str) -> str:
    """The sum of each weight times the pattern with its index."""
    return " + ".join(f"({w!r})*{pattern.format(j)}" for j, w in enumerate(weights.tolist()))


def guess(values: np.ndarray) -> str:
    return "guess " + ", ".join(f"{value:.3f}" for value in values)


def network(n: int = 12) -> str:
    """A Hopfield network with strong self-excitation, at the state that it reaches from 1."""
    W = 2 * np.eye(n) + np.random.default_rng(2).normal(size=(n, n)) * 0.5 / n**0.5
    state = np.ones(n)
    for _ in range(4000):
        state = 0.9 * state + 0.1 * W @ np.tanh(state)
    lines = [f"x{i}' = -x{i} + {combination(W[i], 'tanh(x{})')}" for i in range(n)]
    return "\n".join([*lines, guess(state)])


def second_difference(name: str, i: int, n: int, left: str = "0", right: str = "0") -> str:
    before, after = f"{name}{i - 1}" if i else left, f"{name}{i + 1}" if i < n - 1 else right
    return f"({before} - 2*{name}{i} + {after})"


def ignition(n: int = 20) -> str:
    """Frank-Kamenetskii's slab, u_t = u_ss + 2 exp(u), with cold ends."""
    return "\n".join(
        f"u{i}' = {(n + 1) ** 2}*{second_difference('u', i, n)} + 2*exp(u{i})" for i in range(n)
    )


def diode_ladder(n: int = 10) -> str:
    """Capacitors joined by diodes beside resistors, each with a negative resistance to ground."""
    lines = [f"j{i} = exp(40*(v{i - 1} - v{i})) - 1 + v{i - 1} - v{i}" for i in range(1, n)]
    lines += ["j0 = 1 - exp(40*v0) - v0", f"j{n} = 0"]
    return "\n".join([*lines, *(f"v{i}' = j{i} - j{i + 1} + 0.3*v{i}" for i in range(n))])


def pendulums(n: int = 5) -> str:
    """A row of pendulums, joined by torsion springs, under a steady torque."""
    lines = []
    for i in range(n):
        spring = second_difference("a", i, n, "a0", f"a{n - 1}")
        lines += [f"a{i}' = w{i}", f"w{i}' = 0.3 - sin(a{i}) - 0.4*w{i} + 0.8*{spring}"]
    return "\n".join(lines)


def power_network(n: int = 6) -> str:
    """Swing equations of a ring of machines with lossy lines, and an infinite bus at the first."""
    lines = []
    for i, power in enumerate(np.random.default_rng(1).uniform(-0.3, 0.4, n).round(2)):
        angles = [f"d{i} - d{j % n}" for j in (i - 1, i + 1)] + ["d0"] * (i == 0)
        flows = " - ".join(f"1.5*sin({angle}) - 0.1*(1 - cos({angle}))" for angle in angles)
        lines += [f"d{i}' = w{i}", f"w{i}' = ({power} - 0.3*w{i} - {flows})/0.2"]
    return "\n".join(lines)


def saturated_regulator(n: int = 8) -> str:
    """An unstable linear plant under LQR, with two inputs that saturate."""
    generator = np.random.default_rng(3)
    A, B = generator.normal(size=(n, n)) / n**0.5 - 0.3 * np.eye(n), generator.normal(size=(n, 2))
    K = -B.T @ la.solve_continuous_are(A, B, np.eye(n), np.eye(2))
    lines = [f"u{j} = sat({combination(K[j], 'x{}')})" for j in range(2)]
    lines += [f"x{i}' = {combination(A[i], 'x{}')} + {combination(B[i], 'u{}')}" for i in range(n)]
    return "\n".join(lines)


def tubular_reactor(n: int = 8) -> str:
    """Convection, diffusion and an exothermic reaction, in mol/L and kelvin."""
    lines = []
    for i in range(n):
        lines.append(f"r{i} = 2e9*exp(-8000/T{i})*c{i}")
        for name, inlet, source in (
            ("c", "1", f"- r{i}"),
            ("T", "340", f"+ 100*r{i} + 2*(335 - T{i})"),
        ):
            mixing = second_difference(name, i, n, inlet, f"{name}{i}")
            upstream = f"{name}{i - 1}" if i else inlet
            lines.append(f"{name}{i}' = {n * n}/5*{mixing} + {n}*({upstream} - {name}{i}) {source}")
    return "\n".join([*lines, guess(np.tile([0.9, 340], n))])


def neural_controller(width: int = 6) -> str:
    """An inverted pendulum in discrete time, under two layers of tanh that imitate a gain."""
    generator = np.random.default_rng(0)
    first, second = generator.normal(size=(width, 2)) / 2, generator.normal(size=(width, width)) / 3
    last = np.linalg.pinv((second @ first).T) @ [-18.0, -5.0]
    lines = [f"h{j} = tanh({combination(first[j], 'x{}')})" for j in range(width)]
    lines += [f"k{j} = tanh({combination(second[j], 'h{}')})" for j in range(width)]
    torque = combination(last, "k{}")
    return "\n".join([*lines, "x0+ = x0 + 0.02*x1", f"x1+ = x1 + 0.02*(9.8*sin(x0) + {torque})"])


def tanks(n: int = 5) -> str:
    """Tanks that drain into one another by Torricelli's law, which ends where one is empty."""
    feeds = ["1", *(f"sqrt(h{i})" for i in range(n - 1))]
    return "\n".join([*(f"h{i}' = {feeds[i]} - sqrt(h{i})" for i in range(n)), guess(np.ones(n))])
