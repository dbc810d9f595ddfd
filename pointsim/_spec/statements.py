"""The parsers of effects and reactions."""

from collections import Counter

from pointsim._errors import suggest
from pointsim._spec.parser import Parser, negated
from pointsim._spec.scope import Scope
from pointsim._spec.tokens import Token, Tokens
from pointsim._spec.tree import (
    BUILT_IN_TRAITS,
    PERSONS,
    Assign,
    Block,
    Expr,
    For,
    If,
    Ref,
    Remove,
    Spawn,
    Statement,
    refs,
    targets,
)

_UPDATES = {"=": "", "+=": "add", "-=": "add", "*=": "mul", "/=": "div"}
MOST_REACTANTS = 100  # mass action multiplies one factor per reactant

Side = tuple[tuple[Ref, int], ...]


class _EffectParser(Parser):
    """Statements in Python's layout. A temporary lives until the end of the block that first sets it."""

    def __init__(self, tokens: Tokens, scope: Scope) -> None:
        super().__init__(tokens, scope)
        self.temporaries: dict[str, Token] = {}
        self._indices: list[str] = []  # of the loops that are open

    def _next_column(self) -> int:
        """Step to the next line with something on it, and give its indent: -1 at the end."""
        while self.tokens.accept("\n"):
            pass
        token = self.tokens.peek()
        return -1 if token.kind == "end" else self.tokens.column(token)

    def block(self, outer: int) -> Block:
        """The lines indented further than `outer`."""
        statements: list[Statement] = []
        column = self._next_column()
        while (found := self._next_column()) > outer:
            if found != column:
                raise self.tokens.error("This line's indent matches no block.", self.tokens.peek())
            if self.tokens.accept("if"):
                statements.append(self._branch(column))
            elif self.tokens.accept("for"):
                with self.nested():
                    loop = self.loop()
                    self._indices += loop.names
                    statements.append(For(loop, self._body(column)))
                    del self._indices[len(self._indices) - len(loop.names) :]
            else:
                statements.extend(self._line())
        return tuple(statements)

    def _branch(self, column: int) -> If:
        with self.nested():
            test, then = self.whole(), self._body(column)
            aligned = self._next_column() == column
            if aligned and self.tokens.accept("elif"):
                return If(test, then, (self._branch(column),))
            return If(test, then, self._body(column) if aligned and self.tokens.accept("else") else ())

    def _body(self, column: int) -> Block:
        self.tokens.expect(":")
        with self.nested():
            body = self.block(column) if self.tokens.peek().kind == "newline" else self._line()
        if not body:
            raise self.tokens.unexpected("an indented statement")
        return body

    def _line(self) -> Block:
        statements = [self._simple()]
        while self.tokens.accept(";") and self.tokens.peek().kind not in ("newline", "end"):
            statements.append(self._simple())
        if self.tokens.peek().kind not in ("newline", "end"):
            raise self.tokens.unexpected("an operator, ';' or a new line")
        return tuple(statements)

    def _simple(self) -> Statement:
        tokens, scope, token = self.tokens, self.scope, self.tokens.name()
        if token.text in ("spawn", "remove") and scope.traits is not None and tokens.accept("("):
            return self._spawn(token) if token.text == "spawn" else self._remove()
        known = token.text in scope.locals or token.text in scope.symbols or token.text in PERSONS
        if not known and tokens.accept("="):
            value = self.whole()
            self.bind(token)
            self.temporaries[token.text] = token
            return Assign(Ref("local", token.text), value)
        target = self._target(token)
        sign = tokens.peek().text
        if sign not in _UPDATES:
            raise tokens.unexpected("'=', '+=', '-=', '*=' or '/='")
        tokens.next()
        value = self.whole(target.name if target.kind in PERSONS else None)
        return Assign(target, negated(value) if sign == "-=" else value, _UPDATES[sign])

    def _target(self, token: Token) -> Ref:
        target = self.reference(token)
        if isinstance(target, Ref) and token.text not in self.scope.definitions:
            if target.name in self.scope.census and target.kind == "state":
                raise self.tokens.error(f"'{target.name}' is a census count: change the individuals.", token)
            if {
                "state": True,
                "local": target.name in self.temporaries and target.name not in self._indices,
                "parameter": not target.indices and token.text in self.scope.symbols,
                "self": target.name not in BUILT_IN_TRAITS,
                "other": target.name not in BUILT_IN_TRAITS,
                "new": target.name not in BUILT_IN_TRAITS[1:],
            }.get(target.kind):
                return target
        message = "Only a count, a variable, a trait, a temporary or a single-number parameter can be set."
        raise self.tokens.error(message, token)

    def _spawn(self, token: Token) -> Spawn:
        tokens, traits = self.tokens, [*(self.scope.traits or ()), "age"]
        given: dict[str, Expr] = {}
        while not tokens.accept(")"):
            if given:
                tokens.expect(",")
            name = tokens.name()
            if name.text not in traits:
                raise tokens.error(f"Unknown trait '{name.text}'.{suggest(name.text, traits)}", name)
            if name.text in given:
                raise tokens.error(f"'{name.text}' is given twice.", name)
            tokens.expect("=")
            given[name.text] = self.whole(name.text)
        missing = [name for name in traits[:-1] if name not in given]
        if missing and "self" not in self.scope.persons:
            raise tokens.error(f"With no parent to copy, spawn() must set {', '.join(missing)}.", token)
        return Spawn(tuple(given), tuple(given.values()))

    def _remove(self) -> Remove:
        who = self.tokens.name()
        if who.text not in self.scope.persons:
            raise self.tokens.error(f"There is no individual '{who.text}' here.", who)
        self.tokens.expect(")")
        return Remove(who.text)


def parse_effect(text: str, scope: Scope, where: str) -> Block:
    parser = _EffectParser(Tokens(text, where, lines=True), scope.drawing)
    block = parser.block(-1)
    parser.refuse_labels(*block)
    # A temporary that nothing reads is a misspelt count: `Xx = 0` must not pass in silence.
    uses = Counter(ref.name for ref in refs(*block) if ref.kind == "local")
    uses.subtract(target.name for target in targets(*block) if target.kind == "local")
    for name, token in parser.temporaries.items():
        if not uses[name]:
            hint = suggest(name, scope.symbols)
            raise parser.tokens.error(
                f"Unknown name '{name}': it is set here, but never declared or read.{hint}", token
            )
    return block


def parse_reaction(text: str, scope: Scope, where: str) -> tuple[Side, Side]:
    """`2 X + Y[i] -> Z` as its reactants and products, each with how many. `0` stands for nothing."""
    parser = Parser(Tokens(text, where), scope)
    reactants = _side(parser, MOST_REACTANTS)
    if parser.tokens.peek().text == "<":
        raise parser.tokens.error("A reaction goes one way: write an event for each direction.", parser.tokens.peek())
    parser.tokens.expect("->")
    products = _side(parser, 2**53)
    if parser.tokens.peek().kind != "end":
        raise parser.tokens.unexpected("'+' or the end")
    return reactants, products


def _side(parser: Parser, most: int) -> Side:
    tokens = parser.tokens
    if tokens.peek().text in ("->", "") or (tokens.peek(1).text in ("->", "<", "") and tokens.accept("0")):
        return ()
    side: Counter[Ref] = Counter()
    left = float(most)
    while not side or tokens.accept("+"):
        first, amount = tokens.peek(), 1.0
        if first.kind == "number":
            if "e" in first.text.lower():  # 2E+2X is not 200 X
                raise tokens.error("Put a space between a number and a name that starts with E.", first)
            amount = float(tokens.next().text)
            tokens.accept("*")
        if not (amount.is_integer() and 1 <= amount <= left):
            raise tokens.error(f"A side of a reaction takes whole numbers from 1, and {most:g} in all.", first)
        left -= amount
        token = tokens.name()
        species, symbol = parser.reference(token), parser.scope.symbols.get(token.text)
        if not isinstance(species, Ref) or symbol is None or symbol.kind != "count":
            raise tokens.error(f"'{token.text}' is not a count.", token)
        if token.text in parser.scope.census:
            raise tokens.error(f"'{token.text}' is a census count: change the individuals.", token)
        parser.refuse_labels(species)
        if any(ref.kind not in ("parameter", "local") for ref in refs(*species.indices)):
            raise tokens.error("An index in a reaction may use only the event's indices and parameters.", token)
        side[species] += int(amount)
    return tuple(side.items())
