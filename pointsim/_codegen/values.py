"""Expressions as lines of Python, one operation a line."""

from collections import ChainMap, defaultdict
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from functools import reduce
from itertools import count
from typing import Any, TypeVar

from pointsim._analysis.dynamics import MEMBER, Action
from pointsim._codegen.module import Module
from pointsim._codegen.sliding import Phase, View, averaged, looked_up, slides, tested
from pointsim._codegen.solver_errors import into_domain
from pointsim._engine.state.population import BIRTH, ID
from pointsim._spec.functions import INEQUALITIES, LAWS, domain_of
from pointsim._spec.tree import PERSONS, TIME, ZERO, Call, Draw, Expr, Loop, Number, Op, Ref, Sum, is_random, walk

COMPARISONS = {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}
_ARITHMETIC = {"add": " + ", "mul": " * ", "div": " / "}
_CHEAP = {*COMPARISONS, *_ARITHMETIC, "neg", "min", "max", "abs", "and", "or", "not", "if"}
_LITERALS = (0.0, 1.0, -1.0, 2.0)  # worth knowing when compiling
SMALL_POWERS = (Number(2.0), Number(3.0), Number(4.0))
LONG_SUM = 64  # terms
LAW_NAMES = tuple(LAWS)
_BOUND = ("local", *PERSONS)  # the kinds of name whose meaning may change within a kernel

T = TypeVar("T")


class Holes:
    """The cells and numbers of one event or term, when those of one shape are to share their code."""

    def __init__(self, row: str = "m.holes[h") -> None:
        self.places: dict[tuple[str, int], int] = {}
        self._row = row

    def fill(self, array: str, place: int) -> str:
        return f"{self._row} + {self.places.setdefault((array, place), len(self.places))}]"


class ValueWriter:
    """The body of one kernel. `vector` names the cells to read from the array `z`, not from the state."""

    def __init__(self, module: Module, action: Action | None = None, holes: Holes | None = None, t: str = "t") -> None:
        self.module, self.dynamics, self.holes, self.t = module, module.dynamics, holes, t
        self.lines: list[str] = []
        self.member = "c" if action else "-1"
        self.persons = {"self": "i", "other": "j"}
        self.locals: dict[str, str] = {}
        self.whole: dict[str, str] = {}  # the locals that are also at hand as integers
        self.vector: set[str] = set()
        self.up_to_date = False  # whether the coupled cells have been brought up to the present
        self.strict = True  # whether a bad index is a fault, as against a doubt
        self.may_doubt = False
        self.cancels = False  # whether a sum that nearly cancels is 0
        self.sliding: View = "level"
        self.phase: Phase | None = None
        self.sizes_error = False  # whether these lines only serve to tell how wrong the solver may be
        self.logs_draws = False
        self.reuses = True  # whether nothing that it reads changes, so that a repeated part is worked out once
        self._written: ChainMap[Hashable, Any] = ChainMap()
        self.shares_numbers = True
        self._indent, self._names, self._stem = "", count(), "v"
        if holes:
            self.line("h = m.holes_at[c]")
        if action and action.locals:
            for place, name in enumerate((MEMBER.name, *action.locals)):
                self.locals[name] = self.let(f"m.locals[m.locals_at[c] + {place}]")
        elif action:
            self.locals[MEMBER.name] = "0.0"

    def line(self, text: str) -> None:
        self.lines.append(self._indent + text)

    def fresh(self) -> str:
        return f"{self._stem}{next(self._names)}"

    def let(self, text: str) -> str:
        self.line(f"{(name := self.fresh())} = {text}")
        return name

    @contextmanager
    def block(self, head: str) -> Iterator[None]:
        self.line(f"{head}:")
        outer, size = (self._indent, dict(self.locals), dict(self.whole), dict(self.persons)), len(self.lines)
        self._indent, self._written = self._indent + "    ", self._written.new_child()
        yield
        self._written = self._written.parents
        if size == len(self.lines):
            self.line("pass")
        self._indent, self.locals, self.whole, self.persons = outer

    def bind(self, name: str, integer: str) -> None:
        self.whole[name], self.locals[name] = integer, self.let(f"float({integer})")

    def _place(self, array: str, place: int) -> str:
        return self.holes.fill(array, place) if self.holes else str(place)

    def pooled(self, what: str | float) -> str:
        shared = self.shares_numbers or isinstance(what, str)
        return self.let(f"m.p[{self._place('p', self.module.pooled(what, shared))}]")

    def once(self, expr: Expr, write: Callable[[Expr], T], *context: Hashable) -> T:
        """What `write` gave for the same expression in lines that must have run by now, or else what it gives."""
        if not self.reuses or any(isinstance(node, Draw) or getattr(node, "kind", "") in _BOUND for node in walk(expr)):
            return write(expr)
        key = (expr, self.t, self.strict, self.cancels, self.sliding, self.phase, *context)
        if key not in self._written:
            self._written[key] = write(expr)
        return self._written[key]

    def value(self, expr: Expr) -> str:
        """A name or a literal that holds the expression's value, as a float."""
        return self._value(expr) if isinstance(expr, Number) else self.once(expr, self._value)

    def _value(self, expr: Expr) -> str:
        if mean := averaged(self, expr):
            return mean
        match expr:
            case Number(number):
                return f"({number!r})" if number in _LITERALS and self.shares_numbers else self.pooled(number)
            case Ref():
                return self.read(expr, self.indices(expr), self.t)
            case Op("add", args) if len(args) > LONG_SUM and (sums := self.looped(args, lambda e: (self.value(e),))):
                return sums[0]
            case Op("add", args) if self.cancels:
                terms = [self.value(arg) for arg in args]
                largest = reduce(lambda so_far, term: self.let(f"max({so_far}, abs({term}))"), terms, "0.0")
                return self.let(f"cancelled({self._operate('add', terms)}, {largest})")
            case Op() if expr.name in (*COMPARISONS, "and", "or", "not"):
                return self.let(f"select({self.truth(expr)}, 1.0, 0.0)")
            case Op("if", (test, then, otherwise)):
                return self._choose(test, then, otherwise)
            case Op("pow", (base, Number(power) as exponent)) if exponent in SMALL_POWERS:
                return self.let(" * ".join([self.value(base)] * int(power)))
            case Op(name, args):
                values = [self.value(arg) for arg in args]
                values[:1] = into_domain(self, args[0], values[:1], domain_of(name, args[-1]), self.size)
                return self._operate(name, looked_up(self, expr, values))
            case Draw():
                return self._draw(expr)
            case Call(name, args):
                values, kind = [self.value(arg) for arg in args], self.dynamics.structure.scope.symbols[name].kind
                if kind == "function":
                    return self.let(
                        f"call_address({self.module.function(name, len(args))}, ({''.join(v + ', ' for v in values)}))"
                    )
                return self.let(f"{kind}_value({self.module.curve(name)}, {', '.join(looked_up(self, expr, values))})")
            case Sum(loop, body):
                total = self.let("0.0")
                with self.loop(loop):
                    self.line(f"{total} += {self.value(body)}")
                return total

    def size(self, expr: Expr) -> str:
        return self.let(f"abs({self.value(expr)})")

    def looped(self, terms: tuple[Expr, ...], write: Callable[[Expr], tuple[str, ...]]) -> tuple[str, ...] | None:
        """A long sum as one loop for each shape of term, if there are few. Compiling it term by term takes minutes."""
        if is_random(*terms):
            return None
        outer, shapes = (self.lines, self.holes, self._indent, self._names, self._stem), defaultdict(list)
        written = self._written
        for term in terms:
            self._written = ChainMap()
            self.lines, self._indent, self._names, self._stem = [], "", count(), f"{outer[4]}w"
            self.holes = holes = Holes(f"{self._stem}_holes[{self._stem}_row")
            results = write(term)
            shapes[tuple(self.lines), results].append([place for _, place in holes.places])
        stem, (self.lines, self.holes, self._indent, self._names, self._stem) = self._stem, outer
        self._written = written
        if len(shapes) > len(terms) // 4:
            return None
        sums = tuple(self.let("0.0") for _ in results)
        for (lines, results), rows in shapes.items():
            table = self.module.table(rows)
            self.line(f"{stem}_holes = {table}")
            with self.block(f"for {(k := self.fresh())} in range({table}[0])"):
                for line in (f"{stem}_row = 1 + {k} * {len(rows[0])}", *lines, *map("{} += {}".format, sums, results)):
                    self.line(line)
        return sums

    def clock_side(self, sides: tuple[Expr, ...]) -> int | None:
        """Which side is `t`, if the other is a time that is worked out. A rate spends no time on the difference."""
        is_timed = self.sliding == "level" and TIME in sides
        other = sides[1 - sides.index(TIME)] if is_timed else ZERO
        return None if isinstance(other, Number) or self.dynamics.varies(other) else sides.index(TIME)

    def _operate(self, name: str, values: list[str]) -> str:
        while len(values) > 50:
            values = [self._operate(name, values[:50]), *values[50:]]
        if name in _ARITHMETIC:
            return self.let(_ARITHMETIC[name].join(values))
        return self.let(f"-{values[0]}" if name == "neg" else f"{name}_value({', '.join(values)})")

    def is_cheap(self, *exprs: Expr) -> bool:
        """Whether working these out when they are not needed is harmless, and quicker than a branch."""
        for size, node in enumerate(walk(*exprs)):
            if isinstance(node, Ref):
                cheap = not node.indices and (
                    node.kind == "time" or node.name == "age" or not self.dynamics.moves(node)
                )
            elif isinstance(node, Op):
                cheap = node.name in _CHEAP or (node.name == "pow" and node.args[1] in SMALL_POWERS)
            else:
                cheap = isinstance(node, Number)
            if size > 16 or not cheap:
                return False
        return True

    def truth(self, expr: Expr) -> str:
        """A name that holds whether the expression is true."""
        match expr:
            case Op(name, args) if name in INEQUALITIES and self.sliding != "side" and slides(self, expr, self.sliding):
                value, level = map(self.value, args)
                return self.let(f"{tested(self, name, value, level)} {COMPARISONS[name]} {level}")
            case Op(name, args) if name in COMPARISONS and (side := self.clock_side(args)) is not None:
                sides = list(map(self.value, args))
                sides[side] = f"onto_time({sides[side]}, {sides[1 - side]})"
                return self.let(f" {COMPARISONS[name]} ".join(sides))
            case Op(name, (a, b)) if name in COMPARISONS:
                return self.let(f"{self.value(a)} {COMPARISONS[name]} {self.value(b)}")
            case Op("not", (a,)):
                return self.let(f"not {self.truth(a)}")
            case Op("and" | "or" as name, (a, b)):
                first = self.truth(a)
                if self.is_cheap(b):
                    return self.let(f"{first} {'&' if name == 'and' else '|'} {self.truth(b)}")
                with self.block(f"if {'' if name == 'and' else 'not '}{first}"):
                    self.line(f"{first} = {self.truth(b)}")
                return first
        return self.let(f"{self.value(expr)} != 0.0")

    def _choose(self, test: Expr, then: Expr, otherwise: Expr) -> str:
        holds = self.truth(test)
        if self.is_cheap(then, otherwise):
            return self.let(f"select({holds}, {self.value(then)}, {self.value(otherwise)})")
        result = self.fresh()
        for head, branch in (f"if {holds}", then), ("else", otherwise):
            with self.block(head):
                self.line(f"{result} = {self.value(branch)}")
        return result

    def _draw(self, draw: Draw) -> str:
        args = [self.value(arg) for arg in draw.args]
        if draw.name == "choice":
            sums = [args[0]]
            for weight in args[1:]:
                sums.append(self.let(f"{sums[-1]} + {weight}"))
            level = self.let(f"draw_uniform(m.stream, 0.0, 1.0) * {sums[-1]}")
            chosen = self._operate("add", ["0.0", *(f"({level} >= {each})" for each in sums[:-1])])
            good = self.let(f"(0.0 < {sums[-1]}) & ({sums[-1]} < inf)")
            for weight in args:
                good = self.let(f"{good} & ({weight} >= 0.0)")
            drawn = f"select({good}, {chosen}, nan)"
        else:
            drawn = f"draw_{draw.name}(m.stream, {', '.join(args)})"
        keep = "logged_draw" if self.logs_draws else "checked_draw"
        return self.let(f"{keep}(m, {self.member}, {LAW_NAMES.index(draw.name)}, {drawn})")

    def checked(self, what: str, *arguments: str) -> str:
        """An index or the end of a loop, as an integer."""
        self.may_doubt |= not self.strict
        return self.let(f"{'' if self.strict else 'tried_'}{what}(m, {self.member}, {', '.join(arguments)})")

    def checked_value(self, expr: Expr) -> str:
        """The value of an index, or of the end of a loop."""
        return self.value(expr)

    def index(self, expr: Expr, length: str) -> str:
        if isinstance(expr, Ref) and expr.kind == "local" and expr.name in self.whole:
            return self.checked("whole_index", self.whole[expr.name], length)
        return self.checked("index", self.checked_value(expr), length)

    def indices(self, ref: Ref) -> list[str]:
        return [self.index(each, self.module.length(ref.kind, ref.name, k)) for k, each in enumerate(ref.indices)]

    def _flat(self, ref: Ref, indices: list[str]) -> str:
        return (
            indices[0]
            if len(indices) == 1
            else f"{indices[0]} * {self.module.length(ref.kind, ref.name, 1)} + {indices[1]}"
        )

    def cell(self, ref: Ref, indices: list[str]) -> str:
        if ref.name in self.module.places:
            return self._place("x", self.module.places[ref.name])
        return self.let(self.module.offset(ref.name) + (f" + {self._flat(ref, indices)}" if indices else ""))

    def read(self, ref: Ref, indices: list[str], t: str) -> str:
        module = self.module
        match ref.kind:
            case "local":
                return self.locals[ref.name]
            case "time":
                return t
            case "alive":
                return self.let("float(m.alive)")
            case "state":
                return self.read_cell(ref.name, self.cell(ref, indices), t)
            case "memory":
                self.may_doubt = True
                return self.let(
                    f"{memory_reader(module, ref.name, 'lag_value')}(m, {indices[0] if indices else 0}, {t})"
                )
            case "parameter" if not indices:
                return self.pooled(ref.name)
            case "parameter" if self.dynamics.structure.scope.symbols[ref.name].kind == "graph":
                parts = ", ".join(module.graph(ref.name, part) for part in ("starts", "columns", "weights"))
                return self.let(f"graph_entry({parts}, {indices[0]}, {indices[1]})")
            case "parameter":
                return self.let(f"{module.array(ref.name)}[{self._flat(ref, indices)}]")
        assert ref.kind in PERSONS
        return self._read_trait(ref, t)

    def read_cell(self, name: str, cell: str, t: str) -> str:
        if name in self.vector:
            return self.let(f"z[{cell}]")
        if name in self.dynamics.integrated and not self.up_to_date:
            return self.let(f"solver_value(m.solver, {cell} - m.first_integrated, {t})")
        if name in self.dynamics.closed:
            return self.let(f"{closed_kernel(self.module, name)}(m, {cell}, {t})")
        return self.let(f"m.x[{cell}]")

    def column(self, who: str, column: int) -> str:
        return f"{self.persons[who]} * {self.module.width} + {column}"

    def motion(self, who: str, name: str) -> tuple[str, str]:
        """The places of a moving trait, and its boundaries, as the kernels of `motion` take them."""
        trait = self.dynamics.traits[name]
        low = "-inf" if trait.kill_below is None else self.value(trait.kill_below)
        high = "inf" if trait.kill_above is None else self.value(trait.kill_above)
        return (
            f"{self.column(who, self.module.columns[name])}, {self.column(who, self.module.plans[name])}",
            f"{low}, {high}",
        )

    def _read_trait(self, ref: Ref, t: str) -> str:
        if ref.name in self.module.plans and ref.kind != "new":
            motion, (places, limits) = self.dynamics.motions[ref.name], self.motion(ref.kind, ref.name)
            diffuses = self.dynamics.traits[ref.name].diffusion is not None
            how = "diffused" if diffuses else "flowed" if motion and motion[0] != ZERO else "drifted"
            return self.let(f"{how}(m, {places}, {t}, {limits})")
        column = {"age": BIRTH, "birth": BIRTH, "id": ID, "entry": self.module.entered, **self.module.columns}[ref.name]
        return self.let(f"{f'{t} - ' if ref.name == 'age' else ''}m.individuals[{self.column(ref.kind, column)}]")

    @contextmanager
    def loop(self, loop: Loop) -> Iterator[None]:
        module, k = self.module, self.fresh()
        if loop.kind == "population":
            with self.block(f"for {k} in range(m.alive)"):
                self.persons["other"] = self.let(f"m.living[{k}]")
                yield
        elif loop.kind == "range":
            first, stop = (self.checked("loop_end", self.checked_value(arg)) for arg in loop.args)
            with self.block(f"for {k} in range({first}, {stop})"):
                self.line(f"if unlikely({k} & 0xFFFF == 0xFFFF) and is_halted(m): break")
                self.bind(loop.names[0], k)
                yield
        else:
            transposed = loop.kind == "column"
            starts, rows = (
                module.graph(loop.source, "starts", transposed),
                module.length("parameter", loop.source, transposed),
            )
            node = self.index(loop.args[0], rows) if loop.args else None
            passes = f"{starts}[{node}], {starts}[{node} + 1]" if node else f"{starts}[{rows}]"
            with self.block(f"for {k} in range({passes})"):
                parts = ("columns", "weights") if node else ("rows", "columns", "weights")
                for name, part in zip(loop.names, parts, strict=False):
                    entry = self.let(f"{module.graph(loop.source, part, transposed)}[{k}]")
                    if part == "weights":
                        self.locals[name] = entry
                    else:
                        self.bind(name, entry)
                yield

    def bind_element(self, name: str, flat: str) -> None:
        """Bind `i` and `j` for the element of an array at a flat position."""
        rank = len(self.dynamics.cells[name].shape)
        if rank == 1:
            self.bind("i", flat)
        elif rank == 2:
            self.bind("i", self.let(f"{flat} // {self.module.length('state', name, 1)}"))
            self.bind("j", self.let(f"{flat} % {self.module.length('state', name, 1)}"))


def closed_kernel(module: Module, name: str) -> str:
    """The kernel (m, cell, t) that gives the value of a cell with a closed form."""
    if ("closed", name) not in module.made:
        body, (a, b) = ValueWriter(module), module.dynamics.closed[name]
        body.bind_element(name, body.let(f"cell - {module.offset(name)}"))
        elapsed = "t - m.stamps[cell]"
        if a == ZERO:
            body.line(f"return m.x[cell] + {body.value(b)} * ({elapsed})")
        elif b == ZERO:
            body.line(f"return decayed(m.x[cell], {body.value(a)}, {elapsed})")
        else:
            body.line(f"return relaxed(m.x[cell], {body.value(a)}, {body.value(b)}, {elapsed})")
        module.made["closed", name] = module.share("closed", "m, cell, t: float", body.lines)
    return module.made["closed", name]


def memory_reader(module: Module, name: str, summed: str) -> str:
    """The kernel (m, k, t) that sums "lag_value" over the past of a memory's element k, or (m, k, a, b) for a range."""
    if ("memory", name, summed) not in module.made:
        body, dynamics, ranged = ValueWriter(module), module.dynamics, summed != "lag_value"
        body.strict = False
        shape = f"{summed}_{list(dynamics.structure.memories).index(name)}"
        history, weights = list(dynamics.histories).index(name), dynamics.histories[name].weights
        summer = summed.replace("lag_", "filtered_").removesuffix("_value")
        call = f"{summer}(m, {shape}, {history}, {{}}, {'a, b' if ranged else 't'})"
        if weights is None:
            body.line(f"return {call.format('k')}")
        else:
            body.line("low = high = 0.0")
            body.bind("#target", "k")
            with body.loop(Loop("row", ("#source", "#weight"), (Ref("local", "#target"),), weights)):
                weight, term = body.locals["#weight"], body.let(call.format(body.whole["#source"]))
                if ranged:
                    term = body.let(f"mul_range({term}[0], {term}[1], {weight}, {weight})")
                body.line(f"low, high = low + {term}[0], high + {term}[1]" if ranged else f"low += {weight} * {term}")
            body.line("return low, high" if ranged else "return low")
        times = "a: float, b: float" if ranged else "t: float"
        module.made["memory", name, summed] = module.share("memory", f"m, k, {times}", body.lines, inline=False)
    return module.made["memory", name, summed]
