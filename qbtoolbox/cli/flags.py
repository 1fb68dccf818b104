"""The groups of options. Each imports what it needs only when a command asks for it."""

from __future__ import annotations

import argparse
from typing import Any

from . import values

_STATE = "X1,X2,...; NAME=VALUE,..., the rest at the equilibrium; or a variable, or FILE:NAME"
_PLOT = "save a picture, such as .png, .pdf or .svg"
_FORMAT = "by default, from the file's name"


def add(sub: Any, usage: str, help: str | None = None, type: Any = None, **settings: Any) -> None:
    """One option, written as "--flag VALUE". With no VALUE it is a switch or has `choices`."""
    flag, _, metavar = usage.partition(" ")
    if "action" in settings and metavar:
        help, settings["default"] = f"{help}; may be repeated", []
    if metavar or "choices" in settings:
        settings |= {"metavar": metavar or None, "type": type}
    else:
        settings = {"action": "store_true", "default": None} | settings
    sub.add_argument(*flag.split("|"), help=help, **settings)


def model(sub: Any) -> None:
    from ..io.options import D_LAYOUTS, H_LAYOUTS
    from .sources import BUILT_IN

    what = "a .mat, HDF5 or .npz file; a text file of equations; a saved result; or "
    add(sub, "model MODEL", f"{what}NAME[:VALUE,...], as moehlis:400, from: {', '.join(BUILT_IN)}")
    add(sub, "--set NAME=VALUE,...", "change parameters", values.assignments, action="extend")
    sub = sub.add_argument_group("reading a file (a name that starts with - needs an =: --A=-A-L1)")
    roles = {"A": "linear term", "H": "quadratic term", "B": "input matrix", "D": "bilinear term"}
    roles |= {"E": "mass matrix", "constant": "constant term", "J": "matrix of J x = J_value"}
    for role, meaning in (roles | {"J-value": "right side of those constraints"}).items():
        add(sub, f"--{role} NAME", f"the variable that is the {meaning}")
    add(sub, "--struct NAME", "the struct or group that holds the model")
    add(sub, "--H-layout", choices=tuple(H_LAYOUTS))
    add(sub, "--D-layout", choices=tuple(D_LAYOUTS))
    add(sub, "--axes", "the order of a plain HDF5 file's axes", choices=("c", "matlab"))
    add(sub, "--ignore NAME,...", "no part of the model", lambda s: s.split(","), action="extend")
    point = values.numbers_or_name
    add(sub, "--guess X1,X2,...", "shift to the equilibrium near this state, or variable", point)
    add(sub, "--operating-input U1,U2,...", "the constant input there (default: 0)", point)
    add(sub, "--discrete", "the model is a map", action=argparse.BooleanOptionalAction)
    add(sub, "--Re RE", "the Reynolds number, for moehlis and files like it", float)


def problem(sub: Any) -> None:
    from ..solvers.problem import OBJECTIVES

    text = "default: volume, but trace for the paper's open-loop region. Trace is for the LMI alone"
    add(sub, "--objective", text, choices=OBJECTIVES)
    add(sub, "--decay RATE", "prove dV/dt <= -RATE V", float, default=0.0)
    text = "prove that these states keep inside, as in T=:360"
    add(sub, "--bounds NAME=LOW:HIGH,...", text, values.state_bounds, action="extend")
    add(sub, "--effort TIMES", "so many times the usual work (default: 1)", values.literal)
    add(sub, "--time-limit SECONDS", "for each stage of the work", float)
    sub = sub.add_argument_group("solving the paper's LMI")
    add(sub, "--solver NAME", "auto, structured, mosek, cvxopt, ...", default="auto")
    add(sub, "--tol GAP", "the relative gap (default: 1e-6, or 1e-3 above 24 states)", float)
    add(sub, "--solver-option NAME=VALUE", "for that solver", values.assignment, action="append")


def one_region(sub: Any) -> None:
    text = "a state that should be inside, or the exit code is 1"
    add(sub, "--include STATE", text, action="append")
    text = "one result for every value of a parameter, as in Re=120:160"
    add(sub, "--range NAME=LOW:HIGH", text, values.named_interval)
    add(sub, "--escape", "search for the nearest state that does not return")
    add(sub, "--out-best FILE", "save the best region")
    add(sub, "--out-enlarged FILE", "save the paper's region, enlarged")
    add(sub, "--eps EPS", "of the paper's LMI (default: search for the best)", float)
    sub = sub.add_mutually_exclusive_group()
    add(sub, "--no-enlarge", "give only the paper's region")
    text = "optimise the enlarged region's shape too (default: volume)"
    add(sub, "--reshape", text, nargs="?", const="volume", choices=("volume", "radius"))


def analysis(sub: Any) -> None:
    text = "of V, or auto for the best of all methods (default: 2 if quadratic, else auto)"
    add(sub, "--degree auto|2|4|...|14", text, values.literal)
    add(sub, "--constraint EQUATION", 'an invariant, such as "x^2 + y^2 = 1"', action="append")


def design(sub: Any) -> None:
    limits(either := sub.add_mutually_exclusive_group())
    text = "bound each input itself, as 0:1 does a duty cycle"
    add(either, "--input-bounds LOW:HIGH[,...]", text, values.intervals)
    text = "design an observer too, from these states, or from y = C x with C a variable of MODEL"
    add(sub, "--outputs STATES|C", f"{text} or FILE:NAME")


def limits(sub: Any) -> None:
    text = "bound each input on the region, counted from the operating input"
    add(sub, "--input-limit C[,C...]", text, values.limits)


def shape(sub: Any) -> None:
    text = "measure by the largest x' N x <= b inside: sizes, as NAME=SIZE,... or S1,S2,...;"
    add(sub, "--shape SIZES|N", f"{text} or N itself, a variable of MODEL or FILE:NAME")


def contains(sub: Any) -> None:
    add(sub, "--contains STATE", f"ask whether a state is inside: {_STATE}", action="append")


def outputs(sub: Any) -> None:
    from ..io.formats import FORMATS

    paper = "--out-best" in sub._option_string_actions
    saved = "the paper's region, or the best if the paper has none," if paper else "the result"
    add(sub, "--out FILE", f"save {saved} as .mat or .h5")
    add(sub, "--format", _FORMAT, choices=FORMATS)
    add(sub, "--plot FILE", _PLOT)
    add(sub, "--states I,J", "the two states to draw, by name or from 1 (default: 1,2)")


def trap(sub: Any) -> None:
    text = "add E w(t), for any |w(t)| <= 1: a variable of MODEL or FILE:NAME; the names of the"
    add(sub, "--forcing E", f"{text} disturbed states; or a number, for so much on all states")
    add(sub, "--amplitude A", "multiply E, by default the identity, by this", float)
    add(sub, "--max-forcing", "find the largest amplitude that can be proved")
    add(sub, "--width W", "the least ratio of the outer to the inner size (default: 2)", float)
    add(sub, "--time-limit SECONDS", "return the best so far", float)


def simulate(sub: Any) -> None:
    add(sub, "--x0 STATE", f"the start: {_STATE}", required=True)
    text = "how long, or a map's number of steps (default: 20 of the slowest time constants)"
    add(sub, "--time|--t-final TIME", text, float)
    add(sub, "--csv FILE", "save the trajectory as a table")
    add(sub, "--plot FILE", _PLOT)


def sweep(sub: Any) -> None:
    text = "0.1,0.2; FIRST:LAST:COUNT; or [FIRST:STEP:LAST] (default: 20 across the feasible range)"
    add(sub, "--eps VALUES", text, values.numbers)
    add(sub, "--over NAME=VALUES", "sweep a parameter, as in Re=120:160:5", values.named_numbers)
    add(sub, "--control", "design a feedback at each point", default=False)
    add(sub, "--best", "with --over, the best region even where the paper's LMI can serve")
    add(sub, "--jobs N", "how many processes to use", int, default=1)
    add(sub, "--csv FILE", "save the table")


def verify(sub: Any) -> None:
    from ..io.formats import FORMATS

    add(sub, "--exact", "use rational arithmetic (up to 30 states)", default=False)
    sub = sub.add_argument_group("your own ellipsoid: a variable of MODEL, a FILE, or FILE:NAME")
    add(sub, "--P WHERE", "of x' inv(P) x <= 1 (default: the model file's P)")
    add(sub, "--K WHERE", "of u = K x (default: none, the open loop)")
    add(sub, "--decay RATE", "default, as for the limits: that saved with P", float)
    limits(sub)
    add(sub, "--out FILE", "save the largest multiple that is proved")
    add(sub, "--format", _FORMAT, choices=FORMATS)


def convert(sub: Any) -> None:
    from ..io.formats import FORMATS
    from ..solvers.problem import OBJECTIVES

    add(sub, "out OUT", "the file to write: .mat, .h5, or .dat-s for the SDP")
    add(sub, "--format", _FORMAT, choices=(*FORMATS, "sdpa"))
    sub = sub.add_argument_group("the SDP, for the format sdpa")
    add(sub, "--eps EPS", "of the paper's LMI", float)
    add(sub, "--control", "the synthesis problem", default=False)
    add(sub, "--objective", choices=OBJECTIVES)
    add(sub, "--decay RATE", "prove dV/dt <= -RATE V", float, default=0.0)
    limits(sub)
