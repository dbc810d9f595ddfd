"""The expression parser. It settles every name as it reads, so that each error has a place."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import reduce

from pointsim._errors import ModelError, suggest
from pointsim._limits import exceeded, limit
from pointsim._spec.derived_names import firings, length
from pointsim._spec.functions import CONSTANTS, FUNCTIONS, KEYWORDS, LAWS, RESERVED
from pointsim._spec.scope import FUNCTION_KINDS, MATRIX_KINDS, Scope
from pointsim._spec.tokens import Token, Tokens
from pointsim._spec.tree import (
    ALIVE,
    BUILT_IN_TRAITS,
    ELEMENT,
    PERSONS,
    TIME,
    ZERO,
    Call,
    Draw,
    Expr,
    Loop,
    Node,
    Number,
    Op,
    Ref,
    Sum,
    is_random,
    op,
    total,
    walk,
)

_COMPARISONS = {"<": "lt", "<=": "le", ">": "gt", ">=": "ge", "==": "eq", "!=": "ne"}
_PRODUCTS = {"*": "mul", "/": "div", "%": "mod", "//": "floordiv"}
_CONDITIONAL, _OR, _AND, _NOT, _COMPARE, _ADD, _MULTIPLY, _SIGN = range(8)  # from loosest to tightest


class Parser:
    """Precedence climbing over one text. A quoted category is a `Ref` of kind "label" until its trait is known."""

    def __init__(self, tokens: Tokens, scope: Scope) -> None:
        self.tokens, self.scope = tokens, scope
        self._depth = self._size = 0
        self._most_depth, self._most_size = limit("expression_depth"), limit("expression_size")
        self._expanding: list[str] = []
        self._labels: dict[str, ModelError] = {}
        self._elements: tuple[str, ...] = ()  # the indices that an array stands at, where it may be written with none
        self._whole_arrays: list[str] = []  # those that have been so written

    def deeper(self) -> None:
        self._depth += 1
        if self._depth > self._most_depth:
            raise exceeded("expression_depth", f"{self.tokens.where}: the expression is nested too deeply")

    @contextmanager
    def nested(self) -> Iterator[None]:
        """Count one more level, and drop the names bound inside when it ends."""
        depth, scope = self._depth, self.scope
        self.deeper()
        yield
        self._depth, self.scope = depth, scope

    def whole(self, trait: str | None = None) -> Expr:
        """An expression with no label left open. Labels are categories of `trait`."""
        expr = self.expression()
        if not self._labels:
            return expr
        expr = self._label(expr, Ref("self", trait)) if trait else expr
        self.refuse_labels(expr)
        return expr

    def finish(self) -> None:
        if self.tokens.peek().kind != "end":
            raise self.tokens.unexpected("'=='" if self.tokens.peek().text == "=" else "an operator")

    def refuse_labels(self, *roots: Node) -> None:
        for node in walk(*roots) if self._labels else ():
            if isinstance(node, Ref) and node.kind == "label":
                raise self._labels[node.name]

    def expression(self, level: int = _CONDITIONAL) -> Expr:
        tokens, depth = self.tokens, self._depth
        self.deeper()
        left = self._prefixed(level)
        while True:
            sign = tokens.peek().text
            if sign in ("^", "**"):
                tokens.next()
                left = op("pow", left, self.expression(_SIGN))
            elif sign in _PRODUCTS and level <= _MULTIPLY:
                tokens.next()
                left = op(_PRODUCTS[sign], left, self.expression(_SIGN))
            elif sign in ("+", "-") and level <= _ADD:
                left = self._terms(left)
            elif sign in _COMPARISONS and level <= _COMPARE:
                left = self._comparisons(left)
            elif (sign == "and" and level <= _AND) or (sign == "or" and level <= _OR):
                tokens.next()
                left = op(sign, left, self.expression(_NOT if sign == "and" else _AND))
            elif sign == "if" and level <= _CONDITIONAL:
                tokens.next()
                test = self.expression(_OR)
                tokens.expect("else")
                left = op("if", test, left, self.expression())
            else:
                self._depth = depth
                return left
            self.deeper()

    def _prefixed(self, level: int) -> Expr:
        if level <= _NOT and self.tokens.accept("not"):
            return op("not", self.expression(_NOT))
        if self.tokens.accept("-"):
            return negated(self.expression(_SIGN))
        return self.expression(_SIGN) if self.tokens.accept("+") else self._atom()

    def _terms(self, first: Expr) -> Expr:
        terms = [first]
        while (sign := self.tokens.peek().text) in ("+", "-"):
            self.tokens.next()
            term = self.expression(_MULTIPLY)
            terms.append(term if sign == "+" else negated(term))
        return total(terms)

    def _comparisons(self, left: Expr) -> Expr:
        tests: list[Expr] = []
        while (token := self.tokens.peek()).text in _COMPARISONS:
            if tests and is_random(left):
                raise self.tokens.error("A draw cannot stand between two comparisons. Give it a name first.", token)
            self.tokens.next()
            self.deeper()
            right = self.expression(_ADD)
            tests.append(op(_COMPARISONS[token.text], self._label(left, right), self._label(right, left)))
            left = right
        return reduce(lambda a, b: op("and", a, b), tests)

    def _label(self, expr: Expr, trait: Expr) -> Expr:
        """Turn a label, or each that a conditional chooses from, into its position among the trait's categories."""
        if not (self._labels and isinstance(trait, Ref) and trait.kind in PERSONS and self.scope.traits):
            return expr
        categories = self.scope.traits.get(trait.name, ())

        def position(node: Expr) -> Expr:
            if isinstance(node, Op) and node.name == "if":
                return op("if", node.args[0], position(node.args[1]), position(node.args[2]))
            if not (categories and isinstance(node, Ref) and node.kind == "label"):
                return node
            if node.name not in categories:
                message = f"'{node.name}' is not a category of {trait.name}.{suggest(node.name, categories)}"
                raise ModelError(f"{self.tokens.where}: {message}")
            return Number(float(categories.index(node.name)))

        return position(expr)

    def _atom(self) -> Expr:
        tokens, token = self.tokens, self.tokens.peek()
        self._size += 1
        if self._size > self._most_size:
            raise exceeded("expression_size", f"{tokens.where}: the expression has too many terms")
        if token.kind == "number":
            return Number(float(tokens.next().text))
        if token.kind == "text":
            message = "Quoted text can only be compared with, or assigned to, a categorical trait."
            self._labels[token.text[1:-1]] = tokens.error(message, tokens.next())
            return Ref("label", token.text[1:-1])
        if tokens.accept("("):
            inner = self.expression()
            tokens.expect(")")
            return inner
        if token.kind != "name" or token.text in KEYWORDS:
            raise tokens.unexpected("a number, a name or '('")
        tokens.next()
        return self._call(token) if tokens.accept("(") else self.reference(token)

    def reference(self, token: Token) -> Expr:
        """What the name just read stands for, with its indices or its trait."""
        name, scope = token.text, self.scope
        if name in scope.locals:
            return Ref("local", scope.aliases.get(name, name))
        if name in PERSONS:
            return self._trait(token)
        if name in scope.definitions:
            return self._expanded(token)
        symbol = scope.symbols.get(name)
        if symbol is None and name in CONSTANTS:
            return Number(CONSTANTS[name])
        if symbol is None and name != "t" and (name != "alive" or scope.traits is None):
            known = [*sorted(scope.locals), *scope.symbols, *scope.definitions]
            is_trait = scope.traits is not None and name in (*scope.traits, "age")
            hint = f" Did you mean 'self.{name}'?" if is_trait else suggest(name, known)
            raise self.tokens.error(f"Unknown name '{name}'.{hint}", token)
        if not scope.dynamic and (symbol is None or not symbol.is_parameter):
            raise self.tokens.error(f"'{name}' changes during a run. Only parameters may be used here.", token)
        if symbol is None:
            return TIME if name == "t" else ALIVE
        if symbol.kind in FUNCTION_KINDS:
            raise self.tokens.error(f"'{name}' is a function: write {name}(...).", token)
        if self.tokens.accept("["):
            indices = self._arguments("]")
        else:
            indices = tuple(Ref("local", index) for index in self._elements[: symbol.rank])
            self._whole_arrays += [name] * bool(indices)
        if len(indices) != symbol.rank:
            wanted = ("no index", "one index", "two indices")[symbol.rank]
            hint = f" To add it up, write sum({name})." * (not indices)
            raise self.tokens.error(f"'{name}' takes {wanted}.{hint}", token)
        kind = "parameter" if symbol.is_parameter else "memory" if symbol.kind == "memory" else "state"
        return Ref(kind, name, indices)

    def _trait(self, who: Token) -> Ref:
        if who.text not in self.scope.persons or self.scope.traits is None:
            needs = {
                "self": "an event with per = 'individual' or 'pair', or the effect of a birth, death, exit or swap",
                "other": "an event with per = 'pair', or 'for other in population'",
                "new": "the effect of a birth or an entry",
            }
            raise self.tokens.error(f"There is no '{who.text}' here. It needs {needs[who.text]}.", who)
        self.tokens.expect(".")
        trait, known = self.tokens.name(), (*self.scope.traits, *BUILT_IN_TRAITS)
        if trait.text not in known:
            raise self.tokens.error(f"Unknown trait '{trait.text}'.{suggest(trait.text, known)}", trait)
        if (who.text, trait.text) == ("new", "id"):
            raise self.tokens.error("A newborn has no id until the effect ends. Take a label from a count.", trait)
        return Ref(who.text, trait.text)

    def _expanded(self, token: Token) -> Expr:
        """Read a definition's text in the scope where it is used."""
        name, outer = token.text, self.tokens
        if name in self._expanding:
            raise outer.error(f"'{name}' is defined in terms of itself.", token)
        where = outer.where if self._expanding else f"{outer.where}, through"
        self.tokens = Tokens(self.scope.definitions[name], f"{where} '{name}'")
        self._expanding.append(name)
        expr = self.expression()
        self.tokens.expect("")
        self._expanding.pop()
        self.tokens = outer
        return expr

    def _arguments(self, closing: str) -> tuple[Expr, ...]:
        args: list[Expr] = []
        while not self.tokens.accept(closing):
            if args and not self.tokens.accept(","):
                raise self.tokens.unexpected(f"',' or '{closing}'")
            args.append(self.expression())
        return tuple(args)

    def _call(self, token: Token) -> Expr:
        name, symbol = token.text, self.scope.symbols.get(token.text)
        own = symbol is not None and symbol.kind in FUNCTION_KINDS
        if name == "sum" and not own:
            return self._sum(token)
        if name in ("fired", "len") and not own:
            return self._fired(token) if name == "fired" else self._length()
        if not own and name not in (*FUNCTIONS, *LAWS, "clip"):
            functions = [each for each, declared in self.scope.symbols.items() if declared.kind in FUNCTION_KINDS]
            known = [*functions, *FUNCTIONS, *LAWS, "clip", "sum", "len", "fired"]
            hint = " To multiply, write '*'." if symbol else suggest("log" if name == "ln" else name, known)
            raise self.tokens.error(f"Unknown function '{name}'.{hint}", token)
        args = self._arguments(")")
        if symbol is not None and own:
            return Call(name, self._counted(token, args, symbol.rank))
        if name in LAWS:
            return self._draw(token, args)
        if name == "clip":
            value, low, high = self._counted(token, args, 3)
            return op("min", op("max", value, low), high)
        if name in ("min", "max") and len(args) > 2:
            return _balanced(name, args)
        return Op(name, self._counted(token, args, FUNCTIONS[name].arity))

    def _fired(self, token: Token) -> Expr:
        tokens, event = self.tokens, self.tokens.next()
        name = event.text[1:-1] if event.kind == "text" else event.text
        if not self.scope.dynamic:
            raise tokens.error("fired() changes during a run. Only parameters may be used here.", token)
        if name not in self.scope.events:
            raise tokens.error(f"fired() takes the name of an event.{suggest(name, sorted(self.scope.events))}", event)
        if tokens.peek().text == "[":
            raise tokens.error("fired() counts all the members together. Keep a count for each in the effect.", event)
        tokens.expect(")")
        return firings(name)

    def _length(self) -> Expr:
        tokens, names, axis = self.tokens, list[str](), 0
        while not names or tokens.accept(","):
            token = tokens.name()
            if axis := int(tokens.accept("[")):
                tokens.expect("0")
                tokens.expect("]")
            symbol = self.scope.symbols.get(token.text)
            if symbol is None or symbol.kind in FUNCTION_KINDS or symbol.rank <= axis:
                raise tokens.error("Write len(X) for an array, and len(A[0]) for the columns of a matrix.", token)
            if not (self.scope.dynamic or symbol.is_parameter):
                raise tokens.error("Only the length of a parameter may be used here.", token)
            names.append(token.text)
        tokens.expect(")")
        return length(names, axis)

    def by_element(self, indices: tuple[str, ...]) -> tuple[Expr, tuple[Expr, ...]]:
        """An expression in which an array with no index stands for its element at `indices`, and their shape."""
        outer, first = (self._elements, self._whole_arrays), self.tokens.peek()
        self._elements, self._whole_arrays = indices, []
        expr, arrays = self.expression(), self._whole_arrays
        self._elements, self._whole_arrays = outer
        if len(ranks := {self.scope.symbols[name].rank for name in arrays}) > 1:
            raise self.tokens.error("A list and a matrix cannot be taken element by element. Give indices.", first)
        return expr, tuple(length(arrays, axis) for axis in range(max(ranks, default=0)))

    def _sum_of_elements(self, token: Token) -> Expr:
        with self.nested():
            indices = (self._fresh("row"), self._fresh("column"))
            body, shape = self.by_element(indices)
        if not shape:
            raise self.tokens.error("Write sum(X) for an array, or sum(term for i in range(n)).", token)
        self.tokens.expect(")")
        for index, size in reversed(list(zip(indices, shape, strict=False))):
            body = Sum(Loop("range", (index,), (ZERO, size)), body)
        return body

    def _fresh(self, name: str) -> str:
        """A new local, whose name nothing that could be read here has."""
        texts = (self.tokens.text, *self.scope.definitions.values())
        while (
            name in self.scope.locals
            or name in self.scope.symbols
            or name in self.scope.definitions
            or any(name in text for text in texts)
        ):
            name += "_"
        self.scope = self.scope.binding(name)
        return name

    def _counted(self, token: Token, args: tuple[Expr, ...], wanted: int) -> tuple[Expr, ...]:
        if len(args) != wanted:
            raise self.tokens.error(f"{token.text}() takes {wanted} argument(s), not {len(args)}.", token)
        return args

    def _draw(self, token: Token, args: tuple[Expr, ...]) -> Draw:
        name, law = token.text, LAWS[token.text]
        if not self.scope.random:
            message = f"{name}() is a random draw. Draws belong in effects, marks, setup and initial individuals."
            raise self.tokens.error(message, token)
        defaults = list(law.values())[len(args) :]
        ambiguous = name == "uniform" and len(args) == 1
        if ambiguous or None in defaults or (len(args) > len(law) if law else not args):
            raise self.tokens.error(f"Write {name}({', '.join(law) or 'weight, weight, ...'}).", token)
        return Draw(name, (*args, *(Number(value) for value in defaults if value is not None)))

    def _sum(self, token: Token) -> Expr:
        """`sum(body for ... if ...)`. The loops bind names that the body uses, so they are read first."""
        tokens, start, brackets = self.tokens, self.tokens.position, 0
        while (text := tokens.peek().text) != "for" or brackets:
            brackets += (text in ("(", "[")) - (text in (")", "]"))
            if brackets < 0 or tokens.next().kind == "end":
                tokens.position = start
                return self._sum_of_elements(token)
        with self.nested():
            tokens.next()
            loops, test = self.loops()
            tokens.expect(")")
            end, tokens.position = tokens.position, start
            body = self.expression()
            tokens.expect("for")
            tokens.position = end
        body = body if test is None else op("if", test, body, ZERO)
        for loop in reversed(loops):
            body = Sum(loop, body)
        return body

    def loops(self) -> tuple[tuple[Loop, ...], Expr | None]:
        """`i in ... for j in ... if test`, leaving the names bound."""
        loops = [self.loop()]
        while self.tokens.accept("for"):
            self.deeper()
            loops.append(self.loop())
        return tuple(loops), self.expression(_OR) if self.tokens.accept("if") else None

    def loop(self) -> Loop:
        """The head of one loop after its `for`, leaving the names bound."""
        tokens = self.tokens
        names = [tokens.name()]
        while tokens.accept(","):
            names.append(tokens.name())
        tokens.expect("in")
        over, texts = tokens.name(), tuple(name.text for name in names)
        if over.text == "population":
            if texts != ("other",) or self.scope.traits is None or not self.scope.dynamic:
                raise tokens.error("Write 'for other in population', in a model with a population.", names[0])
            if "other" in self.scope.persons:
                raise tokens.error("'other' already names an individual here.", names[0])
            self.scope = self.scope.seeing("other")
            return Loop("population", ())
        counts = {"range": (1,), "neighbors": (1, 2), "edges": (2, 3)}
        if over.text not in counts:
            raise tokens.error(f"Cannot loop over '{over.text}'.{suggest(over.text, [*counts, 'population'])}", over)
        if len(names) not in counts[over.text]:
            raise tokens.error(f"{over.text}() does not give {len(names)} value(s) at a time.", over)
        tokens.expect("(")
        loop = self._range(over, texts) if over.text == "range" else self._graph_loop(over, texts)
        return replace(loop, names=tuple(self.bind(name) for name in names))

    def _range(self, over: Token, names: tuple[str, ...]) -> Loop:
        args = self._arguments(")")
        return Loop("range", names, self._counted(over, (ZERO, *args) if len(args) == 1 else args, 2))

    def _graph_loop(self, over: Token, names: tuple[str, ...]) -> Loop:
        tokens, source = self.tokens, self.tokens.name()
        graphs = [name for name, symbol in self.scope.symbols.items() if symbol.kind in MATRIX_KINDS]
        if source.text not in graphs:
            raise tokens.error(f"'{source.text}' is not a graph or a matrix.{suggest(source.text, graphs)}", source)
        if over.text == "edges":
            tokens.expect(")")
            return Loop("edges", names, (), source.text)
        transposed = tokens.accept(".")
        if transposed:
            tokens.expect("T")
        tokens.expect(",")
        return Loop("column" if transposed else "row", names, self._counted(over, self._arguments(")"), 1), source.text)

    def bind(self, token: Token) -> str:
        """Make a new local. A definition's index is renamed if the place where it is used has one of that name."""
        name, scope = token.text, self.scope
        while name in RESERVED or name in scope.locals or name in scope.symbols or name in scope.definitions:
            if not (self._expanding and token.text in scope.locals):
                raise self.tokens.error(f"'{name}' already has a meaning here. Choose another name.", token)
            name += "_"
        aliases = scope.aliases if name == token.text else {**scope.aliases, token.text: name}
        self.scope = replace(scope, locals=scope.locals | {name}, aliases=aliases)
        return name


class _Syntax(Parser):
    """Reads a text whose names mean nothing yet."""

    def reference(self, token: Token) -> Expr:
        if self.tokens.accept("."):
            self.tokens.name()
        elif self.tokens.accept("["):
            self._arguments("]")
        return ZERO

    def _call(self, token: Token) -> Expr:
        own = self.scope.symbols.get(token.text)
        if token.text == "sum" and not (own and own.kind in FUNCTION_KINDS):
            return self._sum(token)
        self._arguments(")")
        return ZERO

    def _sum_of_elements(self, token: Token) -> Expr:
        self._arguments(")")
        return ZERO

    def loop(self) -> Loop:
        self.tokens.name()
        while self.tokens.accept(","):
            self.tokens.name()
        self.tokens.expect("in")
        self.tokens.name()
        return Loop("range", (), self._arguments(")") if self.tokens.accept("(") else ())


def check_syntax(text: str, scope: Scope, where: str) -> None:
    """Refuse a definition that would be no expression wherever it were used."""
    parser = _Syntax(Tokens(text, where), scope)
    parser.expression()
    parser.finish()


def _balanced(name: str, args: tuple[Expr, ...]) -> Expr:
    half = len(args) // 2
    return op(name, _balanced(name, args[:half]), _balanced(name, args[half:])) if half else args[0]


def negated(expr: Expr) -> Expr:
    """Minus a tree.

    Args:
        expr: The tree.

    Returns:
        A tree. It raises nothing.

    >>> reading.to_text(reading.negated(reading.TIME))
    '-t'
    """
    return Number(-expr.value) if isinstance(expr, Number) else op("neg", expr)


def parse_expression(text: str, scope: Scope, where: str, trait: str | None = None) -> Expr:
    """Parse a whole text. `trait` names the categorical trait whose value it is, if any."""
    parser = Parser(Tokens(text, where), scope)
    expr = parser.whole(trait)
    parser.finish()
    return expr


def parse_output(text: str, scope: Scope, where: str) -> tuple[Expr, tuple[Expr, ...]]:
    """An output and its shape. One that has whole arrays in it is an array too, and reads `ELEMENT`."""
    parser = Parser(Tokens(text, where), scope)
    expr, shape = parser.by_element(ELEMENT)
    parser.refuse_labels(expr)
    parser.finish()
    return expr, shape


def parse_loops(text: str, scope: Scope, where: str) -> tuple[tuple[Loop, ...], Expr | None]:
    """Parse the `for` of an indexed event."""
    parser = Parser(Tokens(text, where), scope.static)
    loops, test = parser.loops()
    parser.tokens.expect("")
    parser.refuse_labels(*(arg for loop in loops for arg in loop.args), test or ZERO)
    return loops, test
