"""Rewriting a model's text so that whatever read a split count, or counted a split event, reads the sum of the parts.

A count with no index needs none of this, since an output of its name is that sum. The text is rewritten, not the
trees, because a definition has no tree until it is used, and so that the model keeps its author's words.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pointsim._errors import InputError
from pointsim._spec.derived_names import firings
from pointsim._spec.functions import LAWS
from pointsim._spec.tokens import Token, Tokens

_OF_EVENTS = ("rate", "constant", "when", "flux", "bound", "lower_bound", "window", "delay", "effect", "marks")


@dataclass(frozen=True)
class Sums:
    count: str
    stages: Sequence[str]
    events: Mapping[str, Sequence[str]]  # the copies of each event that was split

    def in_model(self, definition: Mapping[str, Any]) -> dict[str, Any]:
        """The parts of a definition that can read the state."""
        keys = ("definitions", "outputs", "variables", "setup", "stop")
        found = {key: self._in_value(definition[key]) for key in keys if definition.get(key) is not None}
        found["events"] = {
            name: {key: self._in_value(each) if key in _OF_EVENTS else each for key, each in event.items()}
            for name, event in definition["events"].items()
        }
        return found

    def _in_value(self, value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: self._in_value(each) for key, each in value.items()}
        if isinstance(value, list):
            return [self._in_value(each) for each in value]
        return self._in_text(value) if isinstance(value, str) and ("[" in value or "(" in value) else value

    def _in_text(self, text: str) -> str:
        tokens, pieces, done, in_length = Tokens(text, self.count), [], 0, False
        while (token := tokens.next()).kind != "end":
            last, opens = token, tokens.peek().text
            in_length = (token.text, opens) == ("len", "(") or (in_length and token.text != ")")
            if token.text == self.count and in_length:
                new = self.stages[0]
            elif (token.text, opens) == (self.count, "["):
                last = self._closing(tokens)
                index = self._in_text(tokens.text[token.place + len(self.count) : last.place + 1])
                new = f"({' + '.join(stage + index for stage in self.stages)})"
            elif (token.text, opens) == ("fired", "(") and (copies := self.events.get(_unquoted(tokens.peek(1)))):
                last = self._closing(tokens)
                new = f"({' + '.join(firings(each).name for each in copies)})"
            else:
                continue
            pieces += [tokens.text[done : token.place], new]
            done = last.place + len(last.text)
        return "".join([*pieces, tokens.text[done:]]) if pieces else text

    def _closing(self, tokens: Tokens) -> Token:
        """Step over the bracket that opens here, to the one that closes it."""
        depth = 0
        while True:
            token = tokens.next()
            depth += (token.text in ("(", "[")) - (token.text in (")", "]"))
            if token.text in LAWS and tokens.peek().text == "(":
                raise InputError(
                    f"'{self.count}' is read at an index that draws from {token.text}(), which each stage would draw "
                    "again. Give the draw a name first."
                )
            if not depth:
                return token


def _unquoted(token: Token) -> str:
    return token.text[1:-1] if token.kind == "text" else token.text
