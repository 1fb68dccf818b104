"""From bytes to text, and from text to the tokens of each statement."""

from __future__ import annotations

import codecs
import itertools
import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

from ..._util.errors import InputError

MAX_CHARACTERS = 500_000
MAX_BYTES = 4 * MAX_CHARACTERS + 4
MAX_NESTING = 40
MAX_NAME = 64

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SPELLINGS = {
    **dict.fromkeys("\u2212\u2013\u2010\u2011", "-"),
    **dict.fromkeys("\u00d7\u00b7\u22c5\u2219\u2217", "*"),
    **dict.fromkeys("\u2019\u2018\u2032\u00b4\u02b9\u02bc", "'"),
    **dict.fromkeys('\u2033\u201d"', "''"),
    **dict.fromkeys("\ufeff\u200b\x1a", " "),  # marks that editors leave, and DOS's end of file
    "\u00f7": "/",
    "\u2026": "...",
}
_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_LOWERED = str.maketrans(_RAISED + "⁻", "0123456789-")
_TOKEN = re.compile(
    r"""(?P<more>(?:\.\.\.|\\)\s*$)
    | (?P<number>(?:[0-9]+(?:\.(?!\.\.)[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    | (?P<name>[^\W\d]\w*)
    | (?P<sign>\*\*|\.[*/^]|[:=]=|[-+*/^()\[\]=,;'])
    | (?P<other>\S)""",
    re.VERBOSE,
)
_SAME_SIGN = {"**": "^", ".*": "*", "./": "/", ".^": "^", ":=": "=", "==": "="}
_UNFINISHED = frozenset("+-*/^=")  # a line that ends in one of these goes on


class Token(NamedTuple):
    """A name, a number or a sign. `attached` says that no space comes before it."""

    kind: str
    text: str
    line: int
    attached: bool


class LineError(InputError):
    """An error that already says where it is."""


def error_at(line: int, cause: str) -> LineError:
    """The error for a line of the equations."""
    return LineError(f"Line {line}: {cause}")


def canonical(name: str) -> str:
    """One spelling for names that look alike, the same that Python gives to keywords."""
    return unicodedata.normalize("NFKC", name)


def decode(data: bytes) -> tuple[str, tuple[str, ...]]:
    """The text of a file in UTF-8, UTF-16, UTF-32 or a Windows code page, and notes on it."""
    if len(data) > MAX_BYTES:
        raise InputError(f"The equations are past the limit of {MAX_CHARACTERS} characters.")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data:
        if data.count(0) < len(data) / 8:  # in UTF-16, every ASCII character has one
            raise InputError("The file holds a NUL byte, so it is not text. Save it as UTF-8.")
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8-sig"), ()
    except UnicodeDecodeError:
        if encoding:
            raise InputError("The file is not text, or is cut short. Save it as UTF-8.") from None
    # Code pages agree on digits and operators, so a wrong one can only misspell a name.
    text = data.decode("cp1252", errors="replace")
    if all(_uncommented(line).isascii() for line in _lines(text)):
        return text, ()
    return text, (
        "The file is not UTF-8, and was read as Windows-1252. If names look wrong, use UTF-8.",
    )


def statements(text: str) -> Iterator[list[Token]]:
    """The tokens of each statement. One ends at a semicolon, or at the end of a finished line."""
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"The equations are past the limit of {MAX_CHARACTERS} characters.")
    tokens: list[Token] = []
    opened: list[Token] = []
    for number, line in enumerate(_lines(text), 1):
        goes_on = False
        for token in _tokens(line, number):
            if token.kind == "more":
                goes_on = True
            elif token.text == ";" and not opened:
                if tokens:
                    yield tokens
                tokens = []
            else:
                _track_brackets(token, opened)
                tokens.append(token)
        if tokens and not (goes_on or opened or tokens[-1].text in _UNFINISHED):
            yield tokens
            tokens = []
    if opened:
        raise error_at(opened[-1].line, f"a {opened[-1].text} is never closed.")
    if tokens:
        yield tokens


def refuse_doubtful_exponents(listed: list[list[Token]]) -> None:
    """Where E is a name and products are written as 2x, 2E+1 in a formula may be 2*E + 1."""
    pairs = [pair for tokens in listed for pair in itertools.pairwise(tokens)]
    if not any(a.kind == "number" and b.kind == "name" and b.attached for a, b in pairs):
        return
    names = {token.text for tokens in listed for token in tokens if token.kind == "name"}
    for tokens in listed:
        for before, token, after in zip(tokens, tokens[1:], [*tokens[2:], None], strict=False):
            match = token.kind == "number" and re.search("([eE])[-+]", token.text)
            alone = before.text == "=" and (after is None or after.text == ",")
            if match and match[1] in names and not alone:
                raise error_at(
                    token.line,
                    f"{token.text:.30} is ambiguous, since {match[1]} is a name. Write *{match[1]} "
                    "for a product, or give the number as a parameter.",
                )


def _track_brackets(token: Token, opened: list[Token]) -> None:
    if token.text in ("(", "["):
        opened.append(token)
        if len(opened) > MAX_NESTING:
            raise error_at(token.line, f"brackets are nested past the limit of {MAX_NESTING}.")
    elif token.text in (")", "]"):
        if not opened or opened.pop().text + token.text not in ("()", "[]"):
            raise error_at(token.line, f"a {token.text} has no bracket to close.")
    elif token.text == "=" and opened:
        raise error_at(opened[-1].line, f"a {opened[-1].text} is never closed.")


def _lines(text: str) -> list[str]:
    """The lines, with those inside MATLAB's block comments left empty."""
    lines, depth = [], 0
    for line in re.split("\r\n|[\r\n\u2028\u2029]", text):
        depth += line.strip() == "%{"
        lines.append("" if depth else line)
        depth -= depth > 0 and line.strip() == "%}"
    if depth:
        raise InputError("A block comment opened by %{ is never closed by %}.")
    return lines


def _uncommented(line: str) -> str:
    return re.split("[#%]", line, maxsplit=1)[0]


def _tokens(line: str, number: int) -> Iterator[Token]:
    code = _uncommented(line)
    if code[-1:].isdigit() and line[len(code) :].strip(" \t;") == "%":
        raise error_at(number, "% starts a comment. Write a percentage as a fraction, as in 0.05.")
    code = code.translate(str.maketrans(_SPELLINGS)).replace("⁺", "+ ")
    code = re.sub(f"⁻?[{_RAISED}]+", lambda power: f"^{power[0].translate(_LOWERED)} ", code)
    code = canonical(code)
    if "+=" in code:
        raise error_at(
            number, "+= is ambiguous. Write a map as x+ = ..., with the whole new value."
        )
    if fortran := re.search(r"(?<![\w.])[0-9.]+[dD][-+]?[0-9]+", code):
        raise error_at(number, f"{fortran[0]:.20} is ambiguous. Write e for an exponent, or a *.")
    end = -1
    for match in _TOKEN.finditer(code):
        kind, text = str(match.lastgroup), match[0]
        if kind == "other":
            raise error_at(number, f"the character {text!r} has no meaning in an equation.")
        if len(text) > MAX_NAME and kind == "name":
            raise error_at(number, f"a name is past the limit of {MAX_NAME} characters.")
        yield Token(kind, _SAME_SIGN.get(text, text), number, match.start() == end)
        end = match.end()
