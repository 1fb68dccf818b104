"""The study's figure and summary."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, ScalarFormatter

from qbtoolbox._util.files import replacing
from qbtoolbox.plots.style import literal

from .cases import METHODS, PEERS
from .runner import seconds

Row: TypeAlias = dict[str, Any]
PAPER = {
    "cvxopt": "n^5.91",
    "mosek": "n^5.91",
    "quadratic-constraints": "n^6.76",
    "polytopic": "2.26^n",
}


def curves(rows: list[Row]) -> dict[tuple[str, str, str], list[Row]]:
    """The finished runs of each family, objective and method, by size."""
    grouped = defaultdict(list)
    for row in sorted(rows, key=lambda row: row["n"]):
        if row["status"] == "ok":
            grouped[row["family"], row["objective"], row["method"]].append(row)
    return dict(sorted(grouped.items()))


def growth(curve: list[Row], measure: Callable[[Row], float]) -> str:
    """The law fitted to the larger sizes, where overheads no longer hide it."""
    large = [row for row in curve if row["n"] >= curve[-1]["n"] / 8][-4:]
    large = [row for row in large if measure(row)]
    if len(large) < 2:
        return "-"
    n, values = np.array([row["n"] for row in large]), np.log([measure(row) for row in large])
    if curve[0]["method"] == "polytopic":
        return f"{np.exp(np.polyfit(n, values, 1)[0]):.2f}^n"
    return f"n^{np.polyfit(np.log(n), values, 1)[0]:.2f}"


def summary(rows: list[Row]) -> Iterator[str]:
    """Fitted laws, and the structured solver against the fastest general one."""
    line = "{:<12}{:<10}{:<23}{:>8}{:>10}{:>9}{:>9}  {}".format
    yield line("family", "objective", "method", "up to n", "unknowns", "time", "memory", "paper")
    for (family, objective, method), curve in curves(rows).items():
        laws = [
            growth(curve, measure)
            for measure in (lambda row: row["unknowns"], seconds, lambda row: row["added_mb"])
        ]
        unknowns = "O(n^2)" if method == "polytopic" else laws[0]
        paper = PAPER.get(method, "") if family == "stacked" else ""
        yield line(_name(family), objective, method, curve[-1]["n"], unknowns, *laws[1:], paper)
    yield ""
    yield "The structured solver against the fastest general one, on systems that do not split:"
    for (family, _, method), curve in curves(rows).items():
        if method == "structured" and family != "stacked":
            yield from filter(None, (_ratio(ours, rows) for ours in curve))


def _ratio(ours: Row, rows: list[Row]) -> str | None:
    same = ("family", "n", "objective", "gap")
    rivals = [
        row for row in rows if row["method"] in PEERS and all(row[key] == ours[key] for key in same)
    ]
    times = {row["method"]: seconds(row) for row in rivals if row["solve_s"]}
    capped = [row["time_cap_s"] for row in rivals if row["status"] == "timed out"]
    case = f"{_name(ours['family']):<12}{ours['n']:>5}  {seconds(ours):8.3f} s"
    if times:
        best = min(times, key=times.__getitem__)
        ratio = times[best] / seconds(ours)
        return f"{case}  {ratio:8.1f} times as fast as {best} ({times[best]:.3g} s)"
    return (
        f"{case}  over {min(capped) / seconds(ours):.0f} times: every peer timed out"
        if capped
        else None
    )


def draw(rows: list[Row], path: Path) -> None:
    """Time against n, one panel for each family. A time-out is an arrow at the cap."""
    panels = list(dict.fromkeys((row["family"], row["objective"]) for row in rows))
    columns = min(len(panels), 3)
    lines = -(-len(panels) // columns)
    figure = Figure(figsize=(max(4.2 * columns, 7), 3.4 * lines + 0.8), layout="constrained")
    handles = {}
    for index, panel in enumerate(panels, 1):
        ax = figure.add_subplot(lines, columns, index, xscale="log", yscale="log")
        for colour, method in enumerate(METHODS):
            if curve := curves(rows).get((*panel, method)):
                points = [row["n"] for row in curve], [seconds(row) for row in curve]
                (handles[method],) = ax.plot(*points, "o-", color=f"C{colour}", markersize=3.5)
            for row in rows:
                if (row["family"], row["objective"], row["method"], row["status"]) == (
                    *panel,
                    method,
                    "timed out",
                ):
                    ax.plot(row["n"], row["time_cap_s"], marker=6, color=f"C{colour}")
        sizes = {row["n"] for row in rows if (row["family"], row["objective"]) == panel}
        ax.set_xticks(_spaced(sizes))
        ax.xaxis.set(major_formatter=ScalarFormatter(), minor_formatter=NullFormatter())
        ax.set(title=literal(f"{_name(panel[0])}, {panel[1]}"), xlabel="states", ylabel="seconds")
        ax.grid(alpha=0.3)
    figure.legend(handles.values(), handles, loc="outside lower center", ncols=4)
    figure.suptitle(literal(f"{rows[0]['machine']}; one thread"), fontsize="small")
    with replacing(path) as temporary:
        figure.savefig(temporary, dpi=130)


def _spaced(sizes: set[int]) -> list[int]:
    """The sizes, from the largest down, whose labels stay apart on a log axis."""
    largest, *rest = sorted(sizes, reverse=True)
    step = (largest / min(sizes)) ** (1 / 9)
    kept = [largest]
    for size in rest:
        if size * step <= kept[-1]:
            kept.append(size)
    return kept[::-1]


def _name(family: str) -> str:
    return Path(family).name
