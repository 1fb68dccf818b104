"""Typeset mathematics, in Unicode or in LaTeX, respelled as it would be typed.

No character is dropped or replaced unless that leaves one reading. Any other is refused.
"""

from __future__ import annotations

import re
import unicodedata

from ..._util.errors import InputError

MARKS = "\u0300-\u036f\u20d0-\u20ff"  # accents, which belong to a name
NEXT = "\u207a"  # a raised plus: the next value of a map's state
LATEX = re.compile(r"\\(?:[A-Za-z]{2}|[,;!:\\])|[_^]\{|\$|&")

_SAME = str.maketrans(
    {
        **dict.fromkeys("\u2212\u2013\u2010\u2011", "-"),
        **dict.fromkeys("\u00d7\u00b7\u22c5\u2219\u2217", "*"),
        **dict.fromkeys("\u2019\u2018\u2032\u00b4\u02b9\u02bc", "'"),
        **dict.fromkeys('\u2033\u201d"', "''"),
        **dict.fromkeys("\ufeff\u200b\x1a", " "),  # marks that editors leave, and DOS's end of file
        **dict.fromkeys("\u00f7\u2215", "/"),
        **dict.fromkeys("\u2264\u2a7d", "<="),
        **dict.fromkeys("\u2265\u2a7e", ">="),
        "\u2034": "'''",
        "\u2026": "...",
        "\u2062": "*",  # the invisible product of MathML
        "\u2061": "",  # and its invisible application of a function
        "\u221a": " sqrt ",
        "\u2208": " in ",
        "\u221e": " inf ",
    }
)
_DIGITS = "\u2070\u00b9\u00b2\u00b3\u2074-\u2079"
_LETTERS = "\u2071\u207f\u00aa\u00ba\u02b0-\u02b8\u02e0-\u02e4\u1d2c-\u1d61\u1d9b-\u1dbf"
_LOWERED = "\u2080-\u2089\u2090-\u209c\u1d62-\u1d6a\u2c7c"
_RAISED = f"[{_DIGITS}{_LETTERS}]"
_LABELLED = re.compile(rf"\b[^\W\d{_LETTERS}][^\W{_LETTERS}]{{0,64}}[{_LETTERS}]\w*")
_REFUSED = {
    rf"(?<![\w^.{_DIGITS}])[0-9]+[\u00b7\u22c5\u2219](?!10(?:\^|\u207b|[{_DIGITS}]))[0-9]+": (
        "may be a product or a decimal. Write * or a point."
    ),
    r"(?:[0-9] *[\u00d7\u00b7\u22c5\u2219] *10[-\u2212\u2013]?|(?<![\w.])10\u2212)[1-9][0-9]?\b": (
        "may be a power of ten whose exponent is no longer raised. Write 1e-3, or use * and -."
    ),
    r"(?<==) *[0-9.]+ *\u2013 *[0-9.]+ *(?=$|[;,])": "may be a range or a difference.",
    r"\w[\ufeff\u200b\x1a]+\w": "has an invisible character in it. Type it again.",
    rf"(?:^|[^\w{MARKS}]|{_RAISED})[0-9]*[{_LOWERED}]|[{_LOWERED}][0-9]": (
        "has a subscript that is not the end of a name."
    ),
    r"\w[\u02d9\u00a8]\w": "has a dot that may belong to either letter. Write a prime, as in x'.",
    r"\S\u1d40": "may be a power or a transpose. Write it out, entry by entry.",
    rf"\S(?:\u207d|{_RAISED}[{NEXT}\u207b]{_RAISED})\S*": (
        "may be a power, an index or a derivative. Write a power as x^(n + 1)."
    ),
    r"[*\u00d7\u00b7\u22c5\u2219\u2217][\u00d7\u00b7\u22c5\u2219\u2217]|[\u00d7\u00b7]\*": (
        "may be a product or a power. Write * or ^."
    ),
    r"[0-9.]{1,20} *[\u00b0\u2103\u2109]": (
        "has a unit. Write an angle in radians, as in 30*pi/180, and a temperature as a number."
    ),
    r"\u2202\w*": "is a partial derivative. Discretise in space, and write d/dt.",
}
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega"
)
_WORDS = (
    "sin cos tan cot sec csc sinh cosh tanh coth arcsin arccos arctan exp log ln min max sqrt in "
    f"varepsilon vartheta varphi varrho varpi ell {_GREEK} {_GREEK.title()}"
).split()
_COMMANDS = {
    **{word: f" {word} " for word in _WORDS},
    **dict.fromkeys(("cdot", "times", "ast"), "*"),
    **dict.fromkeys(("left", "right", "big", "Big", "bigl", "bigr", "Bigl", "Bigr", "!"), ""),
    **dict.fromkeys((",", ";", ":", " ", "nonumber", "notag", "displaystyle"), " "),
    **dict.fromkeys(("quad", "qquad"), "    "),
    **dict.fromkeys(("le", "leq"), "<="),
    **dict.fromkeys(("ge", "geq"), ">="),
    **dict.fromkeys(("lvert", "rvert"), "|"),
    "infty": " inf ",
    "prime": "\u2032",
    "\\": ";",
    "{": "(",
    "}": ")",
}
_GROUP = r"\s*\{([^{}]*)\}"
_SYMBOL = r"[^\W\d]\w*"
_MOST_GROUPS = 40  # inside one another


def canonical(name: str) -> str:
    """One spelling for names that look alike, as Python has for keywords. Varpi is not pi."""
    return "\u03d6".join(unicodedata.normalize("NFKC", part) for part in name.split("\u03d6"))


def unknown_character(character: str) -> InputError:
    """The error for a character that is no part of the format."""
    return InputError(f"the character {character!r} has no meaning in an equation.")


def respelled_indices(text: str) -> str:
    """A map's x_{k+1} as x[k+1], also with lowered characters, where x with a lowered k is x_k."""
    text = re.sub(r"_\{ *([a-z]) *([-+]) *([0-9]) *\}", r"[\1\2\3]", text)
    for index in set(re.findall(f"([{_LOWERED}])\u208a\u2081", text)):
        text = text.replace(f"{index}\u208a\u2081", f"[{canonical(index)}+1]")
        text = text.replace(index, f"_{canonical(index)}")
    return text


def labelled_names(text: str) -> frozenset[str]:
    """The names with raised letters that the text defines. Elsewhere these are exponents."""
    defined = rf"(?m)(?:^|[;,]|input|parameter)s?[ \t]*d?({_LABELLED.pattern[2:]})['\u2032]*"
    return frozenset(re.findall(rf"{defined}[ \t]*(?:/dt *)?(?:=|,|;|$)", text))


def respelled(line: str, labelled: frozenset[str]) -> str:
    """A line with ASCII for its operators, and one spelling for each name."""
    line = re.sub(r"\s{5,}|\t", "    ", line)
    if "\\[" in line:
        line = re.sub(r"\\\[(Capital)?([A-Z][a-z]+)\]", _mathematica_letter, line)
    if LATEX.search(line) or re.search(r"\\[\[\]()]", line):
        line = _from_latex(line)
    if not line.isascii():
        line = _from_unicode(line, labelled)
    line = line.translate(_SAME)
    if "|" in line:
        if _nested(line):
            raise InputError("these bars can be paired in two ways. Write abs(...).")
        line = re.sub(r"\|([^|]*)\|", r" abs(\1)", line)
    return line


def _nested(line: str) -> bool:
    """Whether a bar that closes a pair could instead open one."""
    parts = line.split("|")
    pairs = zip(parts[2:-1:2], parts[3::2], strict=False)
    return any(not re.search("[-+*/=,;]", a) or b.lstrip()[:1] in "+-" for a, b in pairs)


def _from_unicode(line: str, labelled: frozenset[str]) -> str:
    def name(found: re.Match[str]) -> str:
        whole = not labelled.isdisjoint((found[0], found[0].removeprefix("d")))
        return canonical(found[0]) if whole else found[0]

    line = _LABELLED.sub(name, line)
    for pattern, cause in _REFUSED.items():
        if found := re.search(pattern, line):
            raise InputError(f"{found[0].strip():.30} {cause}")
    line = re.sub(r"(\w)([\u02d9\u00a8])|([\u02d9\u00a8])(\w)", _dotted, line)
    line = re.sub(rf"\b[0-9.]{{1,40}}(?=[eEdD][{_LOWERED}])", r"\g<0> ", line)
    line = re.sub(f"\u207b?{_RAISED}+", _exponent, line.translate(_SAME))
    line = re.sub("[\u00bc-\u00be\u2150-\u215e]", _fraction, line)
    for character in set(line) - {NEXT}:
        kind = unicodedata.decomposition(character).partition(">")[0]
        plain = kind[:1] != "<" or kind in ("<font", "<wide", "<noBreak")
        letter = kind != "<super" and unicodedata.category(character)[0] in "LZ"
        if not (plain or letter or re.match(f"[{_LOWERED}]", character)):
            raise unknown_character(character)
    return NEXT.join(map(canonical, line.split(NEXT)))


def _dotted(found: re.Match[str]) -> str:
    """A dot that a PDF sets beside its letter."""
    return (found[1] or found[4]) + ("\u0307" if "\u02d9" in found[0] else "\u0308")


def _exponent(found: re.Match[str]) -> str:
    text = canonical(found[0]).replace("\u2212", "-")
    return f"^{text} " if text.lstrip("-").isdigit() else f"^({text}) "


def _fraction(found: re.Match[str]) -> str:
    if re.match(r"[0-9] ?$|.[0-9]$", found.string[max(found.start() - 2, 0) : found.start()]):
        raise InputError(f"a number before {found[0]} may be added or multiplied. Write + or *.")
    return "({}/{})".format(*canonical(found[0]).split("\u2044"))


def _mathematica_letter(found: re.Match[str]) -> str:
    name = found[2].upper().replace("LAMBDA", "LAMDA")
    if found[2].lower() not in _GREEK.split():
        return found[0]
    return unicodedata.lookup(f"GREEK {'CAPITAL' if found[1] else 'SMALL'} LETTER {name}")


def _from_latex(line: str) -> str:
    line = re.sub(rf"\\(?:begin|end|label|tag\*?){_GROUP}|\\(?:left|right)\.", " ", line)
    line = re.sub(r"\\\\(?:\[[0-9.]+[a-z]{2}\])?|\\[\[\]()]|\$", ";", line)
    line = re.sub(r"&(?=\s*(?:[-+=]|\\q|$))|(?:^|(?<=[=;,]))\s*&", " ", line)
    line = re.sub(r"\\(?:mathrm|operatorname|mathit|text)\s*\{\s*(\w+)\s*\}", r" \1", line)
    line = re.sub(r"\\([A-Za-z]+|[^A-Za-z])", lambda found: _COMMANDS.get(found[1], found[0]), line)
    line = re.sub(r"\^\{?(\u2032+)\}?", r"\1", line)
    line = re.sub(r"\s*_\s*\{\s*(\w+)\s*\}(?=(\w)?)", _subscript, line)
    line = re.sub(r"(?<=\w) _(?=\w)|(?<=\w)_ (?=\w)", "_", line)
    line = re.sub(
        rf"\\(d+)ot(?:\s*\{{\s*({_SYMBOL})\s*\}}|\s+([^\W\d_]+))(_[^\W_]+)?",
        lambda found: " {}{}{}".format(found[2] or found[3], found[4] or "", "'" * len(found[1])),
        line,
    )
    line = re.sub(r"\^\{\s*\+\s*\}", NEXT, line)
    if found := re.search(r"\^\{\s*\([^()]*\)\s*\}|[0-9]\s*\\[dt]?frac(\s*\{[0-9]+\}){2}", line):
        raise InputError(f"{found[0]:.30} can be read in two ways. Write it with ^ or *.")
    for _ in range(_MOST_GROUPS if "{" in line else 0):
        line = re.sub(r"\^\s*\{\s*([0-9]+)\s*\}", r"^\1 ", line)
        line = re.sub(rf"(\^|\b(?:sqrt|sin|cos|tan|tanh|exp|log|ln) ){_GROUP}", r"\1(\2)", line)
        line = re.sub(rf"\\[dt]?frac{_GROUP}{_GROUP}", _quotient, line)
    if found := re.search(r"\\(?!d+ot\{\\|frac\{\\)[A-Za-z]+|sqrt \[|[{}]", line):
        raise InputError(
            f"the LaTeX {found[0]:.30} is not read here. Keep each group on one line, or type "
            "the formula in plain text."
        )
    return re.sub(rf"\b({'|'.join(_WORDS)}) (?=[(\[])", r"\1", line)


def _subscript(found: re.Match[str]) -> str:
    return f"_{found[1]}{' ' * bool(found[2])}"


def _quotient(found: re.Match[str]) -> str:
    above, below = ("".join(part.split()) for part in found.groups())
    if re.fullmatch(r"dt(\^[0-9])?", below):
        if not re.fullmatch(rf"d(\^[0-9])?({_SYMBOL}(\(t\))?)?", above):
            raise InputError("a derivative must be that of one state. Multiply it out.")
        return f" {above}/{below} "
    return f" (({found[1]})/({found[2]}))"
