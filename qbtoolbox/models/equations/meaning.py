"""Looking up the names of parsed statements, which gives formulas of the states and inputs."""

from __future__ import annotations

import difflib
import math
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from ..._util import arrays
from ..._util.arrays import Array
from ..._util.errors import InputError
from ...systems.formulas import Formulas
from .builder import FUNCTIONS, Builder
from .parser import Source, Tree, number
from .tokens import LineError, canonical, error_at

MAX_VARIABLES = 300  # states and inputs together
PI = dict.fromkeys(("pi", "\u03c0"), math.pi)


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


class Scope:
    """Names with their steps in a builder. Those `defined` later count for hints in errors."""

    def __init__(self, variables: Sequence[str], defined: Sequence[str] = ()) -> None:
        self.defined = defined
        self.builder = Builder()
        self.steps = dict.fromkeys(PI, self.builder.pi())
        self.steps |= {name: self.builder.variable(index) for index, name in enumerate(variables)}

    def step(self, tree: Tree) -> int:
        """The step that computes a tree."""
        try:
            return self._step(tree)
        except LineError:
            raise
        except InputError as error:
            raise error_at(tree.line, str(error)) from None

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
        if (
            tree.kind == "call"
            and len(parts) > 1
            and tree.value not in ("min", "max", "clip", "sat")
        ):
            raise InputError(f"{tree.value} takes one argument.")
        return builder.power(*parts) if tree.kind == "^" else builder.call(tree.value, *parts)


def interpret(source: Source, parameters: Mapping[str, Any]) -> tuple[Equations, Array | None]:
    """The equations with these values of parameters or inputs, and the guess if there is one."""
    names, rates = first_order(source)
    inputs = [name for name, _ in source.inputs]
    if len(names) + len(inputs) > MAX_VARIABLES:
        raise InputError(
            f"The equations are past the limit of {MAX_VARIABLES} states and inputs. "
            "Give a larger model as matrices, or to QBSystem.from_function."
        )
    _refuse_repeats(source, list(zip(names, rates, strict=True)))
    given = _overrides(source, names, parameters)
    scope = Scope(names + inputs, [name for name, _ in source.definitions])
    definitions = dict(source.definitions)
    definitions |= {name: tree for name, tree in given.items() if name not in inputs}
    for name in in_order(definitions):
        scope.steps[name] = scope.step(definitions[name])
    operating = [scope.number(given.get(name, tree), "an input") for name, tree in source.inputs]
    laws = [tree for _, tree in source.constraints]
    equations = Equations(
        scope.builder.formulas(len(names + inputs), [scope.step(tree) for tree in rates]),
        scope.builder.formulas(len(names), [_law(scope, tree, len(names)) for tree in laws]),
        tuple(text for text, _ in source.constraints),
        tuple(names),
        tuple(inputs),
        np.array(operating),
        source.equations[0].order == 0,
        tuple(f"Line {tree.line}" for tree in rates + laws),
    )
    return equations, _guess(source, names, scope)


def first_order(source: Source) -> tuple[list[str], list[Tree]]:
    """The states and their rates. An equation for x'' gives the states x and x'."""
    if not source.equations:
        raise InputError("There is no equation. Write one for each state, as in x' = -x + x^3.")
    names, rates = [], []
    for name, order, right in source.equations:
        if (order == 0) != (source.equations[0].order == 0):
            raise error_at(right.line, "a model is either differential equations or a map.")
        chain = [name + "'" * primes for primes in range(max(order, 1))]
        names += chain
        rates += [*(Tree("name", later, (), right.line) for later in chain[1:]), right]
    return names, rates


def in_order(definitions: Mapping[str, Tree]) -> list[str]:
    """The defined names, each after those that it uses."""
    uses = {
        name: [used for used in _names_in(tree) if used in definitions]
        for name, tree in definitions.items()
    }
    try:
        return list(TopologicalSorter(uses).static_order())
    except CycleError as error:
        name = error.args[1][0]
        raise error_at(definitions[name].line, f"{name} is defined in terms of itself.") from None


def _names_in(tree: Tree) -> Iterator[str]:
    if tree.kind == "name":
        yield tree.value
    for part in tree.parts:
        yield from _names_in(part)


def _refuse_repeats(source: Source, states: list[tuple[str, Tree]]) -> None:
    first: dict[str, int] = {}
    for name, tree in sorted(states + source.inputs + source.definitions, key=lambda s: s[1].line):
        if name in FUNCTIONS:
            raise error_at(tree.line, f"{name} is a function. Choose another name.")
        if name in ("guess", "operating_input") and name in dict(source.definitions):
            raise error_at(tree.line, f"{name} is a keyword. Write guess x = 1, or input u = 1.")
        if name in first:
            cure = f" To say where the equilibrium is, write guess {name} = ..."
            raise error_at(
                tree.line,
                f"{name} is already defined on line {first[name]}."
                + cure * (name in dict(states) and name in dict(source.definitions)),
            )
        first[name] = tree.line


def _overrides(source: Source, states: list[str], parameters: Mapping[str, Any]) -> dict[str, Tree]:
    """A value may replace a constant or an operating input, or be that of an undefined name."""
    if not parameters:
        return {}
    definitions = dict(source.definitions)
    varying = {*states, *dict(source.inputs)}
    for name in in_order(definitions):
        if not varying.isdisjoint(_names_in(definitions[name])):
            varying.add(name)
    said = source.definitions + source.inputs + source.guesses + source.constraints
    trees = [tree for _, tree in said] + [equation.right for equation in source.equations]
    used = {name for tree in trees for name in _names_in(tree)}
    known = ((used | set(definitions)) - varying - set(PI)) | set(dict(source.inputs))
    known |= set(PI) & set(definitions)
    given = {}
    for typed, value in parameters.items():
        name = canonical(str(typed))
        if name not in known:
            have = f"They have {', '.join(sorted(known)):.300}." if known else "They have none."
            raise InputError(f"{name!r:.70} is not a parameter of the equations. {have}")
        given[name] = number(float(arrays.vector(f"The parameter {name}", value, 1)[0]), 0)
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
    guessed, line = [name for name, _ in source.guesses], source.guesses[0][1].line
    if None in guessed:
        if guessed != [None] * len(names):
            raise error_at(line, f"a guess needs {len(names)} values, or names: {names[0]} = 1.")
        guessed = list(names)
    guess = np.zeros(len(names))
    for index, (name, (_, tree)) in enumerate(zip(guessed, source.guesses, strict=True)):
        if name not in names or name in guessed[:index]:
            raise error_at(tree.line, f"a guess is for a state, once each, so not for {name}.")
        guess[names.index(name)] = scope.number(tree, "a guess")
    return guess


def _unknown(name: str, known: list[str]) -> str:
    """Why a name means nothing, with the likeliest cure."""
    if name in FUNCTIONS:
        return f"{name} needs its argument in brackets, as in {name}(x) or {name}(x)^2."
    if name == "t":
        return "t is not defined. The equations cannot depend on time: make a forcing an input."
    if name.endswith("'") and name.rstrip("'") in known:
        return (
            f"{name} is not a state. Solve for the highest derivatives, and put each on the left."
        )
    dotted = {f"{name}dot", f"{name}_dot", f"d{name}", f"d{name}dt"}
    dotted.add(unicodedata.normalize("NFC", name + "\u0307"))
    cure = f"Give it a value, as in {name} = 1, or an equation, or declare it: input {name}."
    splits = [(name[:cut], name[cut:]) for cut in range(1, len(name))]
    if not dotted.isdisjoint(known):
        cure = f"Write its equation as {name}' = ..."
    elif products := [pair for pair in splits if set(pair) <= set(known)]:
        cure = f"For a product, write {'*'.join(products[0])}."
    elif close := difflib.get_close_matches(name, known[:1000], 1, 0.75):
        cure = f"Did you mean {close[0]}?"
    return f"{name} is not defined. {cure}"
