"""How much of the basin `degree="auto"` proves on small models, beside what LyZNet proves.

usage: basins.py [--no-bounds] [NAME ...]

The basin is the part of the box that returns without leaving it, by simulation. With --no-bounds
the toolbox chooses the box. The tables go in docs/basins.md.
"""

import math
import sys
import time
import warnings

import qbtoolbox as qb

VAN_DER_POL = "x' = -y; y' = x + {}*(x^2 - 1)*y"
CASES = {
    # The benchmarks of LyZNet, by Liu, Meng, Fitzsimmons and Zhou.
    "van_der_pol": (VAN_DER_POL.format(1), [(-2.5, 2.5), (-3.2, 3.2)]),
    "van_der_pol_3": (VAN_DER_POL.format(3), [(-2.5, 2.5), (-6, 6)]),
    "machines": ("x' = y; y' = -0.5*y - sin(x + pi/3) + sin(pi/3)", [(-2, 3), (-3, 1.5)]),
    # The paper's example, and Hahn's, whose basin is x y < 1.
    "two_state": ("x' = -50*x - 16*y + 13.8*x*y; y' = 13*x - 9*y + 5.5*x*y", [(-10, 10)] * 2),
    "hahn": ("x' = -x + 2*x^2*y; y' = -y", [(-3, 3)] * 2),
    # A genetic switch with typical numbers, and the competence circuit of Suel et al.
    "toggle": ("x' = 10/(1 + y^2) - x; y' = 10/(1 + x^2) - y; guess 9, 0.1", [(-2, 20)] * 2),
    "competence": (
        "K' = 0.004 + 0.07*K^2/(0.04 + K^2) - K/(1 + K + S)\n"
        "S' = 0.82/(1 + (K/0.222)^5) - S/(1 + K + S); guess 0.03, 4.7",
        [(0, 0.12), (2, 8)],
    ),
    # After an example of Chesi's; a pendulum with a spring; the saturated LQR of safe_learning.
    "exponential": (
        "x' = -x + y + 0.5*(exp(x) - 1); y' = -x - y + x*y + x*cos(x)",
        [(-4, 4)] * 2,
    ),
    "bare_angle": ("a' = w; w' = -sin(a) - 0.1*a - 0.3*w", [(-6, 6), (-4, 4)]),
    "saturated": (
        "u = sat(-1.4725*a - 0.259*w, 0.6372); a' = w; w' = 19.62*sin(a) + (u - 0.1*w)/0.0375",
        [(-3, 3), (-8, 8)],
    ),
    # Stirred reactors: that of Kantor's course, in mol/L and kelvin, and one close to ignition.
    "arrhenius": (
        "k = 7.2e10*exp(-8750.3/T); c' = 1 - c - k*c\n"
        "T' = 350 - T + 209.205*k*c + 2.09205*(300 - T); guess 0.88, 324",
        [(0, 1.5), (290, 360)],
    ),
    "reactor": (
        "r = 0.072*(1 - x)*exp(y); x' = -x + r; y' = -1.3*y + 8*r; guess 0.1, 0.8",
        [(-0.5, 1), (-3, 5)],
    ),
    # Euler's method on Van der Pol's equation, as in Safe_ROA_dt_LyZNet.
    "cubic_map": ("x+ = x - 0.1*y; y+ = y + 0.1*(x - (1 - x^2)*y)", [(-2.5, 2.5), (-3.2, 3.2)]),
    # The three states of Liao et al., and one of the two stable points of Lorenz's system.
    "liao": (
        "x' = -x - y - z + x*y + z^2; y' = -x - 6*y - z - 6*x*z - 4*y*z\n"
        "z' = -x - y - 13*z + 2*y*z - z^2",
        [(-6, 6)] * 3,
    ),
    "lorenz": (
        "x' = 10*(y - x); y' = x*(20 - z) - y; z' = x*y - 8/3*z; guess 7, 7, 19",
        [(0, 15), (-2, 18), (8, 30)],
    ),
    # Two coupled machines, with typical numbers.
    "two_machines": (
        "a' = v; v' = -sin(a) - 0.5*sin(a - b) - 0.6*v\n"
        "b' = w; w' = 0.05 - 0.5*sin(b) - 0.5*sin(b - a) - 0.7*w; guess 0, 0, 0.1, 0",
        [(-3, 3), (-2, 2)] * 2,
    ),
}
# The areas that LyZNet requires of itself, in examples/reproductions/automatica_2025.
LYZNET = {"van_der_pol": "13.10", "van_der_pol_3": "17.53", "machines": "8.20"}


def volume(region):
    n = region.system.n
    return math.pi ** (n / 2) / math.gamma(n / 2 + 1) * region.mean_radius**n


def row(name, bounded):
    text, bounds = CASES[name]
    model, started = qb.from_equations(text), time.perf_counter()
    region = qb.best_region(model, degree="auto", bounds=bounds if bounded else None)
    found = time.perf_counter()
    assert qb.verify(region)
    seconds = f"{found - started:.1f}", f"{time.perf_counter() - found:.1f}"
    share = qb.basin_share(region)
    sizes = f"{volume(region):.4g}", "" if share is None else f"{share:.1%}"
    return f"`{name}`", model.n, region.degree, *sizes, LYZNET.get(name, ""), *seconds


def main(*arguments):
    warnings.simplefilter("ignore", qb.QBWarning)
    print("| Model | States | Degree | Volume | Of the basin | LyZNet | Seconds | To check |")
    print("|---" * 8 + "|")
    for name in [name for name in arguments if name != "--no-bounds"] or CASES:
        print("|", " | ".join(map(str, row(name, "--no-bounds" not in arguments))), "|", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
