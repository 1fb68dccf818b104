"""From bytes to text, and from text to the tokens of each statement."""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ..._util.errors import InputError
from ..._util.messages import Message
from . import spelling
from .spelling import MARKS, NEXT

MAX_CHARACTERS = 500_000
MAX_BYTES = 4 * MAX_CHARACTERS + 4
MAX_NESTING = 40
MAX_NAME = 64
OPENING, CLOSING = ("(", "[", "{"), (")", "]", "}")

_BYTE_ORDERS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WORD = rf"[^\W\d][\w{MARKS}]*"
_WHOLE = "[0-9]+(?:_[0-9]{3})*"
_TOKEN = re.compile(
    rf"""(?P<more>(?:\.\.\.|\\)\s*$)
    | (?P<number>(?:{_WHOLE}(?:\.(?!\.)[0-9]*)?|\.[0-9]+)(?:(?:[eE]|\*\^)[-+]?[0-9]+)?)
    | (?P<name>{_WORD}(?:\.{_WORD})*)
    | (?P<sign>\*\*|\.[*/^]|\.\.(?!\.)|[:=<>]=|[-+*/^()\[\]{{}}=,;'<>:@{NEXT}]|(?<=\S)\.(?!\S))
    | (?P<other>\S)""",
    re.VERBOSE,
)
_SAME_SIGN = {"**": "^", ".*": "*", "./": "/", ".^": "^", ":=": "=", "==": "=", "..": ":"}
_UNFINISHED = frozenset("+-*/^=")  # a line that ends in one of these goes on
_COMMENT = r"/\*.*?(?:\*/|\Z)|\(\*.*?(?:\*\)|\Z)|(?:[#%]|//)[^\n]*"
_YEARLY = re.compile(r"(?i)(?:per |/|a )(?:year|yr|annum|month)")
_MODELICA = re.compile(r"(?m)\bder\(|^[ \t]*(?:(?:\w+ +)?Real|model) +\w")
_DESCRIPTION = r'|(?<=[\s=])"[^"\n]*"'


class Token(NamedTuple):
    """A name, a number or a sign, with the number of spaces before it.

    `fresh` marks the first of a line, unless the line before says that it goes on.
    """

    kind: str
    text: str
    line: int
    gap: int
    fresh: bool = False

    @property
    def starts_value(self) -> bool:
        """Whether it can be the first token of a factor."""
        return self.kind in ("name", "number") or self.text in OPENING

    @property
    def ends_value(self) -> bool:
        """Whether it can be the last token of a factor."""
        return self.kind in ("name", "number") or self.text in CLOSING


class LineError(InputError):
    """An error that already says where it is."""


def error_at(line: int, cause: str | InputError) -> LineError:
    """The error for a line of the equations."""
    return LineError(Message("Line {}: {}", line, cause))


def decode(data: bytes) -> tuple[str, tuple[str, ...]]:
    """The text of a file in UTF-8, UTF-16, UTF-32 or a Windows code page, and notes on it."""
    if len(data) > MAX_BYTES:
        raise InputError(f"The equations are past the limit of {MAX_CHARACTERS} characters.")
    encoding = next((name for mark, name in _BYTE_ORDERS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data:
        if data.count(0) < len(data) / 8:  # in UTF-16, every ASCII character has one
            raise InputError("The file holds a NUL byte, so it is not text. Save it as UTF-8.")
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8-sig"), ()
    except UnicodeDecodeError:
        if encoding:
            raise InputError("The file is not text, or is cut short. Save it as UTF-8.") from None
    # Code pages agree on ASCII, so that a wrong one does no harm in a comment.
    text = data.decode("cp1252", errors="replace")
    if all(line.isascii() for line in code_lines(text)):
        return text, ()
    return text, (
        "The file is not UTF-8, and was read as Windows-1252. If names look wrong, use UTF-8.",
    )


def code_lines(text: str) -> list[str]:
    """The lines without their comments, which may be those of Python, MATLAB, C or Mathematica."""
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"The equations are past the limit of {MAX_CHARACTERS} characters.")
    lines, depth = [], 0
    for line in re.split("\r\n|[\r\n\v\f\x85\u2028\u2029]", text):
        depth += line.strip() == "%{"
        lines.append("" if depth else line)
        depth -= depth > 0 and line.strip() == "%}"
    if depth:
        raise InputError("A block comment opened by %{ is never closed by %}.")
    text = "\n".join(lines)
    comments = _COMMENT + _DESCRIPTION * bool(_MODELICA.search(text))
    return spelling.respelled_indices(re.sub(comments, _blank, text, flags=re.DOTALL)).split("\n")


def statements(lines: list[str]) -> Iterator[list[Token]]:
    """The tokens of each statement. One ends at a semicolon, or at the end of a finished line."""
    labelled = spelling.labelled_names("\n".join(lines))
    tokens: list[Token] = []
    opened: list[Token] = []
    goes_on = False
    for number, line in enumerate(lines, 1):
        try:
            found = list(_tokens(spelling.respelled(line, labelled), number))
        except InputError as error:
            raise error_at(number, error) from None
        if tokens and not (goes_on or tokens[-1].text in _UNFINISHED):
            texts = [token.text for token in found]
            if opened:
                found[:1] = [token._replace(fresh=True) for token in found[:1]]
            elif not texts or texts[0] not in "+-*/" or "=" in texts or tokens[-1].text == ",":
                yield tokens
                tokens = []
        goes_on = False
        for token in found:
            if token.kind == "more":
                goes_on = True
            elif token.text in ";." and not opened:
                if tokens:
                    yield tokens
                tokens = []
            else:
                _track_brackets(token, opened)
                tokens.append(token)
    if opened:
        raise error_at(opened[-1].line, f"a {opened[-1].text} is never closed.")
    if tokens:
        yield tokens


def outermost(tokens: Iterable[Token]) -> Iterator[int]:
    """The places of the tokens that are inside no brackets, with the outermost brackets."""
    depth = 0
    for place, token in enumerate(tokens):
        depth -= token.text in CLOSING
        if depth == 0:
            yield place
        depth += token.text in OPENING


def split(tokens: list[Token], *separators: str) -> list[list[Token]]:
    """The parts between these signs, outside brackets."""
    cuts = [place for place in outermost(tokens) if tokens[place].text in separators]
    return [tokens[a + 1 : b] for a, b in zip([-1, *cuts], [*cuts, len(tokens)], strict=True)]


def enclosed(tokens: list[Token]) -> bool:
    """Whether the tokens are one pair of brackets with its contents."""
    return bool(tokens) and tokens[0].text in OPENING and len(list(outermost(tokens))) == 2


def spaced(tokens: list[Token]) -> str:
    """The tokens with one space between them, for patterns."""
    return " ".join(token.text for token in tokens)


def written(tokens: list[Token]) -> str:
    """The tokens much as they were typed."""
    return "".join(" " * bool(token.gap) + token.text for token in tokens).strip()


def _track_brackets(token: Token, opened: list[Token]) -> None:
    if token.text in OPENING:
        opened.append(token)
        if len(opened) > MAX_NESTING:
            raise error_at(token.line, f"brackets are nested past the limit of {MAX_NESTING}.")
    elif token.text in CLOSING and (
        not opened or opened.pop().text != OPENING[CLOSING.index(token.text)]
    ):
        raise error_at(token.line, f"a {token.text} has no bracket to close.")


def _blank(found: re.Match[str]) -> str:
    """What stands for a comment. One whose mark may be an operator is refused."""
    text, comment, cause = found.string, found[0], ""
    before = text[max(found.start() - 200, 0) : found.start()].rpartition("\n")[2]
    if comment[:2] in ("/*", "(*") and (len(comment) < 4 or comment[-2:] not in ("*/", "*)")):
        cause = f"a comment opened by {comment[:2]} is never closed."
    elif comment[:2] == "//" and not re.search(r'(?:^\s*(?:model .*|equation)?|[;"])\s*$', before):
        cause = "// may be a comment or a whole division. Start a comment with #."
    elif comment[0] == "%":
        number, says = r"(?<![\w.^])(?<!\*\*)[0-9.]+(?:[eE][-+]?[0-9]+)?", comment[1:].strip(" \t;")
        yearly = _YEARLY.match(says) and not re.search(r"(?<![0-9])0?\.[0-9]+\s*$", before)
        share = yearly or not says or re.match(r"(?i)of\b|p\.a\.|annual", says)
        if re.search(rf"\\$|{number}{'[^!-~]*' if share else ''}$", before):
            cause = "% starts a comment. Write a percentage as a fraction, as in 0.05, or use #."
        elif (
            re.fullmatch(r"[0-9.]+|\(?(?:[0-9.]+ ?\* ?)?(?:np\.|math\.)?pi\)?", says)
            and re.search(r"[\w)\]]\s*$", before)
            and not re.search(rf"=\s*-?{number}\s*$", before)
        ):
            cause = "% may be a comment or a remainder, which has jumps. Start a comment with #."
    if cause:
        raise error_at(text.count("\n", 0, found.start()) + 1, cause)
    return " " + "\n" * comment.count("\n")


def _tokens(code: str, number: int) -> Iterator[Token]:
    if found := re.search(r"[-+*/]=(?!=)", code):
        raise InputError(
            f"{found[0]} is ambiguous. Write a map as x+ = ..., with the whole new value."
        )
    if found := re.search(r"(?<![\w.])[0-9.]+[dD][-+]?[0-9]+", code):
        raise InputError(f"{found[0]:.20} is ambiguous. Write e for an exponent, or a *.")
    if found := re.search(r"(?<![\w.])1[ij]\b", code):
        raise InputError(f"{found[0]} may be imaginary. Write the real and imaginary parts apart.")
    end = -1
    for match in _TOKEN.finditer(code):
        kind, text = str(match.lastgroup), match[0]
        if kind == "other":
            raise spelling.unknown_character(text)
        if len(text) > MAX_NAME and kind == "name":
            raise InputError(f"a name is past the limit of {MAX_NAME} characters.")
        text = text.replace("*^", "e") if kind == "number" else _SAME_SIGN.get(text, text)
        yield Token(kind, text, number, match.start() - end if end >= 0 else 1)
        end = match.end()
