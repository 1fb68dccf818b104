"""The groups of options. Each imports what it needs only when a command asks for it."""

from __future__ import annotations

import argparse
from typing import Any

from . import values

_STATE = "X1,X2,...; NAME=VALUE,..., the rest at the equilibrium; or a variable, or FILE:NAME"
_PLOT = "save a picture, such as .png, .pdf or .svg"


def convert(sub: Any) -> None:
    from ..io.formats import FORMATS
    from ..solvers.problem import OBJECTIVES

    sub.add_argument(
        "out", metavar="OUT", help="the file to write: .mat, .h5, or .dat-s for the SDP"
    )
    sub.add_argument(
        "--format", choices=(*FORMATS, "sdpa"), help="by default, from the name of OUT"
    )
    sdp = sub.add_argument_group("the SDP, for the format sdpa")
    sdp.add_argument("--eps", type=float)
    sdp.add_argument("--control", action="store_true", help="the synthesis problem")
    sdp.add_argument("--objective", choices=OBJECTIVES)
    sdp.add_argument("--decay", type=float, default=0.0)
    limits(sdp)


def model(sub: Any) -> None:
    from ..io.options import D_LAYOUTS, H_LAYOUTS
    from .sources import BUILT_IN

    sub.add_argument(
        "model",
        metavar="MODEL",
        help="a .mat, HDF5 or .npz file; a text file of equations; a saved result; or "
        "NAME[:VALUE,...] such as moehlis:400, from: " + ", ".join(BUILT_IN),
    )
    sub.add_argument(
        "--set",
        metavar="NAME=VALUE,...",
        type=values.assignments,
        action="extend",
        default=[],
        help="change parameters of the equations; may be repeated",
    )
    group = sub.add_argument_group(
        "reading a file (a name that starts with - needs an =, as in --A=-A-L1)"
    )
    roles = {"A": "linear term", "H": "quadratic term", "B": "input matrix", "D": "bilinear term"}
    for role, meaning in (roles | {"E": "mass matrix", "constant": "constant term"}).items():
        group.add_argument(f"--{role}", metavar="NAME", help=f"the variable that is the {meaning}")
    group.add_argument("--struct", metavar="NAME", help="the struct or group that holds the model")
    group.add_argument("--H-layout", choices=tuple(H_LAYOUTS))
    group.add_argument("--D-layout", choices=tuple(D_LAYOUTS))
    group.add_argument(
        "--axes", choices=("c", "matlab"), help="the order of a plain HDF5 file's axes"
    )
    group.add_argument(
        "--ignore",
        metavar="NAME,...",
        type=lambda text: text.split(","),
        action="extend",
        default=[],
        help="variables that are no part of the model",
    )
    group.add_argument(
        "--guess",
        metavar="X1,X2,...",
        type=values.numbers_or_name,
        help="shift to the equilibrium near this state, or variable",
    )
    group.add_argument(
        "--operating-input",
        metavar="U1,U2,...",
        type=values.numbers_or_name,
        help="the constant input at that equilibrium, or its variable (default: 0)",
    )
    group.add_argument(
        "--discrete", action=argparse.BooleanOptionalAction, help="the model is a discrete-time map"
    )
    group.add_argument(
        "--Re", type=float, help="the Reynolds number, for moehlis and files like it"
    )


def problem(sub: Any) -> None:
    from ..solvers.problem import OBJECTIVES

    sub.add_argument(
        "--objective",
        choices=OBJECTIVES,
        help="default: volume, but trace for the paper's region with no feedback. "
        "Trace is for the paper's region alone",
    )
    sub.add_argument("--decay", type=float, default=0.0, help="prove dV/dt <= -DECAY V")
    sub.add_argument("--solver", default="auto", help="auto, structured, mosek, cvxopt, ...")
    sub.add_argument(
        "--tol", type=float, help="the relative gap (default: 1e-6, or 1e-3 above 24 states)"
    )
    sub.add_argument(
        "--time-limit", type=float, metavar="SECONDS", help="for each stage of the work"
    )
    sub.add_argument(
        "--solver-option",
        metavar="NAME=VALUE",
        type=values.assignment,
        action="append",
        default=[],
        help="passed to the named solver; may be repeated",
    )


def one_region(sub: Any) -> None:
    sub.add_argument(
        "--range",
        metavar="NAME=LOW:HIGH",
        type=values.named_interval,
        help="one result for every value of a parameter, as in Re=120:160",
    )
    sub.add_argument("--out-best", metavar="FILE", help="save the best region")
    sub.add_argument("--eps", type=float, help="of the paper's LMI (default: search for the best)")
    enlarging = sub.add_mutually_exclusive_group()
    enlarging.add_argument(
        "--no-enlarge", action="store_true", default=None, help="give only the paper's region"
    )
    enlarging.add_argument(
        "--reshape",
        nargs="?",
        const="volume",
        choices=("volume", "radius"),
        help="optimise the enlarged region's shape too (default: volume)",
    )
    sub.add_argument(
        "--escape", action="store_true", help="search for the nearest state that does not return"
    )
    sub.add_argument("--out-enlarged", metavar="FILE", help="save the paper's region, enlarged")


def analysis(sub: Any) -> None:
    sub.add_argument(
        "--degree",
        type=values.literal,
        metavar="{auto,2,4,...,14}",
        help="of the Lyapunov function; a higher one proves more, for small models, and auto tries "
        "every method (default: 2 for a quadratic model, else auto)",
    )
    sub.add_argument(
        "--constraint",
        metavar="EQUATION",
        action="append",
        help='an invariant of the model, such as "x1^2 + x2^2 = 1"; may be repeated',
    )


def work(sub: Any) -> None:
    sub.add_argument(
        "--bounds",
        metavar="NAME=LOW:HIGH,...",
        type=values.state_bounds,
        action="extend",
        help="prove that these states keep inside, as in T=:360; may be repeated",
    )
    sub.add_argument(
        "--effort", type=values.literal, help="so many times the usual work (default: 1)"
    )


def include(sub: Any) -> None:
    sub.add_argument(
        "--include",
        metavar="STATE",
        action="append",
        help="a state that should be inside, or the exit code is 1; may be repeated",
    )


def shape(sub: Any) -> None:
    sub.add_argument(
        "--shape",
        metavar="SIZES|N",
        help="measure the region by the largest x' N x <= b inside: typical sizes of the states, "
        "as NAME=SIZE,... or S1,S2,...; or N itself, a variable of MODEL or FILE:NAME",
    )


def design(sub: Any) -> None:
    either = sub.add_mutually_exclusive_group()
    limits(either)
    either.add_argument(
        "--input-bounds",
        metavar="LOW:HIGH[,...]",
        type=values.intervals,
        help="bound each input itself, as 0:1 does a duty cycle",
    )
    sub.add_argument(
        "--outputs",
        metavar="STATES|C",
        help="design an observer too, from these states, by name or number, or from y = C x with "
        "C a variable of MODEL or FILE:NAME",
    )


def contains(sub: Any) -> None:
    sub.add_argument(
        "--contains",
        metavar="STATE",
        action="append",
        help=f"ask whether a state is inside: {_STATE}; may be repeated",
    )


def trap(sub: Any) -> None:
    sub.add_argument(
        "--forcing",
        metavar="E",
        help="add E w(t), for any |w(t)| <= 1: a variable of MODEL or FILE:NAME; the names of the "
        "disturbed states; or a number, for so much on all states",
    )
    sub.add_argument("--amplitude", type=float, help="multiply E, by default the identity, by this")
    sub.add_argument(
        "--max-forcing", action="store_true", help="find the largest amplitude that can be proved"
    )
    sub.add_argument(
        "--width", type=float, help="the least ratio of the outer to the inner size (default: 2)"
    )
    sub.add_argument("--time-limit", type=float, metavar="SECONDS", help="return the best so far")


def simulate(sub: Any) -> None:
    sub.add_argument("--x0", metavar="STATE", required=True, help=f"the start: {_STATE}")
    sub.add_argument(
        "--time",
        "--t-final",
        type=float,
        help="how long, or a map's number of steps (default: 20 of the slowest time constants)",
    )
    sub.add_argument("--csv", metavar="FILE", help="save the trajectory as a table")
    sub.add_argument("--plot", metavar="FILE", help=_PLOT)


def limits(sub: Any) -> None:
    sub.add_argument(
        "--input-limit",
        metavar="C[,C...]",
        type=values.limits,
        help="bound each input on the region, counted from the operating input",
    )


def outputs(sub: Any) -> None:
    from ..io.formats import FORMATS

    paper = "--out-best" in sub._option_string_actions
    saved = "the paper's region, or the best if the paper has none," if paper else "the result"
    sub.add_argument("--out", metavar="FILE", help=f"save {saved} as .mat or .h5")
    sub.add_argument("--format", choices=FORMATS, help="by default, from the file's name")
    sub.add_argument("--plot", metavar="FILE", help=_PLOT)
    sub.add_argument(
        "--states",
        metavar="I,J",
        help="the two states to draw, by name or from 1 (default: 1,2)",
    )


def sweep(sub: Any) -> None:
    sub.add_argument(
        "--eps",
        metavar="VALUES",
        type=values.numbers,
        help="a list, 0.1,0.2; FIRST:LAST:COUNT; or MATLAB's [FIRST:STEP:LAST] "
        "(default: 20 values across the feasible range)",
    )
    sub.add_argument(
        "--over",
        metavar="NAME=VALUES",
        type=values.named_numbers,
        help="sweep a parameter, as in Re=120:160:5",
    )
    sub.add_argument("--control", action="store_true", help="design a feedback at each point")
    sub.add_argument(
        "--best",
        action="store_true",
        help="with --over, the best region in place of the paper's (default: where the paper's "
        "LMI cannot serve)",
    )
    sub.add_argument("--jobs", type=int, default=1, help="how many processes to use")
    sub.add_argument("--csv", metavar="FILE", help="save the table")


def verify(sub: Any) -> None:
    from ..io.formats import FORMATS

    sub.add_argument(
        "--exact", action="store_true", help="use rational arithmetic (up to 30 states)"
    )
    own = sub.add_argument_group(
        "an ellipsoid of your own: a variable of MODEL, a FILE, or FILE:NAME"
    )
    own.add_argument(
        "--P", metavar="WHERE", help="of x' inv(P) x <= 1 (default: the model file's P)"
    )
    own.add_argument("--K", metavar="WHERE", help="of u = K x (default: none, the open loop)")
    own.add_argument("--decay", type=float, help="default, as for the limits: that saved with P")
    limits(own)
    own.add_argument("--out", metavar="FILE", help="save the largest multiple that is proved")
    own.add_argument("--format", choices=FORMATS)
