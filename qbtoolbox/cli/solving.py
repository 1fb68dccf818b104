"""The commands roa and stabilize."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from .._util.arrays import Array
from .._util.deadline import Deadline
from .._util.errors import InputError, QBError
from .._util.messages import Message
from ..api.escape import Escape, find_escape, require_searchable
from ..api.feedback import found_feedback
from ..api.options import OBJECTIVES
from ..api.region import found_region
from ..io.files import save
from ..io.formats import format_for
from ..io.reading import Reading
from ..results.notes import noted
from ..results.region import OBJECTIVE_SIZES, Region, size_of
from ..systems.limits import limits_about
from ..systems.model import bilinear_form
from . import exits, matrices, output, paper, pictures, sources, summaries
from .paper import Paper

_SLOW_FROM = 50  # states; from here on the best region may take a minute or more
_LIMITED_PAST, _USUAL_LIMIT = 100, 30  # states and seconds; the whole work would take many minutes


def run(arguments: Any) -> int:
    """Find the paper's region and the best one, look for an escape, and report."""
    matrices.set_aside(arguments, arguments.outputs, *arguments.contains)
    reading = sources.read_models(arguments)
    system = reading.loaded
    _require_consistent(arguments, system)
    states = pictures.chosen_states(arguments, system)
    asked = matrices.asked_states(arguments, system)
    C = arguments.outputs and matrices.selection(arguments, "outputs", system, "C", axis=1)
    bounds = arguments.input_bounds or arguments.input_limit
    limits = limits_about(bounds, system.input_center, system.input_names)[0] if system.m else None

    # Each result is saved at once, so that an interruption later does not lose it.
    found = paper.solved(reading, arguments, limits)
    written = _saved(arguments.out, found.region, "the paper's region", arguments)
    paper.enlarge_in(found, arguments)
    written += _saved(arguments.out_enlarged, found.enlarged, "the enlarged region", arguments)
    best, why_not = _best(reading, arguments, found, bounds, C)
    in_its_place = [] if found.region else [arguments.out, arguments.out_enlarged]
    for path in (arguments.out_best, *in_its_place):
        written += _saved(path, best, "the best region", arguments)

    largest: Any = best or found.enlarged or found.region
    search = arguments.escape and not largest.globally_stable
    with output.notes_raised() as escape_notes:
        escape = find_escape(largest, time_limit=arguments.time_limit) if search else None
    if arguments.plot:
        drawn = [found.region] if found.region and found.region is not largest else []
        pictures.save_regions(arguments.plot, [*drawn, largest], states, escape)

    answers, answer_lines = summaries.inside(largest, asked)
    ratio = _ratio(best, found.region)
    record = (output.region_record(found.region) or output.absent_region_record()) | {
        "model": output.model_record(reading) | {"range": arguments.range},
        "enlarged": output.region_record(found.enlarged),
        "best": best and (summaries.region_details(best) or {}) | {"ratio": ratio},
        "paper_message": found.reason,
        "best_message": why_not,
        "contains": answers,
        "escape": escape and vars(escape) | {"proved": False},
        "escape_notes": escape_notes,
    }
    lines = output.model_lines(arguments, reading)
    if best:
        lines += ["", *_best_lines(best, ratio, arguments)]
    lines += [*paper.lines(found, arguments), *answer_lines]
    if why_not:
        lines += ["", "No best region", *output.note_lines([why_not], arguments, "  ")]
    if search:
        lines += ["", *_escape_lines(escape, largest), *output.note_lines(escape_notes, arguments)]
    lines += output.wrote_lines(*written, arguments.plot)
    if best and found.region and arguments.out and not arguments.out_best:
        lines.append("--out-best saves the best region.")
    output.emit(arguments, record, lines)
    return exits.DONE


def _require_consistent(arguments: Any, system: Any) -> None:
    """All that can be refused before the long work."""
    saves = arguments.out, arguments.out_enlarged, arguments.out_best
    inputs = matrices.files_of(arguments.model, arguments.outputs, *arguments.contains)
    output.require_writable(inputs, *saves, arguments.plot)
    for path in filter(None, saves):
        format_for(path, arguments.format)
    flag = "--out-enlarged" if arguments.out_enlarged else _wants_best(arguments)
    if arguments.no_enlarge and flag:
        raise InputError(f"{flag} cannot go with --no-enlarge. Drop one of them.")
    if arguments.escape:
        require_searchable(system)


def _wants_best(arguments: Any) -> str | None:
    """The option that asks for the best region itself, so that its failure is the answer."""
    return "--out-best" if arguments.out_best else "--degree 4" if arguments.degree == 4 else None


def _saved(path: str | None, region: Region | None, what: str, arguments: Any) -> list[str]:
    if not (path and region):
        return []
    save(path, region, format=arguments.format)
    return [f"{path} ({what})"]


def _best(
    reading: Reading, arguments: Any, found: Paper, bounds: Any, C: Array | None
) -> tuple[Region | None, str | None]:
    """The best region; or, if the paper's will have to do, why there is none."""
    if arguments.no_enlarge:
        return None, None
    n, needed = bilinear_form(reading.loaded).n, _wants_best(arguments) or not found.region
    if n > paper.LARGEST_BY_DEFAULT and not needed:
        return None, f"Past {paper.LARGEST_BY_DEFAULT} states it is sought only with --out-best."
    own = arguments.objective in OBJECTIVES
    objective = arguments.objective if own else arguments.reshape or "volume"
    models, deadline = [reading.loaded, *reading.others], _deadline(arguments, n, found)
    try:
        if arguments.control:
            best = found_feedback(models, bounds, arguments.decay, C, objective, deadline)
        else:
            declared = arguments.constraint or None
            best = found_region(
                models, objective, arguments.degree, arguments.decay, declared, deadline
            )
    except QBError as error:
        if needed:
            raise
        return None, Message("{}", error)
    if not found.region and len(best.geometry.coordinates.surface):
        found.reason = f"It cannot serve {paper.obstacle(reading, arguments) or paper.CONSERVING}."
    rival = found.enlarged  # which may win, above all under a time limit
    if rival and best.geometry.coordinates.dimension == rival.system.n:
        won = size_of(rival, objective) > size_of(best, objective)
        best = noted(replace(rival, objective=objective, gap=None), _RIVAL) if won else best
    if arguments.range:
        note = "It holds for every {} from {:g} to {:g}, even if that varies in time."
        best = replace(best, notes=(note.format(*arguments.range), *best.notes))
    return best, None


def _deadline(arguments: Any, n: int, found: Paper) -> Deadline:
    """The user's. With none, a large model gets a warning, and a very large one a limit too."""
    if arguments.time_limit is not None or n < _SLOW_FROM:
        return Deadline.after(arguments.time_limit)
    limited = n > _LIMITED_PAST and not arguments.out_best
    cost = f"gets about {_USUAL_LIMIT} seconds" if limited else "may take a minute or more"
    skip = ", and --no-enlarge skips it" if found.region else ""
    print(
        f"qbtoolbox: note: the best region of {n} states {cost}. --time-limit SECONDS changes "
        f"that{skip}.",
        file=sys.stderr,
    )
    return Deadline.after(_USUAL_LIMIT if limited else None)


def _ratio(best: Region | None, region: Region | None) -> float | None:
    """In the best region's objective, if both lie in the same space."""
    if not (best and region) or best.geometry.coordinates.dimension != region.system.n:
        return None
    objective = best.objective or "volume"
    return None if best.globally_stable else size_of(best, objective) / size_of(region, objective)


def _best_lines(best: Region, ratio: float | None, arguments: Any) -> Iterator[str]:
    facts = [f"largest {best.objective}"] * bool(best.objective and not best.globally_stable)
    facts += ["degree 4"] * (best.degree == 4) + [f"decay {best.decay:g}"] * bool(best.decay)
    facts += [f"every mixture of {len(best.others) + 1} systems"] * bool(best.others)
    kind = "region" if best.K is None else "feedback" if best.L is None else "output feedback"
    yield f"Best {kind}{' (' * bool(facts)}{', '.join(facts)}{')' * bool(facts)}, checked"
    yield output.size_line(best)
    if ratio is not None:
        measure = OBJECTIVE_SIZES[best.objective or "volume"].replace("_", " ")
        yield f"  {ratio:.3g} times the paper's {measure}"
    yield from summaries.region_lines(best)
    yield from output.note_lines(best.notes, arguments)


def _escape_lines(escape: Escape | None, region: Region) -> Iterator[str]:
    yield "Escape search (numerical evidence, not a proof)"
    if escape is None:
        yield f"  proved up to radius {region.radius:.6g}; no escape was found"
        return
    yield f"  proved up to radius {region.radius:.6g}, fails at radius {escape.radius:.6g}"
    yield from output.matrix_lines("x0", escape.x0[None])
    yield f"  x0 {escape.outcome}"


_RIVAL = "The paper's region, enlarged, proved the most."
