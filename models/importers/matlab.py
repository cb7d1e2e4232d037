"""The little MATLAB that MATPOWER cases use, read as data.

It knows numbers, matrices, arithmetic, a few functions, assignment to rows and columns, and `if` on a plain
number. Any other statement is refused by its line. Nothing is handed to an interpreter.
"""

import ast
import contextlib
import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..arrays import Indices, Matrix
from ..errors import InputError
from .draft import check_count

# What MATPOWER's idx_bus, idx_gen and idx_brch return: names of columns, counted from 1, in that order.
_COLUMNS = {
    "idx_bus": (
        "PQ PV REF NONE BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX "
        "MU_VMIN",
        [1, 2, 3, 4, *range(1, 18)],
    ),
    "idx_gen": (
        "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN MU_PMAX MU_PMIN MU_QMAX MU_QMIN PC1 PC2 "
        "QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF",
        [*range(1, 11), *range(22, 26), *range(11, 22)],
    ),
    "idx_brch": (
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS PF QF PT QT MU_SF MU_ST ANGMIN "
        "ANGMAX MU_ANGMIN MU_ANGMAX",
        [*range(1, 12), *range(14, 20), 12, 13, 20, 21],
    ),
}
_FUNCTIONS: dict[str, Callable[[Matrix], Matrix]] = {
    "sqrt": np.sqrt,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "abs": np.abs,
}
_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan, "true": 1, "false": 0}
_TOKEN = re.compile(
    r"""(?P<text>(?<![\w)\]}.'])'(?:[^'\n]|'')*'|"[^"\n]*")|(?P<comment>[%#].*)|(?P<more>\.\.\..*\n?)"""
    r"|(?P<open>[(\[{])|(?P<close>[)\]}])|(?P<end>[;,\n])|(?:[^'\"%#.()\[\]{};,\n]+|\.(?!\.\.))+|."
)
_PLAIN_ROW = re.compile(r"[0-9.eE+\-,\s]+")
_PRINTS = re.compile(r"""(disp|fprintf|warning)\s*\(\s*('([^']|'')*'|"[^"]*")\s*\)|clc""")
MOST_VALUES = 5_000_000


class NotUnderstood(Exception):
    """A statement is outside the subset. The message, if any, says why."""


def read_fields(text: str, origin: str, harmless: frozenset[str]) -> dict[str, Matrix | str]:
    """The fields of the structure that a case file returns, less the `harmless` ones, which are not read."""
    workspace = _Workspace(harmless)
    taken: list[bool] = []
    for line, statement in _statements(text, origin):
        word = re.split(r"\W", statement, maxsplit=1)[0]
        try:
            with np.errstate(all="ignore"):
                if word == "function":
                    workspace.declare(statement)
                elif word in (
                    "for",
                    "while",
                    "switch",
                    "try",
                    "elseif",
                    "parfor",
                    "spmd",
                    "do",
                    "unwind_protect",
                ):
                    raise NotUnderstood
                elif word == "if":
                    taken.append(all(taken) and bool(workspace.value(statement[2:]).item()))
                elif statement == "else" and taken:
                    taken[-1] = not taken[-1]
                elif statement in ("end", "endif", "endfunction"):
                    del taken[-1:]
                elif word in ("else", "end", "endif"):
                    raise NotUnderstood
                elif all(taken) and statement == "return":
                    break
                elif all(taken):
                    workspace.run(statement)
        except (NotUnderstood, SyntaxError, ValueError, IndexError, RecursionError, MemoryError) as error:
            cause = f" ({error})" if isinstance(error, NotUnderstood) and error.args else ""
            raise InputError(
                f'{origin}: line {line}: "{" ".join(statement[:200].split())[:70]}" is not '
                f"understood{cause}, and no MATLAB code is run; mend the line, or write the case out with "
                "MATPOWER's savecase"
            ) from None
        # The buses come first, so a grid that is too large is refused before the rest is read.
        check_count(origin, "bus", len(workspace.names.get(f"{workspace.result}.bus", "")))
    prefix = f"{workspace.result}."
    return {
        name.removeprefix(prefix): value for name, value in workspace.names.items() if name.startswith(prefix)
    }


def _statements(text: str, origin: str) -> Iterator[tuple[int, str]]:
    """Each statement without its comments, and the line on which it starts."""
    lines, hidden = text.split("\n"), 0
    for index, content in enumerate(lines):
        hidden += content.strip() in ("%{", "#{")
        if hidden:
            lines[index] = "%"
            hidden -= content.strip() in ("%}", "#}")
    parts: list[str] = []
    depth, line, start = 0, 1, 1
    for token in _TOKEN.finditer("\n".join(lines) + "\n"):
        kind, piece = token.lastgroup, token[0]
        depth += (kind == "open") - (kind == "close")
        if kind == "end" and depth <= 0:
            statement = "".join(parts).strip()
            # No comma is needed between else and its first statement.
            if after := re.match(r"else\s+", statement):
                yield start, "else"
                statement = statement[after.end() :]
            if statement:
                yield start, statement
            parts, start = [], line + (piece == "\n")
        elif kind != "comment":
            parts.append(" " if kind == "more" else piece)
        line += piece.endswith("\n")
    if depth > 0:
        raise InputError(
            f"{origin}: line {start}: a bracket opens and never closes; the file may be cut short"
        )


class _Workspace:
    def __init__(self, harmless: frozenset[str]) -> None:
        self.harmless = harmless
        self.result = "mpc"
        self.names: dict[str, Matrix | str] = {}

    def declare(self, statement: str) -> None:
        if self.names:
            raise NotUnderstood("a second function")
        if not (match := re.fullmatch(r"function\s*\[?\s*(\w+)\s*\]?\s*=\s*[\w\-. ]+(\(\s*\))?", statement)):
            raise NotUnderstood("a case of format version 2 takes nothing and returns one structure")
        self.result = match[1]

    def run(self, statement: str) -> None:
        target, equals, expression = (part.strip() for part in statement.partition("="))
        if statement == "define_constants":
            for names, numbers in _COLUMNS.values():
                self._define(names.split(), numbers)
        elif _PRINTS.fullmatch(statement):
            pass
        elif not equals:
            raise NotUnderstood
        elif expression in _COLUMNS and target.startswith("["):
            self._define(re.findall(r"\w+|~", target), _COLUMNS[expression][1])
        elif not (match := re.fullmatch(r"([A-Za-z]\w*(?:\.\w+)*)\s*(\(.*\))?", target, re.DOTALL)):
            raise NotUnderstood
        elif match[1] == self.result:
            if not re.fullmatch(r"struct(\(\))?", expression) or self.names:
                raise NotUnderstood
        elif match[1].startswith(f"{self.result}.") and match[1].split(".")[1] in self.harmless:
            pass
        elif match[2]:
            table, place = self._indexed(_tree(target))
            value = self.value(expression)
            if value.size != 1 and value.shape != table[place].shape:
                raise NotUnderstood("the two sides differ in size")
            self.names[match[1]] = table = table.copy()
            table[place] = value
        elif re.fullmatch(r"""'(?:[^']|'')*'|"[^"]*"|\{.*\}""", expression, re.DOTALL):
            self.names[match[1]] = expression[1:-1]
        else:
            self.names[match[1]] = self.value(expression)

    def _define(self, names: list[str], numbers: list[int]) -> None:
        self.names.update({name: np.full((1, 1), float(n)) for name, n in zip(names, numbers, strict=False)})

    def value(self, expression: str) -> Matrix:
        if match := re.fullmatch(r"\s*\[([^\[\]]*)\]\s*", expression):
            return self._matrix(match[1])
        return self._evaluated(_tree(expression))

    def _matrix(self, body: str) -> Matrix:
        rows: list[list[float]] = []
        for row in filter(None, (row.strip() for row in re.split(r"[;\n]", body))):
            cells = row.replace(",", " ").split()
            if re.search(r"\d,\d", row) and re.search(r"[\d.]\s+[-\d.]", row) and not re.search(r",\s", row):
                raise NotUnderstood(f"row {len(rows) + 1} seems to have decimal commas; write points")
            try:
                rows.append(self._row(row, cells))
            except (NotUnderstood, SyntaxError, ValueError):
                raise NotUnderstood(f'row {len(rows) + 1} is "{" ".join(cells)[:60]}"') from None
            if len(rows[-1]) != len(rows[0]):
                raise NotUnderstood(
                    f"row {len(rows)} has {len(rows[-1])} values, and row 1 has {len(rows[0])}"
                )
        return np.array(rows, dtype=float).reshape(len(rows), -1) if rows else np.zeros((0, 0))

    def _row(self, row: str, cells: list[str]) -> list[float]:
        with contextlib.suppress(ValueError):
            if _PLAIN_ROW.fullmatch(row):
                return list(map(float, cells))
        return [float(cell) if cell.isdecimal() else self._evaluated(_tree(cell)).item() for cell in cells]

    def _evaluated(self, node: ast.expr) -> Matrix:
        match node:
            case ast.Constant(value=float() | int() as number):
                return np.full((1, 1), float(str(number)))
            case ast.Name() | ast.Attribute():
                name = ast.unparse(node)
                value = self.names.get(name, _CONSTANTS.get(name))
                if value is None or isinstance(value, str):
                    raise NotUnderstood(f"{name} is not a number that the file has set")
                return np.atleast_2d(np.asarray(value, dtype=float))
            case ast.List(elts=cells):
                return np.array([[self._evaluated(cell).item() for cell in cells]])
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                return self._evaluated(operand) * (-1 if isinstance(sign, ast.USub) else 1)
            case ast.BinOp():
                return self._combined(node)
            case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name not in self.names:
                if name not in _FUNCTIONS:
                    raise NotUnderstood(f"it calls {name}")
                return _FUNCTIONS[name](self._evaluated(argument))
            case ast.Call():
                table, place = self._indexed(node)
                return np.asarray(table[place])
        raise NotUnderstood

    def _combined(self, node: ast.BinOp) -> Matrix:
        left, right = self._evaluated(node.left), self._evaluated(node.right)
        if left.shape == right.shape or 1 in (left.size, right.size):
            match node.op:
                case ast.Add():
                    return left + right
                case ast.Sub():
                    return left - right
                case ast.MatMult():
                    return left * right
                case ast.FloorDiv():
                    return left / right
                case ast.Mult() if 1 in (left.size, right.size):
                    return left * right
                case ast.Div() if right.size == 1:
                    return left / right
                # Python and MATLAB group a^b^c differently.
                case ast.Pow() if left.size == right.size == 1 and "**" not in ast.unparse(node.right):
                    return left**right
        raise NotUnderstood

    def _indexed(self, node: ast.expr) -> tuple[Matrix, Any]:
        """A table, and the rows and columns of it that table(rows, columns) picks."""
        if not (isinstance(node, ast.Call) and len(node.args) == 2 and not node.keywords):
            raise NotUnderstood
        table = self._evaluated(node.func)
        rows, columns = (
            self._positions(index, size) for index, size in zip(node.args, table.shape, strict=True)
        )
        if len(rows) * len(columns) > MOST_VALUES:
            raise NotUnderstood("it picks too many values")
        return table, np.ix_(rows, columns)

    def _positions(self, node: ast.expr, size: int) -> Indices:
        if isinstance(node, ast.Constant) and node.value is Ellipsis:
            return np.arange(size)
        positions = self._evaluated(node).ravel()
        if not ((positions >= 1) & (positions <= size) & (positions % 1 == 0)).all():
            raise NotUnderstood("an index is outside its table")
        return np.asarray(positions - 1, dtype=np.intp)


def _tree(expression: str) -> ast.expr:
    """An expression as Python's syntax tree, with @ for .*, // for ./ and ... for a lone colon."""
    if len(expression) > 2000 or re.search(r"""[@'"\\]|//|\*\*|\d_|\b0[xXoObB]""", expression):
        raise NotUnderstood
    text = re.sub(r"(?<=[(,])\s*:\s*(?=[,)])", "...", expression.strip())
    text = re.sub(r"\[([\w\s,]*)\]", lambda row: f"[{','.join(row[1].replace(',', ' ').split())}]", text)
    if re.search(r"\[[^\]]*[^\w,\]]", text):
        raise NotUnderstood
    text = text.replace(".*", "@").replace("./", "//").replace("^", "**")
    return ast.parse(text, mode="eval").body
