"""Looking up the names of parsed statements, which gives formulas of the states and inputs."""

from __future__ import annotations

import difflib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from ..._util import arrays
from ..._util.arrays import Array
from ..._util.errors import InputError
from ...systems.algebra import constants
from ...systems.builder import Builder
from ...systems.formulas import Formulas
from ...systems.source import Typed
from .masses import chain_of, solved, unknowns_of
from .spelling import NEXT, canonical
from .tokens import LineError, error_at
from .trees import Source, Tree, number
from .vocabulary import RESERVED

MAX_VARIABLES = 300  # states and inputs together
_PI = ("pi", "\u03c0")


@dataclass(frozen=True)
class Equations:
    """x' = rates(x, u), or x+ if discrete, on the surface laws(x) = 0, in the user's coordinates.

    `places` says where each rate and then each law was written, for errors.
    """

    rates: Formulas
    laws: Formulas
    law_texts: tuple[str, ...]
    names: tuple[str, ...]
    input_names: tuple[str, ...]
    operating_input: Array
    discrete: bool
    places: tuple[str, ...]
    bounds: Array | None = None
    held: Formulas | None = None  # the operating input, exactly; by default its shortest decimals
    rounded: bool = False  # as for a source

    @cached_property
    def source(self) -> Typed:
        held = self.held or constants(Fraction(repr(u)) for u in self.operating_input.tolist())
        return Typed(
            rates=self.rates,
            laws=self.laws,
            held=held,
            discrete=self.discrete,
            rounded=self.rounded,
        )


class Scope:
    """Names with their steps in a builder. Those `defined` later count for hints in errors."""

    def __init__(self, variables: Sequence[str], defined: Sequence[str] = ()) -> None:
        self.defined = defined
        self.builder = Builder()
        self.steps = dict.fromkeys(_PI, self.builder.pi())
        self.steps |= {name: self.builder.variable(index) for index, name in enumerate(variables)}

    def step(self, tree: Tree) -> int:
        """The step that computes a tree."""
        try:
            return self._step(tree)
        except LineError:
            raise
        except InputError as error:
            raise error_at(tree.line, error) from None

    def number(self, tree: Tree, what: str) -> float:
        """The value of a tree that must be constant."""
        value = self.builder.value(self.step(tree))
        if value is None:
            raise error_at(tree.line, f"{what} cannot depend on a state or an input.")
        return value

    def _step(self, tree: Tree) -> int:
        builder = self.builder
        if tree.kind == "number":
            return builder.constant(tree.value)
        if tree.kind == "pi":
            return builder.pi()
        if tree.kind == "name":
            if tree.value not in self.steps:
                raise InputError(_unknown(tree.value, [*self.steps, *self.defined]))
            return self.steps[tree.value]
        if tree.kind == "product":
            result = builder.constant(1)
            for part in tree.parts:
                if part.kind == "/":
                    result = builder.quotient(result, self.step(part.parts[0]))
                else:
                    result = builder.combine("*", result, self.step(part))
            return result
        parts = [self.step(part) for part in tree.parts]
        if tree.kind == "sum":
            return builder.total(parts)
        return builder.power(*parts) if tree.kind == "^" else builder.call(tree.value, *parts)


def interpret(source: Source, parameters: Mapping[str, Any]) -> tuple[Equations, Array | None]:
    """The equations with these values of parameters or inputs, and the guess if there is one."""
    inputs, defined = [name for name, _ in source.inputs], [name for name, _ in source.definitions]
    require_few(len(source.equations))
    unknowns = unknowns_of(source, {*inputs, *defined, *(canonical(str(n)) for n in parameters)})
    order = _entries_in_order(unknowns)
    unknowns, rows = [unknowns[k] for k in order], [source.equations[k] for k in order]
    chains = [chain_of(unknown) for unknown in unknowns]
    names = [name for chain in chains for name in chain[:-1]]
    require_few(len(names + inputs))
    lines = [left.line for left, _ in rows]
    _refuse_repeats(source, [(n, line) for c, line in zip(chains, lines, strict=True) for n in c])
    given = _overrides(source, names + unknowns, parameters)
    scope = Scope(names + inputs + unknowns, defined)
    definitions = dict(source.definitions)
    definitions |= {name: tree for name, tree in given.items() if name not in inputs}
    for name in _in_order(definitions):
        scope.steps[name] = scope.step(definitions[name])
    operating = [scope.number(given.get(name, tree), "an input") for name, tree in source.inputs]
    sides = [(scope.step(left), scope.step(right)) for left, right in rows]
    highest = solved(scope.builder, sides, lines, len(names + inputs), unknowns)
    steps = scope.steps | dict(zip(unknowns, highest, strict=True))
    laws = [tree for _, tree in source.constraints]
    lines = [line for chain, line in zip(chains, lines, strict=True) for _ in chain[1:]]
    equations = Equations(
        scope.builder.formulas(len(names + inputs), [steps[n] for c in chains for n in c[1:]]),
        scope.builder.formulas(len(names), [_law(scope, tree, len(names)) for tree in laws]),
        tuple(text for text, _ in source.constraints),
        tuple(names),
        tuple(inputs),
        np.array(operating),
        unknowns[0].endswith(NEXT),
        tuple(f"Line {line}" for line in lines + [tree.line for tree in laws]),
        _bounds(source, names, scope),
        scope.builder.formulas(0, [scope.step(given.get(n, tree)) for n, tree in source.inputs]),
    )
    return equations, _guess(source, names, scope)


def parameter(name: str, value: Any) -> Tree:
    """A value that is given from outside the text. A float stands for its shortest decimal."""
    exact = isinstance(value, Fraction)
    return number(value if exact else arrays.vector(f"The parameter {name}", value, 1)[0], 0)


def require_few(variables: int) -> None:
    """Refuse more states and inputs than are held as formulas."""
    if variables > MAX_VARIABLES:
        raise InputError(
            f"The equations are past the limit of {MAX_VARIABLES} states and inputs. "
            "Give a larger model as matrices, or to QBSystem.from_function."
        )


def _entries_in_order(unknowns: list[str]) -> list[int]:
    """The order of the states: that of their equations, unless all are entries of one vector."""
    found = [re.match(r"(.*?)[(\[]([0-9]+)[)\]]", unknown) for unknown in unknowns]
    numbers = [int(entry[2]) for entry in found if entry and found[0] and entry[1] == found[0][1]]
    return sorted(range(len(found)), key=numbers.__getitem__ if len(numbers) == len(found) else int)


def _in_order(definitions: Mapping[str, Tree]) -> list[str]:
    """The defined names, each after those that it uses."""
    uses = {
        name: [used for used in tree.names() if used in definitions]
        for name, tree in definitions.items()
    }
    try:
        return list(TopologicalSorter(uses).static_order())
    except CycleError as error:
        name = error.args[1][0]
        raise error_at(definitions[name].line, f"{name} is defined in terms of itself.") from None


def _refuse_repeats(source: Source, states: list[tuple[str, int]]) -> None:
    first: dict[str, int] = {}
    others = [(name, tree.line) for name, tree in source.inputs + source.definitions]
    for name, line in sorted(states + others, key=lambda pair: pair[1]):
        if name in RESERVED:
            raise error_at(line, f"{name} is a function. Choose another name.")
        if name in ("guess", "operating_input") and name in dict(source.definitions):
            raise error_at(line, f"{name} is a keyword. Write guess x = 1, or input u = 1.")
        if name in first:
            cure = f" To say where the equilibrium is, write guess {name} = ..."
            raise error_at(
                line,
                f"{name} is already defined on line {first[name]}."
                + cure * (name in dict(states) and name in dict(source.definitions)),
            )
        first[name] = line


def _overrides(source: Source, states: list[str], parameters: Mapping[str, Any]) -> dict[str, Tree]:
    """A value may replace a constant or an operating input, or be that of an undefined name."""
    if not parameters:
        return {}
    definitions = dict(source.definitions)
    varying = {*states, *dict(source.inputs)}
    for name in _in_order(definitions):
        if not varying.isdisjoint(definitions[name].names()):
            varying.add(name)
    used = {name for tree in source.trees() for name in tree.names()}
    known = ((used | set(definitions)) - varying) | set(dict(source.inputs))
    given = {}
    for typed, value in parameters.items():
        name = canonical(str(typed))
        if name not in known:
            have = f"They have {', '.join(sorted(known)):.300}." if known else "They have none."
            raise InputError(f"{name!r:.70} is not a parameter of the equations. {have}")
        given[name] = parameter(name, value)
    return given


def _law(scope: Scope, tree: Tree, states: int) -> int:
    law = scope.step(tree)
    steps = [scope.builder.steps[step] for step in scope.builder.reached([law])]
    variables = [index for operation, index, _ in steps if operation == "variable"]
    if not variables or max(variables) >= states:
        raise error_at(tree.line, "a constraint must be on the states, and on no input.")
    return law


def _guess(source: Source, names: list[str], scope: Scope) -> Array | None:
    if not source.guesses:
        return None
    guess, said = np.zeros(len(names)), [(name, tree.line) for name, tree in source.guesses]
    for index, (_, tree) in zip(_places("guess", said, names), source.guesses, strict=True):
        guess[index] = scope.number(tree, "a guess")
    return guess


def _bounds(source: Source, names: list[str], scope: Scope) -> Array | None:
    if not source.bounds:
        return None
    bounds = np.tile([-np.inf, np.inf], (len(names), 1))
    said = [(bound.name, bound.line) for bound in source.bounds]
    for index, bound in zip(_places("bound", said, names), source.bounds, strict=True):
        for end, tree in enumerate((bound.low, bound.high)):
            if tree and np.isfinite(bounds[index, end]):
                raise error_at(bound.line, f"{names[index]} already has a bound on that side.")
            if tree:
                bounds[index, end] = scope.number(tree, "a bound")
        if not bounds[index, 0] < bounds[index, 1]:
            raise error_at(bound.line, f"the bounds of {names[index]} must go from low to high.")
    return bounds


def _places(what: str, said: list[tuple[str | None, int]], names: list[str]) -> list[int]:
    """The states that values are for: each is named, or else there is one for every state."""
    listed = [name for name, _ in said]
    if None in listed:
        if listed != [None] * len(names):
            raise error_at(
                said[0][1],
                f"a {what} needs {len(names)} value{'s' * (len(names) > 1)}, not {len(said)}, or "
                f"the name of each state, as in {names[0]} = ...",
            )
        return list(range(len(names)))
    for index, (name, line) in enumerate(said):
        if name not in names or (what == "guess" and name in listed[:index]):
            raise error_at(line, f"a {what} is for a state, once each, so not for {name}.")
    return [names.index(str(name)) for name in listed]


def _unknown(name: str, known: list[str]) -> str:
    """Why a name means nothing, with the likeliest cure."""
    stem = name.replace("[", "(").partition("(")[0]
    if name in ("t", "time"):
        return (
            f"{name} is not defined. The equations cannot depend on time: make a forcing an input."
        )
    if name == "dt" or (name[0] == "d" and name[1:] in known):
        return f"{name} is not defined. Write a derivative as x', and a step of time as dt = 0.1."
    cure = f"Give it a value, as in {name} = 1, or an equation, or declare it: input {name}."
    splits = [(name[:cut], name[cut:]) for cut in range(1, len(name))]
    if stem != name and stem in known:
        cure = f"For a product, write {stem}*{name[len(stem) :]}. Delays are not read."
    elif not {f"{name}dot", f"{name}_dot", f"d{name}", f"d{name}dt"}.isdisjoint(known):
        cure = f"Write its equation as {name}' = ..."
    elif not {f"{name}_next", f"{name}_new", f"{name}next", f"{name}new"}.isdisjoint(known):
        cure = f"Write its equation as {name}+ = ..."
    elif name in ("e", "E"):
        cure = f"For Euler's number, write exp(1). Otherwise {cure[0].lower()}{cure[1:]}"
    elif products := [pair for pair in splits if set(pair) <= set(known)]:
        cure = f"For a product, write {'*'.join(products[0])}."
    elif powers := [(base, end) for base, end in splits if base in known and end in ("2", "3")]:
        cure = f"For a power, write {'^'.join(powers[0])}. Otherwise {cure[0].lower()}{cure[1:]}"
    elif close := difflib.get_close_matches(name, known[:1000], 1, 0.75):
        cure = f"Did you mean {close[0]}?"
    return f"{name} is not defined. {cure}"
