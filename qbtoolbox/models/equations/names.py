"""The many spellings of a derivative, a next value and an entry, each made into one name.

Afterwards the derivatives of x are x' and x'', and its next value is x with a raised plus.
"""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Iterable

from .dialects import Clause
from .spelling import MARKS, NEXT
from .tokens import Token, error_at, spaced, split
from .trees import state_of
from .vocabulary import function_named

# In a typeset text, letters side by side are a product. Mathematica defines a/b c and a(b + c).
TYPED, TYPESET, MATHEMATICA = "typed", "typeset", "Mathematica"

# The patterns are for tokens with a space between them.
_NAME = r"(?P<name>[^\W\d]\S*)"
_ORDER = r"(?P<order>[2-9])"
_LEIBNIZ = [
    rf"d(?: \^ | |){_ORDER} ?{_NAME} / dt(?: \^ )?(?P=order)",
    rf"d ?{_NAME} / dt",
    rf"d \( {_NAME} \) / dt",
    *(
        rf"{operator} {operand}"
        for operator in ("d / dt", rf"d \^ {_ORDER} / dt \^ (?P=order)")
        for operand in (rf"{_NAME}(?= [-+=)]|$)", rf"\( {_NAME} \)")
    ),
]
_CALLS = [
    rf"der \( {_NAME} \)",
    rf"Derivative\[(?P<order>[1-9])\] \[ {_NAME} \] \[ t \]",
    rf"(?:diff|Derivative) \( {_NAME} , t(?: , {_ORDER})? \)",
    rf"D \[ {_NAME} , (?:t|\{{ t , {_ORDER} \}}) \]",
]
_STEP = rf"{_NAME} [(\[] (?P<clock>[^\W\d]\w*) \+ 1 [)\]]"
_DOTS = {"\u0307": 1, "\u0308": 2, "\u20db": 3}
_ENTRY = r"(?P<entry>[(\[][0-9]+[)\]])?"
_IN_CODE = [
    rf"(?P<name>\w+?)_?(?P<order>d{{1,2}})ot{_ENTRY}",
    rf"(?P<order>d)(?P<name>\w+?)_?dt{_ENTRY}",
    rf"(?P<order>d)(?P<name>[^\W\d]\w*){_ENTRY}",
]
_LETTER = rf"[^\W\d_][{MARKS}]*(?:_?[0-9]+|_[^\W\d_])?"

Match = re.Match[str]


class Names:
    """The clauses with their names put together, and what is known about these names.

    `given` are the names that get their values from outside the text, and `states` those that
    have their equations there. The `style` says what a product may look like.
    """

    def __init__(
        self,
        clauses: Iterable[Clause],
        given: Collection[str],
        states: Collection[str],
        style: str,
    ) -> None:
        self._states = set(states)
        self.clauses, self.given, self.style = list(clauses), set(given), style
        self.notes: list[str] = []
        self._merge(r"(?P<name>[^\W\d]\S*(?: ')*) ([(\[]) ([0-9]+) ([)\]])", self._entry)
        self._survey()
        self._next_values()
        self._merge(rf"{_NAME}(?: ')+", lambda found, *_: found[0].replace(" ", ""))
        self._survey()
        self.clocks -= self.states
        self._powers_last()
        self._merge(rf"{_NAME} [(\[] (?P<clock>\w+) [)\]](?P<primes>(?: ')*)", self._timed)
        self._survey()
        self._derivatives()
        if style == TYPESET:
            self._take_apart()
        self._marked_rates(_undotted)
        if not self.states:
            self._marked_rates(_in_code)

    def function(self, name: str) -> str | None:
        """The function that a name stands for, unless the text gives it another meaning."""
        return function_named(name, name in self.known)

    def _survey(self) -> None:
        self.defined, self.numbers = set(self.given), set(self.given)
        for keyword, (first, *rest) in self.clauses:
            assigned = bool(rest) and rest[0].text == "=" and state_of(first.text) == first.text
            if keyword in ("input", "parameter") or (assigned and not keyword):
                self.defined.add(first.text)
                if keyword != "input" and all(token.kind != "name" for token in rest):
                    self.numbers.add(first.text)
        self.counts = Counter(
            token.text for clause in self.clauses for token in clause.tokens if token.kind == "name"
        )
        self.states = {state_of(n) for n in self.counts.keys() - self.defined if state_of(n) != n}
        self.states |= self._states
        self.known = self.defined | self.states

    def _merge(self, pattern: str, name: Callable[[Match, list[Token], int], str | None]) -> None:
        """Make one name of each run of tokens that matches, unless `name` gives none for it."""
        compiled = re.compile(rf"(?<!\S){pattern}(?!\S)")
        for _, tokens in self.clauses:
            text, start, place, merged = spaced(tokens), 0, 0, []
            for found in compiled.finditer(text):
                place, start = place + text.count(" ", start, found.start()), found.start()
                if new := name(found, tokens, place):
                    merged.append((place, found[0].count(" ") + 1, new))
            for place, count, new in reversed(merged):
                if spaced(tokens[place + count - 1 : place + count + 1]) in (") (", "] (", ") ["):
                    # As in x(t)(1 - y), what follows cannot be an argument.
                    tokens[place + count] = tokens[place + count]._replace(gap=1)
                tokens[place : place + count] = [tokens[place]._replace(kind="name", text=new)]

    def _rename(self, names: dict[str, list[str]]) -> None:
        for _, tokens in self.clauses:
            tokens[:] = [
                token._replace(text=text, gap=0 if index else token.gap)
                for token in tokens
                for index, text in enumerate(names.get(token.text, [token.text]))
            ]
        self._survey()

    def _entry(self, found: Match, tokens: list[Token], place: int) -> str | None:
        attached = not tokens[place + found["name"].count(" ") + 1].gap
        plain = attached and not function_named(found["name"], False)
        return found[0].replace(" ", "") if plain else None

    def _next_values(self) -> None:
        steps = set()
        for keyword, tokens in self.clauses:
            left = "" if keyword else spaced(split(tokens, "=")[0])
            for found in re.finditer(_STEP, left):
                if found[0] == left or found["clock"] not in self.defined:
                    steps.add((found["name"], found["clock"]))
        self.clocks = {"t"} | {clock for _, clock in steps}

        def raised(found: Match, tokens: list[Token], place: int) -> str | None:
            after = tokens[place + 3 : place + 4]
            power = "^" in found[0] and after and after[0].starts_value and not after[0].gap
            return None if power else found["name"] + NEXT

        self._merge(_STEP, lambda found, *_: (found["name"] + NEXT) * (found.groups() in steps))
        self._merge(rf"{_NAME} (?:{NEXT}|\^ \+|\+(?= =))", raised)
        lowered = {f"{name}_{clock}": [name] for name, clock in steps}
        self._survey()
        self._rename({name: state for name, state in lowered.items() if name not in self.known})

    def _powers_last(self) -> None:
        """x^2(t) is x(t)^2."""
        times = {f"( {clock} )" for clock in self.clocks - self.defined}
        for _, tokens in self.clauses:
            for k in (k for k, token in enumerate(tokens) if token.text == "^" and k):
                power, time = tokens[k : k + 2], tokens[k + 2 : k + 5]
                if (
                    spaced(time) in times
                    and tokens[k - 1].kind == "name"
                    and power[1].text.isdigit()
                ):
                    tokens[k : k + 5] = [time[0]._replace(gap=0), *time[1:], *power]

    def _timed(self, found: Match, tokens: list[Token], place: int) -> str | None:
        """The (t) of x(t) is passed over. That of a(k) is not, if a and k are both numbers."""
        name, clock = found["name"], found["clock"]
        if clock not in self.clocks or self.function(name) or {name, clock} <= self.defined:
            return None
        if tokens[place + 1].gap and state_of(name) not in self.states:
            return None
        return name + found["primes"].replace(" ", "")

    def _derivatives(self) -> None:
        spelled_so = any("/ dt" in spaced(split(tokens, "=")[0]) for _, tokens in self.clauses)

        def rate(found: Match, *_: object) -> str:
            return found["name"] + "'" * int(found.groupdict().get("order") or 1)

        def quotient(found: Match, tokens: list[Token], place: int) -> str | None:
            before, after = found.string[: found.start()][-2:], found.string[found.end() :][:2]
            if not before and after == " =":
                return rate(found)
            if {tokens[place].text, "dt"} <= self.known:
                if spelled_so or found["name"] + "''" in self.counts:
                    cause = "may be a derivative or a quotient. Write a prime, or rename dt."
                    raise error_at(tokens[place].line, f"{found[0]} {cause}")
                return None
            return None if before in ("/ ", "^ ") or after == " ^" else rate(found)

        for pattern in _LEIBNIZ if any(name.startswith("dt") for name in self.counts) else ():
            self._merge(pattern, quotient)
        for pattern in [_CALLS[0]] * ("der" not in self.known) * 2 + _CALLS[1:]:
            self._merge(pattern, rate)
        self._survey()

    def _take_apart(self) -> None:
        """Read xy as x*y, if it means nothing else and each of its letters has a meaning."""
        pieces = {name: re.findall(_LETTER, name) or [name] for name in self.counts}
        lefts = {name for name in self.defined - self.numbers if self.counts[name] == 1}
        masses = {
            name for name in lefts if _undotted(pieces[name][-1])
        }  # mv = ..., with a dot on v
        pieces = {name: pieces[name] for name in pieces.keys() - (self.known - masses)}
        dotted = {
            rate[0] for name in self.counts.keys() - self.numbers if (rate := _undotted(name))
        }
        dotted |= {rate[0] for one in pieces.values() if (rate := _undotted(one[-1]))}
        text = " ".join(spaced(tokens) for _, tokens in self.clauses)
        exponents = set(re.findall(r"\^ (?:- )?(\S+)", text))
        letters, products = self.known | dotted | {"\u03c0"}, {}
        for name, parts in sorted(pieces.items()):
            bases = [(_undotted(part) or (part,))[0] for part in parts]
            if self.function(name) or name in exponents or name in ("pi", "in", "inf", "to"):
                continue
            if self.function(name[:-1]) and name[-1] in letters:
                products[name] = [name[:-1], name[-1]]
                self.notes.append(f"{name} was read as {name[:-1]}({name[-1]}).")
            elif len(parts) > 1 and "".join(parts) == name and letters.issuperset(bases):
                products[name] = parts
                self.notes.append(f"{name} was read as {'*'.join(parts)}.")
        self._rename(products)

    def _marked_rates(self, rate_of: Callable[[str], tuple[str, int] | None]) -> None:
        """A name like xdot is a derivative, unless the text treats it or x as something else."""
        rates = {name: rate for name in self.counts if (rate := rate_of(name))}
        orders = Counter(state for state, _ in rates.values())
        renamed = {}
        for name, (state, order) in sorted(rates.items()):
            abbreviates = name in self.defined and state in self.states
            if state in self.defined or name in self.states | self.given or abbreviates:
                continue
            mentioned = state in self.counts or state in self.states or orders[state] > 1
            unused = self.counts[name] == 1 and name in self.defined - self.numbers
            if mentioned or (unused and not self.states):
                renamed[name] = [state + "'" * order]
                if name == f"d{state}":
                    self.notes.append(f"{name} was read as {state}'.")
            elif unused:
                self.notes.append(f"{name} is not used. If {state} is a state, write {state}'.")
        if rate_of is _undotted or "dt" not in self.counts:  # dx = f*dt is a step, not a rate
            self._rename(renamed)


def _undotted(name: str) -> tuple[str, int] | None:
    """The state and the order, if the first letter has dots over it."""
    parts = unicodedata.normalize("NFD", name)
    if parts[1:2] not in _DOTS or name != state_of(name):
        return None
    return unicodedata.normalize("NFC", parts[0] + parts[2:]), _DOTS[parts[1]]


def _in_code(name: str) -> tuple[str, int] | None:
    """The state and the order of xdot, xddot, dxdt and dx, and of their entries."""
    for found in filter(None, (re.fullmatch(pattern, name) for pattern in _IN_CODE)):
        return found["name"] + (found["entry"] or ""), len(found["order"])
    return None
