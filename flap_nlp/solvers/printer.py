"""Prints CasADi expressions as C, for one real or for a vector of them.

CasADi's own generator writes scalars only. This one also moves whatever depends on the data alone into a table that is
filled once a solve, and skips the derivative of a term that is not active.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain

import casadi as ca

from flap_nlp.errors import InputError
from flap_nlp.formulation.data import Data
from flap_nlp.formulation.kernels import Site, Step

_ARITHMETIC = {
    ca.OP_ADD: "{} + {}",
    ca.OP_SUB: "{} - {}",
    ca.OP_MUL: "{} * {}",
    ca.OP_NEG: "-{}",
    ca.OP_SQ: "{0} * {0}",
    ca.OP_TWICE: "{0} + {0}",
    ca.OP_INV: "1 / {}",
    ca.OP_ASSIGN: "{}",
}
_COMPARISONS = {ca.OP_LT: "<", ca.OP_LE: "<=", ca.OP_EQ: "==", ca.OP_NE: "!="}
_LOGIC = {ca.OP_AND: "{} & {}", ca.OP_OR: "{} | {}", ca.OP_NOT: "{} == 0"}
_LIBRARY = {
    getattr(ca, f"OP_{name.upper()}"): name
    for names in (
        ("sqrt", "exp", "expm1", "log", "log1p", "pow", "erf", "hypot", "floor", "ceil", "fabs", "fmin", "fmax"),
        ("sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
        ("fmod", "remainder", "copysign"),
    )
    for name in names
} | {ca.OP_CONSTPOW: "pow"}
_KNOWN = {*_ARITHMETIC, *_COMPARISONS, *_LOGIC, *_LIBRARY, ca.OP_IF_ELSE_ZERO}

# When a node's value is known: now, once the data is, or only at each call.
_CONSTANT, _DATA, _VARYING = range(3)
Named = Mapping[str, ca.SX]


def member(path: str) -> str:
    """The C expression for an entry of the data."""
    return path.replace("sensor.", "sensor->", 1) if path.startswith("sensor.") else f"problem->{path}"


class Printer:
    """Prints kernels that share one table. Print the table last."""

    def __init__(self, data: Data) -> None:
        self._data = data
        # A node is an operation with its operands, or a leaf's text. Equal nodes are one, and operands come first.
        self.nodes: list[tuple[int, tuple[int, ...], str]] = []
        self.levels: list[int] = []
        self.table: dict[int, int] = {}
        self._numbers: dict[tuple[int, tuple[int, ...], str], int] = {}

    def forward(self, step: Step, wide: bool) -> str:
        """`name(table, variables..., givens..., outputs...)`"""
        inputs = {**step.variables, **step.givens}
        body = _Body(self, wide)
        body.assign(_entries(step.outputs), self._read(inputs, step.outputs.values()), "=")
        return body.function("void", step.name, inputs, step.outputs)

    def reverse(self, step: Step, wide: bool) -> str:
        """`name_reverse(table, variables..., givens..., output slopes..., variable slopes...)`"""
        seeds = {f"{name}_seed": ca.SX.sym(name, output.shape) for name, output in step.outputs.items()}
        outputs, variables = ca.veccat(*step.outputs.values()), ca.veccat(*step.variables.values())
        slope = ca.jtimes(outputs, variables, ca.veccat(*seeds.values()), True)
        inputs, slopes = {**step.variables, **step.givens, **seeds}, _slopes(step.variables)
        body = _Body(self, wide)
        body.assign(_entries(slopes), self._read(inputs, [slope]), "+=")
        return body.function("void", f"{step.name}_reverse", inputs, slopes)

    def terms(self, site: Site, wide: bool) -> str:
        """`name_terms(table, variables..., givens..., cost, variable slopes...)`, true if any term was active."""
        inputs, variables = {**site.variables, **site.givens}, ca.veccat(*site.variables.values())
        outputs = {"cost": ca.SX(0), **_slopes(site.variables)}
        parts = []
        for part in site.contributions:
            expressions = [part.switch != 0, part.active, part.cost, ca.gradient(part.cost, variables)]
            parts.append((part.term.name, self._read(inputs, expressions)))
        body = _Body(self, wide)
        body.lines.append("int touched = 0;")
        needs = [body.missing([active]) for _, (_, active, *_) in parts]
        body.compute(node for node in set(chain(*needs)) if sum(node in need for need in needs) > 1)
        for name, (switch, active, *results) in parts:
            body.lines.append(f"/* {name} */")
            depth = body.open(switch) + body.open(active)
            body.assign(_entries(outputs), results, "+=")
            body.lines.append("touched = 1;")
            body.close(depth)
        body.lines.append("return touched;")
        return body.function("int", f"{site.name}_terms", inputs, outputs)

    def fill_table(self) -> str:
        body = _Body(self, wide=False, filling=True)
        body.assign([f"table[{index}]" for index in self.table.values()], list(self.table), "=")
        return body.wrap("static void fill_table(const flap_problem *problem, const flap_sensor *sensor, real *table)")

    def _node(self, operation: int, operands: tuple[int, ...] = (), text: str = "", level: int = _CONSTANT) -> int:
        if operation == ca.OP_DIV:  # a reciprocal can be shared, and often moves to the table
            return self._node(ca.OP_MUL, (operands[0], self._node(ca.OP_INV, operands[1:])))
        if operation == ca.OP_SIGN:
            zero = self._node(ca.OP_CONST, text="0")
            signs = self._node(ca.OP_LT, (zero, *operands)), self._node(ca.OP_LT, (*operands, zero))
            return self._node(ca.OP_SUB, signs)
        if operands and operation not in _KNOWN:
            raise InputError(f"a term uses CasADi's operation {operation}, which the C generator does not have")
        key = operation, tuple(sorted(operands)) if operation in (ca.OP_ADD, ca.OP_MUL) else operands, text
        if key not in self._numbers:
            self._numbers[key] = len(self.nodes)
            self.nodes.append(key)
            self.levels.append(max((self.levels[operand] for operand in operands), default=level))
        return self._numbers[key]

    def _read(self, inputs: Named, outputs: Iterable[ca.SX]) -> list[int]:
        """The node of each entry of `outputs`."""
        output = ca.densify(ca.veccat(*outputs))
        function = ca.Function("kernel", [self._data.vector, *inputs.values()], [output])
        names, registers, results = list(inputs), [0] * function.sz_w(), [0] * output.numel()
        for k in range(function.n_instructions()):
            operation, sources = function.instruction_id(k), function.instruction_input(k)
            target = function.instruction_output(k)
            if operation == ca.OP_OUTPUT:
                results[target[1]] = registers[sources[0]]
                continue
            if operation == ca.OP_CONST:
                node = self._node(operation, text=_literal(function.instruction_constant(k)))
            elif operation != ca.OP_INPUT:
                node = self._node(operation, tuple(registers[source] for source in sources))
            elif sources[0] == 0:
                node = self._node(operation, text=f"(real){member(self._data.paths[sources[1]])}", level=_DATA)
            else:
                node = self._node(operation, text=f"{names[sources[0] - 1]}[{sources[1]}]", level=_VARYING)
            registers[target[0]] = node
        return results


class _Body:
    """The statements of one C function."""

    def __init__(self, printer: Printer, wide: bool, filling: bool = False) -> None:
        self._printer, self._wide, self._filling = printer, wide, filling
        self._real, self._mask = ("lanes", "mask") if wide else ("real", "int")
        self._scopes: list[dict[int, str]] = [{}]
        self._count = 0
        self.lines: list[str] = []

    def missing(self, roots: Iterable[int]) -> set[int]:
        """The nodes that `roots` need and that no open scope holds."""
        found, stack = set(), list(roots)
        while stack:
            node = stack.pop()
            if node not in found and not self._is_leaf(node) and not any(node in scope for scope in self._scopes):
                found.add(node)
                stack += self._printer.nodes[node][1]
        return found

    def compute(self, roots: Iterable[int]) -> None:
        for node in sorted(self.missing(roots)):
            name = self._scopes[-1][node] = f"v{self._count}"
            self._count += 1
            self.lines.append(self._statement(name, *self._printer.nodes[node]))

    def assign(self, targets: Sequence[str], nodes: Sequence[int], operator: str) -> None:
        for target, node in zip(targets, nodes, strict=True):
            self.compute([node])  # storing each result at once frees its register
            if operator == "=" or self._printer.nodes[node][2] != "0":
                self.lines.append(f"{target} {operator} {self._number(node)};")

    def open(self, condition: int) -> int:
        """Open a block that runs if the condition holds in any lane. Returns how many blocks that took."""
        if self._printer.nodes[condition][2] == "1":
            return 0
        self.compute([condition])
        if self._printer.levels[condition] == _DATA:  # the same in every lane
            self.lines.append(f"if ({self._entry(condition)} != 0) {{")
        else:
            self.lines.append(f"if ({'any' if self._wide else ''}({self._truth(condition)})) {{")
        self._scopes.append({})
        return 1

    def close(self, depth: int) -> None:
        for _ in range(depth):
            self._scopes.pop()
            self.lines.append("}")

    def function(self, result: str, name: str, inputs: Iterable[str], outputs: Iterable[str]) -> str:
        arguments = {"table": "const real"} | dict.fromkeys(inputs, f"const {self._real}")
        arguments |= dict.fromkeys(outputs, self._real)
        self.lines.insert(0, " ".join(f"(void){argument};" for argument in arguments))
        listed = ", ".join(f"{kind} *{argument}" for argument, kind in arguments.items())
        return self.wrap(f"static inline {result} {name}({listed})")

    def wrap(self, signature: str) -> str:
        lines, depth = [signature, "{"], 1
        for line in self.lines:
            depth -= line == "}"
            lines.append("    " * depth + line)
            depth += line.endswith("{")
        return "\n".join([*lines, "}\n"])

    def _is_leaf(self, node: int) -> bool:
        in_table = self._printer.levels[node] == _DATA and not self._filling
        return in_table or not self._printer.nodes[node][1]

    def _is_mask(self, node: int) -> bool:
        operation = self._printer.nodes[node][0]
        return not self._is_leaf(node) and (operation in _COMPARISONS or operation in _LOGIC)

    def _name(self, node: int) -> str:
        printer = self._printer
        if not self._is_leaf(node):
            return next(scope[node] for scope in self._scopes if node in scope)
        text, level = printer.nodes[node][2], printer.levels[node]
        if level == _CONSTANT:
            text = f"(real){text}"
        elif level == _DATA and not self._filling:
            text = self._entry(node)
        return f"splat({text})" if self._wide and level != _VARYING else text

    def _entry(self, node: int) -> str:
        table = self._printer.table
        return f"table[{table.setdefault(node, len(table))}]"

    def _keep(self, condition: str, value: str) -> str:
        return f"KEEP({condition}, {value})" if self._wide else f"({condition} ? {value} : 0)"

    def _number(self, node: int) -> str:
        name = self._name(node)
        return self._keep(name, "splat(1)" if self._wide else "(real)1") if self._is_mask(node) else name

    def _truth(self, node: int) -> str:
        return self._name(node) if self._is_mask(node) else f"({self._mask})({self._name(node)} != 0)"

    def _statement(self, name: str, operation: int, operands: tuple[int, ...], _: str) -> str:
        if operation in _LOGIC:
            value = _LOGIC[operation].format(*map(self._truth, operands))
            return f"const {self._mask} {name} = ({self._mask})({value});"
        if operation == ca.OP_IF_ELSE_ZERO:
            return f"const {self._real} {name} = {self._keep(self._truth(operands[0]), self._number(operands[1]))};"
        numbers = [self._number(operand) for operand in operands]
        if operation in _COMPARISONS:
            return f"const {self._mask} {name} = ({self._mask})({numbers[0]} {_COMPARISONS[operation]} {numbers[1]});"
        if operation in _ARITHMETIC:
            return f"const {self._real} {name} = {_ARITHMETIC[operation].format(*numbers)};"
        call = f"MATH({_LIBRARY[operation]})"
        if not self._wide:
            return f"const real {name} = {call}({', '.join(numbers)});"
        if operation in (ca.OP_SIN, ca.OP_COS):
            return f"const lanes {name} = wave({numbers[0]}, {int(operation == ca.OP_SIN)});"
        lanes = ", ".join(f"LANE({number}, k)" for number in numbers)
        return f"lanes {name} = splat(0); EACH_LANE(k) LANE({name}, k) = {call}({lanes});"


def _literal(value: float) -> str:
    if math.isfinite(value):
        return repr(value + 0.0).removesuffix(".0")
    return "NAN" if math.isnan(value) else "INFINITY" if value > 0 else "-INFINITY"


def _entries(arrays: Named) -> list[str]:
    return [f"{name}[{index}]" for name, array in arrays.items() for index in range(array.numel())]


def _slopes(variables: Named) -> dict[str, ca.SX]:
    return {f"{name}_slope": symbol for name, symbol in variables.items()}
