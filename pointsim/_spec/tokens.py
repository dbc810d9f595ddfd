"""Splitting the text of an expression into tokens that remember their place."""

import re
from typing import NamedTuple

from pointsim._errors import ModelError
from pointsim._reading.text import plain_name as plain_name

# Signs that word processors and papers put in place of the plain ones.
_TYPOGRAPHY = {
    "\N{MINUS SIGN}": "-",
    "\N{EN DASH}": "-",
    "\N{MULTIPLICATION SIGN}": "*",
    "\N{MIDDLE DOT}": "*",
    "\N{RIGHTWARDS ARROW}": "->",
    "\N{LESS-THAN OR EQUAL TO}": "<=",
    "\N{GREATER-THAN OR EQUAL TO}": ">=",
    "\N{NOT EQUAL TO}": "!=",
    "\N{DIVISION SIGN}": "/",
    "\N{DOT OPERATOR}": "*",
    "\N{EMPTY SET}": "0",
}
_SIGN_OR_TEXT = re.compile(rf"""#[^\n]*|"[^"\n]*"|'[^'\n]*'|[{"".join(_TYPOGRAPHY)}]""")
_TOKEN = re.compile(
    r"""(?P<space>[^\S\n]+|\#[^\n]*)
      | (?P<newline>\n)
      | (?P<number>(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
      | (?P<name>[^\W\d]\w*)
      | (?P<text>"[^"\n]*"|'[^'\n]*')
      | (?P<sign>\*\*|//|->|[-+*/<>=!]=|[-+*/%^<>=()\[\],.:;])""",
    re.VERBOSE,
)
_SHOWN = 40  # characters of context on each side of an error


def _plain_signs(text: str) -> str:
    """Quoted text is left as it is, since it names a category."""
    return _SIGN_OR_TEXT.sub(lambda found: _TYPOGRAPHY.get(found[0], found[0]), text)


class Token(NamedTuple):
    kind: str  # "number", "name", "text", "sign", "newline" or "end"
    text: str
    place: int


class Tokens:
    """A cursor over the tokens of one text. `where` names the text in error messages."""

    def __init__(self, text: str, where: str, *, lines: bool = False) -> None:
        self.where = where
        self.text = text if text.isascii() else _plain_signs(plain_name(text))
        self._tokens = self._split(lines)
        self.position = 0

    def _split(self, lines: bool) -> list[Token]:
        tokens: list[Token] = []
        place = brackets = 0
        while place < len(self.text):
            match = _TOKEN.match(self.text, place)
            if match is None:
                found = self.text[place]
                hint = {"&": " Write 'and'.", "|": " Write 'or'.", "!": " Write 'not'."}.get(found, "")
                raise self.error(f"Unexpected character {found!r}.{hint}", Token("sign", found, place))
            kind, text = str(match.lastgroup), match.group()
            brackets += (text in "([") - (text in ")]")
            if kind != "space" and (kind != "newline" or (lines and brackets <= 0)):
                tokens.append(Token(kind, text, place))
            place = match.end()
        return [*tokens, Token("end", "", len(self.text.rstrip()))]

    def peek(self, ahead: int = 0) -> Token:
        return self._tokens[min(self.position + ahead, len(self._tokens) - 1)]

    def next(self) -> Token:
        token = self.peek()
        self.position += 1
        return token

    def accept(self, *texts: str) -> bool:
        """Step over the next token if it is one of `texts`."""
        found = self.peek().text in texts
        self.position += found
        return found

    def expect(self, text: str) -> None:
        if not self.accept(text):
            raise self.unexpected(f"'{text}'" if text else "the end")

    def name(self) -> Token:
        if self.peek().kind != "name":
            raise self.unexpected("a name")
        return self.next()

    def column(self, token: Token) -> int:
        return token.place - self.text.rfind("\n", 0, token.place) - 1

    def unexpected(self, wanted: str) -> ModelError:
        token = self.peek()
        found = {"end": "the end", "newline": "the end of the line"}.get(token.kind, f"'{token.text}'")
        return self.error(f"Expected {wanted}, but found {found}.", token)

    def error(self, message: str, token: Token) -> ModelError:
        """An error that shows the line, with a mark under the token."""
        column, row = self.column(token), self.text.count("\n", 0, token.place)
        skipped = max(0, column - _SHOWN)
        line = self.text.split("\n")[row][skipped : column + _SHOWN]
        shown = "".join(character if character.isprintable() else " " for character in line)
        place = f"line {row + 1}, column {column + 1}" if "\n" in self.text.strip() else f"column {column + 1}"
        return ModelError(f"{self.where}, {place}: {message}\n    {shown}\n    {' ' * (column - skipped)}^")
