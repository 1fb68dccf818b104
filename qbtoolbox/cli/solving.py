"""The commands roa and stabilize."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from .._util.errors import InputError, QBError
from .._util.messages import Message
from .._util.rounding import down, inward, up
from ..api.escape import Escape, find_escape, require_searchable
from ..api.feedback import best_feedback
from ..api.region import best_region
from ..io.files import save
from ..results.region import OBJECTIVE_SIZES, Region
from . import exits, matrices, output, paper, pictures, sources, summaries

_ASKING_FOR_THE_BEST = ("out_best", "effort", "shape", "bounds", "include", "degree")


def run(arguments: Any) -> int:
    """Find the paper's region and the best one, look for an escape, and report."""
    named = [arguments.outputs, arguments.shape, *arguments.contains, *arguments.include]
    matrices.set_aside(arguments, *named)
    reading = sources.read_models(arguments)
    system = reading.loaded
    wanted = output.first_given(arguments, *_ASKING_FOR_THE_BEST)
    _require_consistent(arguments, system, wanted, matrices.files_of(arguments.model, *named))
    states = pictures.chosen_states(arguments, system)
    asked, included = (matrices.asked_states(arguments, system, f) for f in ("contains", "include"))
    call = best_call(arguments, system)

    # Each result is saved at once, so that an interruption later does not lose it.
    found = paper.solved(reading, arguments)
    written = _saved(arguments.out, found.region, "the paper's region", arguments)
    paper.enlarge_in(found, arguments)
    written += _saved(arguments.out_enlarged, found.enlarged, "the enlarged region", arguments)
    best, why_not = _best(partial(call, [system, *reading.others]), arguments, found, wanted)
    in_its_place = [] if found.region else [arguments.out, arguments.out_enlarged]
    for path in (arguments.out_best, *in_its_place):
        written += _saved(path, best, "the best region", arguments)

    largest: Any = best or found.enlarged or found.region
    interrupted = largest.status == "interrupted"
    search = arguments.escape and not (largest.globally_stable or interrupted)
    with output.notes_raised() as escape_notes:
        escape = find_escape(largest, time_limit=arguments.time_limit) if search else None
    if arguments.plot:
        drawn = [found.region] if found.region and found.region is not largest else []
        pictures.save_regions(arguments.plot, [*drawn, largest], states, escape)

    answers, answer_lines = summaries.inside(largest, asked)
    proved, included_lines = summaries.inside(largest, included, "States to include")
    ratio, measure = _ratio(best, found.region)
    record = output.region_record(found.region) or dict.fromkeys(output.REGION_KEYS)
    record |= {
        "model": output.model_record(reading) | {"range": arguments.range},
        "enlarged": output.region_record(found.enlarged),
        "best": best and summaries.region_details(best) | {"ratio": ratio},
        "paper_message": found.reason,
        "best_message": why_not,
        "contains": answers,
        "include": proved,
        "escape": escape and vars(escape) | {"proved": False},
        "escape_notes": escape_notes,
    }
    lines = output.model_lines(arguments, reading)
    if best:
        lines += ["", _title(best), *output.size_lines(best)]
        lines += [f"  {ratio:.3g} times the paper's {measure}"] if ratio else []
        lines += [*summaries.region_lines(best), *output.note_lines(best.notes, arguments)]
        lines += summaries.hint_lines(best) if getattr(arguments, "degree", 2) is None else []
    lines += [*included_lines, *paper.lines(found, arguments), *answer_lines]
    if why_not:
        lines += ["", "No best region", *output.note_lines([why_not], arguments, "  ")]
    if search:
        lines += ["", *_escape_lines(escape, largest), *output.note_lines(escape_notes, arguments)]
    lines += output.wrote_lines(*written, arguments.plot)
    if best and found.region and arguments.out and not arguments.out_best:
        lines.append("--out-best saves the best region.")
    output.emit(arguments, record, lines)
    if interrupted:
        raise KeyboardInterrupt
    return exits.DONE if all(answer["inside"] for answer in proved) else exits.NOT_PROVED


def best_call(arguments: Any, model: Any) -> Callable[[Any], Region]:
    """`best_region` or `best_feedback`, with the options that were given and no others."""
    options = {
        "objective": arguments.objective if arguments.objective != "trace" else None,
        "shape": matrices.shape(arguments, model),
        "bounds": matrices.bounds(arguments, model),
        "include": matrices.asked_states(arguments, model, "include") or None,
        "constraints": arguments.constraint or None,
        "input_limit": matrices.input_limit(arguments, model),
        "outputs": arguments.outputs and matrices.selection(arguments, "outputs", model, "C", 1),
    } | {name: getattr(arguments, name) for name in ("degree", "decay", "effort", "time_limit")}
    options["objective"] = options["objective"] or arguments.reshape
    given = {name: value for name, value in options.items() if value is not None}
    return partial(best_feedback if arguments.control else best_region, **given)


def _require_consistent(arguments: Any, system: Any, wanted: str | None, inputs: list[str]) -> None:
    """All that can be refused before the long work."""
    output.require_writable(arguments, inputs, "out", "out_enlarged", "out_best", "plot")
    flag = output.first_given(arguments, "out_enlarged") or wanted
    if arguments.no_enlarge and flag and (flag, arguments.degree) != ("--degree", 2):
        raise InputError(f"{flag} cannot go with --no-enlarge. Drop one of them.")
    if arguments.escape:
        require_searchable(system)


def _saved(path: str | None, region: Region | None, what: str, arguments: Any) -> list[str]:
    if not (path and region):
        return []
    save(path, region, format=arguments.format)
    return [f"{path} ({what})"]


def _best(
    call: Callable[[], Region], arguments: Any, found: paper.Paper, wanted: str | None
) -> tuple[Region | None, str | None]:
    """The best region; or, if the paper's will have to do, why there is none."""
    if arguments.no_enlarge:
        return None, None
    large = found.region and found.region.system.n > paper.LARGEST_BY_DEFAULT
    if large and paper.insisted(arguments) and not wanted:
        return None, f"Past {paper.LARGEST_BY_DEFAULT} states it is sought only with --out-best."
    try:
        best = call()
    except QBError as error:
        if wanted or not found.region:
            raise
        return None, Message("{}", error)
    if not found.region and len(best.set.coordinates.surface) and not found.obstacle:
        found.reason = f"It cannot serve {paper.CONSERVING}."
    if arguments.range:
        name, *ends = arguments.range
        note = f"It holds for every {name} from {inward(*ends)}, even if that varies in time."
        best = replace(best, notes=(note, *best.notes))
    return best, None


def _ratio(best: Region | None, region: Region | None) -> tuple[float | None, str]:
    """To the paper's region, if both lie in the same space; and what is compared."""
    if not (best and region) or best.globally_stable or len(best.set.coordinates.surface):
        return None, ""
    if best.shape is not None:
        return best.inscribed(best.shape) / region.inscribed(best.shape), "inscribed level"
    size = OBJECTIVE_SIZES[best.objective or "volume"]
    measure = size.replace("_", " ") + " (an estimate)" * (best.measured and size != "radius")
    return getattr(best, size) / getattr(region, size), measure


def _title(best: Region) -> str:
    facts = [f"largest {best.objective if best.shape is None else 'inscribed level'}"] * bool(
        best.objective and not best.globally_stable
    )
    facts += [f"degree {best.degree}"] * (best.degree != 2)
    facts += [f"decay {down(best.decay)}"] * bool(best.decay)
    listed = f" ({', '.join(facts)})" if facts else ""
    return f"Best {best.controller.title}{listed}, checked"


def _escape_lines(escape: Escape | None, region: Region) -> Iterator[str]:
    yield "Escape search (numerical evidence, not a proof)"
    if escape is None:
        yield f"  proved up to radius {down(region.radius)}; no escape was found"
        return
    if escape.level is None:
        yield f"  proved up to radius {down(region.radius)}, fails at radius {up(escape.radius)}"
    else:
        proved = down(region.inscribed(region.shape))
        yield f"  proved up to the level {proved} of the shape, fails at {up(escape.level)}"
    yield from output.matrix_lines("x0", escape.x0[None])
    yield f"  x0 {escape.outcome}"
