"""Python, MATLAB and C. A user's names are written as strings and comments, never as code."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Iterable, Iterator
from typing import Any, ClassVar

from ..._util.arrays import Array
from ..._util.errors import InputError, printable
from .program import Function, Language

_WIDTH = 96


class Python(Language):
    """A module that needs only NumPy. Inside it, each point is a column."""

    entry = "{vector}[{index}]"
    declare = "{vector} = np.empty(({size}, count))"
    assign = define = "{target} = {value}"
    multiply = "{vector} = {matrix} @ {factor}"
    level = "V = np.reshape(level(x.T), (1, -1))"
    call = "np.{name}({0})"
    calls: ClassVar = {
        **{f"a{f}": f"np.arc{f}({{0}})" for f in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
        "^": "np.power({0}, {1})",
        "min": "np.minimum({0}, {1})",
        "max": "np.maximum({0}, {1})",
        "sinc": "np.sinc(({0}) / np.pi)",
    }
    _results: ClassVar = {
        "level": "np.where(np.isnan(out[0]), np.inf, out[0]).reshape(shape)[()]",
        "contains": "(out <= 0).all(axis=0).reshape(shape)[()]",
    }
    _columns = '''def _columns(*given):
    """Each (points, size) with a column for each point; and the shape of the points."""
    arrays = [np.asarray(points, dtype=float) for points, _ in given]
    for k, (_, size) in enumerate(given):
        if arrays[k].shape == (size, 1) or (size == 1 and not arrays[k].ndim):
            arrays[k] = arrays[k].reshape(size)
        if arrays[k].shape[-1:] != (size,):
            raise ValueError(f"Expected {size} numbers, or so many in each row.")
    shape = np.broadcast_shapes(*(a.shape[:-1] for a in arrays))
    whole = [np.broadcast_to(a, (*shape, a.shape[-1])) for a in arrays]
    return *(a.reshape(-1, a.shape[-1]).T for a in whole), shape
'''

    def file(
        self,
        header: list[str],
        facts: dict[str, Any],
        data: dict[str, Array],
        functions: list[Function],
    ) -> Iterator[str]:
        usage = "Each function takes one point, or an array with a point in each row."
        yield _commented("#", [header[0], usage, *header[1:]])
        yield "import numpy as np\n"
        for name, fact in facts.items():
            items = _listed(map(repr, fact) if isinstance(fact, tuple) else _numbers(fact))
            yield f"{name.upper()} = " + (
                f"[{items}]" if isinstance(fact, tuple) else f"np.array([{items}])"
            )
        for name, matrix in data.items():
            yield f"{name} = np.array([{_listed(_numbers(matrix))}]).reshape{matrix.shape}"
        for name, summary, arguments, size, body in functions:
            given = ", ".join(f"({argument}, {length})" for argument, length in arguments.items())
            lines = [
                f'"""{summary}"""',
                f"{', '.join(arguments)}, shape = _columns({given})",
                f"out = np.empty(({size}, count := x.shape[1]))",
                'with np.errstate(all="ignore"):',
                _indented(body or ["pass"]),
                f"return {self._results.get(name, f'out.T.reshape(*shape, {size})')}",
            ]
            yield f"\n\ndef {name}({', '.join(arguments)}):\n{_indented(lines)}"
        yield f"\n\n{self._columns}"


class Matlab(Language):
    """A function that returns a struct of handles, for MATLAB and Octave."""

    first, times, over = 1, ".*", "./"
    entry = "{vector}({index}, :)"
    declare = "{vector} = zeros({size}, count);"
    assign = define = "{target} = {value};"
    multiply = "{vector} = data.{matrix} * {factor};"
    level = "V = level_at(data, x);"
    calls: ClassVar = {
        **dict.fromkeys(("log", "sqrt", "asin", "acos", "acosh", "atanh"), "defined({name}({0}))"),
        "^": "defined(power({0}, {1}))",
        "min": "smaller({0}, {1})",
        "max": "larger({0}, {1})",
        "sinc": "cardinal({0})",
    }
    helpers: ClassVar = {
        "defined": "function y = defined(y)\n    y(imag(y) ~= 0) = NaN;\n    y = real(y);\nend",
        **{
            name: f"function y = {name}(a, b)\n    y = {builtin}(a, b);\n"
            "    y(isnan(a) | isnan(b)) = NaN;\nend"
            for name, builtin in (("smaller", "min"), ("larger", "max"))
        },
        "cardinal": "function y = cardinal(x)\n    y = sin(x) ./ x;\n    y(x == 0) = 1;\nend",
        "as_columns": "function x = as_columns(x, n)\n"
        "    if isvector(x) && numel(x) == n\n        x = x(:);\n    end\n"
        "    if size(x, 1) ~= n\n"
        "        error('Expected %d numbers, or so many in each column.', n);\n    end\n"
        "    x = double(x);\nend",
    }
    _endings: ClassVar = {
        "level": ["out(isnan(out)) = Inf;"],
        "contains": ["out = all(out <= 0, 1);"],
    }
    _keywords = (
        "break case catch classdef continue do else elseif end endfor endfunction endif endparfor "
        "endswitch endwhile end_try_catch end_unwind_protect for function global if otherwise "
        "parfor persistent return spmd switch try until unwind_protect unwind_protect_cleanup while"
    )

    def file(
        self,
        header: list[str],
        facts: dict[str, Any],
        data: dict[str, Array],
        functions: list[Function],
    ) -> Iterator[str]:
        code = [self._function(function) for function in functions]
        code += self.used_helpers("\n".join(code))
        self._require_free_name("\n".join([*code, "reshape(struct(Inf(NaN("]))
        usage = (
            f"result = {self.stem}() has the functions as its fields, as in result.level(x). "
            "Each takes one point, or a matrix with a point in each column."
        )
        lines = ["data = struct();"]
        for name, matrix in data.items():
            numbers = _listed(_numbers(matrix.T), " ...")
            lines.append(f"data.{name} = reshape([{numbers}], {len(matrix)}, []);")
        for name, fact in facts.items():
            if isinstance(fact, tuple):
                quoted = ("'" + text.replace("'", "''") + "'" for text in fact)
                lines.append(f"result.{name} = {{{_listed(quoted, ' ...')}}};")
            else:
                lines.append(f"result.{name} = [{_listed(_numbers(fact), ' ...')}].';")
        for function in functions:
            name, arguments = function.name, ", ".join(function.arguments)
            lines.append(f"result.{name} = @({arguments}) {name}_at(data, {arguments});")
        yield f"function result = {self.stem}()"
        yield _commented("%", [header[0], usage, *header[1:]]) + f"{_indented(lines)}\nend"
        yield from (f"\n{part}" for part in code)

    def _function(self, function: Function) -> str:
        name, summary, arguments, size, body = function
        lines = [f"% {summary}", *(f"{a} = as_columns({a}, {n});" for a, n in arguments.items())]
        lines += ["count = size(x, 2);", f"out = zeros({size}, count);", *body]
        lines += self._endings.get(name, [])
        return f"function out = {name}_at(data, {', '.join(arguments)})\n{_indented(lines)}\nend"

    def _require_free_name(self, code: str) -> None:
        """The file's name is the function's, so it must hide nothing that the code calls."""
        taken = {*self._keywords.split(), "result", *re.findall(r"(\w+)\(", code)}
        if not re.fullmatch(r"[A-Za-z]\w{0,62}", self.stem, re.ASCII) or self.stem in taken:
            raise InputError(
                f"MATLAB names the function after the file, and {self.stem!r:.80} cannot be that "
                "name. Use letters, digits and _, from a letter on, and no keyword or function "
                "that the code itself calls: law.m will do."
            )


class C(Language):
    """C99, with no allocation. What it defines for other files begins with the file's name."""

    entry = "{vector}[{index}]"
    declare = "double {vector}[{size}];"
    assign = "{target} = {value};"
    define = "const double {target} = {value};"
    multiply = (
        "double {vector}[{rows}];\nmultiply({vector}, {matrix}, {factor}, {rows}, {columns});"
    )
    calls: ClassVar = {
        "^": "pow({0}, {1})",
        "abs": "fabs({0})",
        "min": "smaller({0}, {1})",
        "max": "larger({0}, {1})",
    }
    helpers: ClassVar = {
        "smaller": "static double smaller(double a, double b) { return a < b || a != a ? a : b; }",
        "larger": "static double larger(double a, double b) { return a > b || a != a ? a : b; }",
        "sign": "static double sign(double x) { return x > 0 ? 1 : x < 0 ? -1 : x; }",
        "sinc": "static double sinc(double x) { return x == 0 ? 1 : sin(x) / x; }",
        "multiply": "static void multiply(double *y, const double *M, const double *x, "
        "int m, int n)\n"
        "{\n    for (int i = 0; i < m; i++) {\n        y[i] = 0;\n"
        "        for (int j = 0; j < n; j++) y[i] += M[i * n + j] * x[j];\n    }\n}",
    }

    def __init__(self, stem: str) -> None:
        stem = re.sub(r"\W", "_", stem, flags=re.ASCII)
        super().__init__(stem if stem[:1].isalpha() else f"qb{stem}")
        self.level = f"const double V[1] = {{{self.stem}_level(x)}};"

    def file(
        self,
        header: list[str],
        facts: dict[str, Any],
        data: dict[str, Array],
        functions: list[Function],
    ) -> Iterator[str]:
        code = [self._function(function) for function in functions]
        usage = "C99. Compile it with no -ffast-math, since NaN marks what is undefined."
        # A line that ends in a backslash, or in the trigraph for one, would swallow the next.
        lines = _commented("//", [header[0], usage, *header[1:]])
        yield re.sub(r"\\$", r"\\.", lines, flags=re.MULTILINE).replace("?", "? ")
        yield "#include <math.h>\n"
        for name, fact in facts.items():
            texts = isinstance(fact, tuple)
            kind = "char *const" if texts else "double"
            items = _listed(map(self._quoted, fact) if texts else _numbers(fact))
            yield f"const {kind} {self.stem}_{name}[{len(fact)}] = {{{items}}};"
        for name, matrix in data.items():
            numbers = _listed(_numbers(matrix))
            yield f"static const double {name}[{len(matrix)} * {matrix.shape[1]}] = {{{numbers}}};"
        yield from (f"\n{part}" for part in [*self.used_helpers("\n".join(code)), *code])

    def _function(self, function: Function) -> str:
        name, summary, arguments, size, body = function
        given = [f"const double {argument}[{length}]" for argument, length in arguments.items()]
        lines = [f"(void){a};" for a in arguments if not re.search(rf"\b{a}\b", "\n".join(body))]
        lines += [f"double out[{size}];", *body]
        each = f"for (int i = 0; i < {size}; i++)"
        if name == "level":
            kind, ending = "double", ["return isnan(out[0]) ? INFINITY : out[0];"]
        elif name == "contains":
            kind, ending = "int", [f"{each} if (!(out[i] <= 0)) return 0;", "return 1;"]
        else:  # through `out`, so that the result may overwrite an argument
            kind, ending = "void", [f"{each} result[i] = out[i];"]
            given.append(f"double result[{size}]")
        head = f"{kind} {self.stem}_{name}({', '.join(given)})"
        return f"// {summary}\n{head}\n{{\n{_indented(lines + ending)}\n}}"

    @staticmethod
    def _quoted(text: str) -> str:
        plain = (
            chr(b) if 32 <= b < 127 and chr(b) not in '"\\?' else f"\\{b:03o}"
            for b in text.encode()
        )
        return f'"{"".join(plain)}"'


def _commented(mark: str, paragraphs: list[str]) -> str:
    wrapped = [textwrap.wrap(printable(text, keep=""), _WIDTH) for text in paragraphs]
    return f"{mark}\n".join("".join(f"{mark} {line}\n" for line in lines) for lines in wrapped)


def _indented(lines: list[str]) -> str:
    return textwrap.indent("\n".join(lines), "    ")


def _numbers(array: Array) -> Iterator[str]:
    return map(repr, array.ravel().tolist())


def _listed(items: Iterable[str], continuation: str = "") -> str:
    """With commas, in lines of a limited width."""
    lines = [""]
    for item in items:
        if lines[-1] and len(lines[-1]) + len(item) > _WIDTH - 8:
            lines.append("")
        lines[-1] += f"{item}, "
    if len(lines) == 1:
        return lines[0][:-2]
    return "".join(f"{continuation}\n    {line.rstrip()}" for line in lines)[:-1]
