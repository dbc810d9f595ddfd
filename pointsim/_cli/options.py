"""Flags that several commands share, and how their text becomes values."""

import re
import tomllib
from collections.abc import Callable, Iterator
from contextlib import suppress
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Any

import click

from pointsim._limits import DEFAULTS, limits

Decorator = Callable[[Any], Any]
_PIECES = re.compile(r""""[^"]*"|'[^']*'|.""", re.DOTALL)
_NAME_NEXT = re.compile(r"\s*\w+\s*=(?!=)")


class _Whole(click.ParamType[int]):
    """A whole number from 0, which may be written as 1e6."""

    name = "integer"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        with suppress(InvalidOperation):
            number = Decimal(value)
            if number.is_finite() and number >= 0 and number.adjusted() < 100 and number == int(number):
                return int(number)
        self.fail(f"{value!r} is not a whole number from 0 up.", param, ctx)


def _time(text: str) -> float | str:
    """A number, or the text of a date, which needs the model's `time_unit`."""
    try:
        return float(text)
    except ValueError:
        from pointsim._reading.dates import is_date

        if is_date(text):
            return text.strip()
        raise


class _Time(click.ParamType[float | str]):
    name = "time"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float | str:
        try:
            return _time(value)
        except ValueError:
            self.fail(f"{value!r} is not a valid float, or a date such as 2024-03-31.", param, ctx)


class _Times(click.ParamType[list[float | str]]):
    name = "times"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> list[float | str]:
        try:
            return [_time(each) for each in value.split(",")]
        except ValueError:
            self.fail(f"{value!r} is not a list of numbers, such as 0,10,50.", param, ctx)


WHOLE, TIME, TIMES, PATH = _Whole(), _Time(), _Times(), click.Path(path_type=Path)


def _settings(text: str) -> Iterator[str]:
    """Split `a=1,b=[2,3]` at each comma that is outside brackets and quotes, and is followed by `name=`."""
    depth = first = 0
    for piece in _PIECES.finditer(text):
        depth += (piece[0] in "([{") - (piece[0] in ")]}")
        if piece[0] == "," and depth == 0 and _NAME_NEXT.match(text, piece.end()):
            yield text[first : piece.start()]
            first = piece.end()
    yield text[first:]


def _value(text: str) -> Any:
    """What the text would mean in a model file, where an expression or a path needs no quotes."""
    with suppress(tomllib.TOMLDecodeError, RecursionError, ValueError):
        (value,) = tomllib.loads(f"value = {text}").values()
        return value
    return text


def _named_values(ctx: click.Context, param: click.Parameter, given: tuple[str, ...]) -> dict[str, Any] | None:
    values = {}
    for setting in (setting for text in given for setting in _settings(text)):
        name, _, text = (part.strip() for part in setting.partition("="))
        if not name or not text:
            raise click.BadParameter(f"{setting!r} is not of the form NAME=VALUE.")
        if name in values:
            raise click.BadParameter(f"{name} is given twice.")
        values[name] = _value(text)
    return values or None


def _named_lists(ctx: click.Context, param: click.Parameter, given: tuple[str, ...]) -> dict[str, Any] | None:
    """`A=20,200`, `A=20|200` and `A=[20,200]` are the same."""
    lists = {}
    for name, value in (_named_values(ctx, param, given) or {}).items():
        values = [_value(each.strip()) for each in re.split("[,|]", value)] if isinstance(value, str) else value
        lists[name] = values if isinstance(values, list) else [values]
    return lists or None


def _apply_limits(ctx: click.Context, param: click.Parameter, given: tuple[str, ...]) -> None:
    ctx.with_resource(limits(**_named_values(ctx, param, given) or {}))


def _keep_for_reader(ctx: click.Context, param: click.Parameter, given: tuple[str, ...]) -> None:
    ctx.meta[__name__] = _named_values(ctx, param, given) or {}


def loaded(model: str) -> Any:
    """The process, read with any options that `--reading` gave."""
    from pointsim._io.loading import load

    return load(model, **click.get_current_context().meta.get(__name__, {}))


def _named_values_option(*names: str, help: str, **more: Any) -> Decorator:
    more = {"callback": _named_values, **more}
    return click.option(*names, multiple=True, metavar="NAME=VALUE,...", help=help, **more)


def together(*decorators: Decorator) -> Decorator:
    def decorate(function: Any) -> Any:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


def given(arguments: dict[str, Any]) -> dict[str, Any]:
    """The flags that were given. The rest are left to the library's own defaults."""
    return {name: value for name, value in arguments.items() if value is not None}


def out(help: str) -> Decorator:
    """The flag `--out`, or `-o`, which may be repeated. The command gets a tuple of paths as `out`.

    Args:
        help: What is written, and in which formats.

    Returns:
        A decorator for a click command. It raises nothing.

    >>> with_out = commands.out_option("Write the table as .csv.")
    """
    return click.option("--out", "-o", type=PATH, multiple=True, metavar="FILE", help=f"{help} May be repeated.")


limit = _named_values_option(
    "--limit", callback=_apply_limits, expose_value=False, help=f"Change a limit: {', '.join(DEFAULTS)}."
)
sampler = click.option("--sampler", metavar="NAME[:OPTION=VALUE,...]", help="The sampler.  [default: auto]")
seed = click.option("--seed", type=WHOLE, help="The seed. Without it a fresh one is drawn, and reported.")
data = click.option(
    "--data",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    envvar="POINTSIM_DATA",
    show_envvar=True,
    help="A folder of published data that does not ship with pointsim.",
)
reading = _named_values_option(
    "--reading",
    callback=_keep_for_reader,
    expose_value=False,
    help="Options of MODEL's reader, as molecules_per_unit=600.",
)
over = _named_values_option("--over", callback=_named_lists, help="Values to run each model at, as A=20,200,2000.")
parameters = _named_values_option("--parameters", "--parameter", "-p", help="Other values for parameters.")
model = together(
    click.argument("model"),
    reading,
    click.option("--until", type=TIME, help="The end time, or date.  [default: the model's]"),
    click.option("--start", type=TIME, help="The start time, or date.  [default: the model's]"),
    parameters,
    _named_values_option("--initial", help="Other initial counts or variables, or population=FILE."),
    limit,
)
observed = together(
    _named_values_option("--columns", help="With --events: the table's own headings, as time=origin,magnitude=mag."),
    _named_values_option("--resolution", help="With --events: the steps of rounding, as time=0.001,magnitude=0.1."),
    click.option(
        "--rounding", type=click.Choice(["nearest", "down", "up"]), help="With --resolution.  [default: nearest]"
    ),
)
progress = click.option(
    "--progress/--no-progress", default=None, help="Show a progress bar.  [default: on long work in a terminal]"
)
