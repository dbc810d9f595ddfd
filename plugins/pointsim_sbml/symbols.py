"""What each identifier of an SBML model means: its value during a run, and at the start.

A species is held as its amount, in molecules if `molecules_per_unit` is given.
Whatever an assignment rule or a function defines is written out where it is used.
"""

import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from pointsim import ModelError, PointsimWarning
from pointsim.sdk.reading import (
    ONE,
    RESERVED,
    TIME,
    ZERO,
    Expr,
    Number,
    Ref,
    exceeded,
    limit,
    op,
    product,
    refs,
    rewrite,
    suggest,
    total,
    value_of,
)
from pointsim_sbml.distributions import drawing
from pointsim_sbml.document import unsupported
from pointsim_sbml.mathml import DRAW, bounded, mentioned, translate

_T = TypeVar("_T")
_NOT_NAMES = RESERVED | {"run", "time", "log_weight", "alive"}  # the language's words, and a result's own columns


def is_static(*exprs: Expr) -> bool:
    """Whether the trees read nothing but parameters."""
    return all(ref.kind == "parameter" for ref in refs(*exprs))


def over(top: Expr, bottom: Expr) -> Expr:
    return top if bottom == ONE else op("div", top, bottom)


class Symbols:
    def __init__(self, model: Any, molecules_per_unit: float | None) -> None:
        self.model = model
        self.kinds: dict[str, str] = {}
        self.elements: dict[str, Any] = {}
        for kind, element in self._declared():
            sid = element.getId()
            if sid in self.kinds:
                raise ModelError(f"The id '{sid}' is given twice: to a {self.kinds[sid]} and to a {kind}.")
            self.kinds[sid], self.elements[sid] = kind, element
        self._taken = {*_NOT_NAMES, *self.kinds}
        self.names = {sid: self.fresh(sid) if sid in _NOT_NAMES else sid for sid in self.kinds}
        self._ids = {name: sid for sid, name in self.names.items()}
        self.added_parameters: dict[str, float] = {}  # local ones, and `molecules_per_unit`
        self.unit: Expr = ONE  # the molecules in one unit of substance
        if molecules_per_unit is not None:
            self.unit = Ref("parameter", self.fresh("molecules_per_unit"))
            self.added_parameters[self.unit.name] = molecules_per_unit
        self._draws: dict[str, tuple[str, list[Expr]]] = {}  # by the name that holds each: its statements and arguments
        self._unsized: set[str] = set()
        self._known: dict[tuple[str, str], Any] = {}
        self._open: list[tuple[str, str]] = []
        self.assignment_rules: dict[str, Any] = {}
        self.rate_rules: dict[str, Any] = {}
        self._initial_assignments: dict[str, Any] = {}
        self.set_by_events: set[str] = set()
        self._read_assignments()
        self.drawn = self._drawn_at_start()

    def _declared(self) -> Iterator[tuple[str, Any]]:
        model = self.model
        yield from (("function", each) for each in model.getListOfFunctionDefinitions())
        yield from (("compartment", each) for each in model.getListOfCompartments())
        yield from (("species", each) for each in model.getListOfSpecies())
        yield from (("parameter", each) for each in model.getListOfParameters())
        yield from (("event", each) for each in model.getListOfEvents() if each.isSetId())
        for reaction in model.getListOfReactions():
            yield "reaction", reaction
            for side in (reaction.getListOfReactants(), reaction.getListOfProducts()):
                yield from (("species reference", each) for each in side if each.isSetId())

    def _read_assignments(self) -> None:
        """From Level 3 Version 2 the mathematics may be left out, and the element then does nothing."""
        for rule in self.model.getListOfRules():
            if rule.isSetMath():
                sid = self._target(rule.getVariable(), "A rule", self.assignment_rules, self.rate_rules)
                (self.rate_rules if rule.isRate() else self.assignment_rules)[sid] = rule.getMath()
        for each in self.model.getListOfInitialAssignments():
            if each.isSetMath():
                rivals = (self.assignment_rules, self._initial_assignments)
                sid = self._target(each.getSymbol(), "An initial assignment", *rivals, during=False)
                self._initial_assignments[sid] = each.getMath()
        for event in self.model.getListOfEvents():
            for each in event.getListOfEventAssignments():
                if each.isSetMath():
                    self.set_by_events.add(self._target(each.getVariable(), "An event", self.assignment_rules))

    def _target(self, sid: str, setter: str, *rivals: Mapping[str, Any], during: bool = True) -> str:
        if self.kind(sid, setter) in ("function", "reaction", "event"):
            raise ModelError(f"{setter} sets the {self.kinds[sid]} '{sid}', which cannot be set.")
        if any(sid in rival for rival in rivals):
            raise ModelError(f"{setter} sets '{sid}', which another rule or assignment determines already.")
        if during and self.model.getLevel() > 2 and self.elements[sid].getConstant():
            raise ModelError(f"{setter} sets '{sid}', which is declared constant.")
        return sid

    def _drawn_at_start(self) -> set[str]:
        """The ids whose initial values are random, and the functions and rules through which they are."""
        formulas = self._initial_assignments | self.assignment_rules
        formulas |= {sid: self.elements[sid].getBody() for sid in self.of_kind("function")}
        reads = {sid: mentioned(formula) for sid, formula in formulas.items() if formula is not None}
        if not any(DRAW in each for each in reads.values()):
            return set()
        for sid in self.of_kind("reaction"):
            law = self.elements[sid].getKineticLaw()
            reads[sid] = mentioned(law.getMath()) if law is not None and law.isSetMath() else set()
        for sid in self.of_kind("species"):
            reads.setdefault(sid, set()).add(self.elements[sid].getCompartment())
        found = {DRAW}
        while more := {sid for sid, each in reads.items() if each & found} - found:
            found |= more
        held = (sid for sid in found - {DRAW} if self.kinds[sid] not in ("function", "reaction"))
        return {sid for sid in held if sid not in self.assignment_rules}

    def fresh(self, wanted: str) -> str:
        """A name that nothing else has."""
        while wanted in self._taken:
            wanted += "_"
        self._taken.add(wanted)
        return wanted

    def kind(self, sid: str, where: str) -> str:
        if sid not in self.kinds:
            raise ModelError(f"{where} names '{sid}', which the model does not declare.{suggest(sid, self.kinds)}")
        return self.kinds[sid]

    def of_kind(self, *kinds: str) -> list[str]:
        return [sid for sid, kind in self.kinds.items() if kind in kinds]

    def _once(self, what: str, sid: str, work: Callable[[], _T]) -> _T:
        key = (what, sid)
        if key not in self._known:
            if key in self._open:
                circle = dict.fromkeys(each for _, each in self._open[self._open.index(key) :])
                raise ModelError(f"These are defined in terms of each other: {' -> '.join([*circle, sid])}.")
            self._open.append(key)
            self._known[key] = work()
            self._open.pop()
        return self._known[key]

    def is_state(self, sid: str) -> bool:
        """Whether it is held as a count or a variable."""
        changes = sid in self.rate_rules or sid in self.set_by_events or sid in self.drawn
        return changes or (self.kinds[sid] == "species" and sid not in self.assignment_rules)

    def has_value(self, sid: str) -> bool:
        """Whether the file says where a parameter, a compartment or a species starts."""
        return sid in self._initial_assignments or self._attribute(sid) is not None

    def held(self, sid: str) -> Ref:
        return Ref("state", self.names[sid])

    def size(self, sid: str) -> Expr:
        """What the value is multiplied by to give what is held: for a concentration, by its compartment's size."""
        if self.kinds[sid] != "species":
            return ONE
        return product(
            [ONE if self.elements[sid].getHasOnlySubstanceUnits() else self._compartment_size(sid), self.unit]
        )

    def _compartment_size(self, species: str) -> Expr:
        sid, where = self.elements[species].getCompartment(), f"The species '{species}'"
        if self.kind(sid, where) != "compartment":
            raise ModelError(f"{where} lies in '{sid}', which is not a compartment.")
        if self.has_value(sid) or sid in self.assignment_rules or self.is_state(sid):
            return self.value(sid, f"The concentration of '{species}'")
        if self.elements[sid].getSpatialDimensionsAsDouble() != 0 and sid not in self._unsized:
            self._unsized.add(sid)
            message = f"The compartment '{sid}' has no size. It is taken as 1, so amounts in it are concentrations."
            warnings.warn(message, PointsimWarning, stacklevel=2)
        return ONE

    def value(self, sid: str, where: str) -> Expr:
        """What the identifier stands for in a formula."""
        return self._once("value", sid, lambda: self._value(sid, where))

    def _value(self, sid: str, where: str) -> Expr:
        kind, element = self.kind(sid, where), self.elements[sid]
        if kind in ("function", "event"):
            raise ModelError(f"{where} uses the {kind} '{sid}' as a number.")
        if kind == "reaction":
            return self.steady(self._kinetic_law(sid), f"The kinetic law of '{sid}'")
        if sid in self.assignment_rules:
            return self.continuous(self.assignment_rules[sid], f"The rule for '{sid}'")
        if self.is_state(sid):
            return over(self.held(sid), self.size(sid))
        if kind == "species reference":
            return self.initial(sid) if sid in self._initial_assignments else self.written_stoichiometry(element)
        if not self.has_value(sid):
            missing = "size" if kind == "compartment" else "value"
            raise ModelError(f"{where} needs the {kind} '{sid}', which has no {missing}.")
        return Ref("parameter", self.names[sid])

    def _kinetic_law(self, sid: str) -> Expr:
        law = self.elements[sid].getKineticLaw()
        if law is None or not law.isSetMath():
            raise ModelError(f"The reaction '{sid}' has no kinetic law, so its rate is unknown.")
        bound: dict[str, Expr] = {}
        for local in map(law.getParameter, range(law.getNumParameters())):
            if not local.isSetValue() or local.getId() in bound:
                raise ModelError(f"The local parameter '{local.getId()}' of '{sid}' needs exactly one value.")
            name = self.fresh(f"{sid}_{local.getId()}")
            self.added_parameters[name], bound[local.getId()] = local.getValue(), Ref("parameter", name)
        return translate(law.getMath(), _Shadowed(self, bound), f"The kinetic law of '{sid}'")

    def written_stoichiometry(self, reference: Any) -> Expr:
        """The stoichiometry that a reactant or product states itself, as against one given by a rule."""
        where = f"The stoichiometry of '{reference.getSpecies()}' (line {reference.getLine()})"
        if reference.isSetStoichiometryMath() and reference.getStoichiometryMath().isSetMath():
            return self.continuous(reference.getStoichiometryMath().getMath(), where)
        if self.model.getLevel() > 2 and not reference.isSetStoichiometry():
            raise ModelError(f"{where} is not given, and SBML Level 3 has no default.")
        return Number(reference.getStoichiometry() / reference.getDenominator())

    def call(self, sid: str, args: list[Expr], where: str) -> Expr:
        function = self.elements[sid] if self.kind(sid, where) == "function" else None
        if function is None or function.getBody() is None:
            raise ModelError(f"{where} calls '{sid}', which is not a function with a body.")
        names = [function.getArgument(place).getName() for place in range(function.getNumArguments())]
        if len(names) != len(args):
            raise ModelError(f"{where} calls '{sid}' with {len(args)} argument(s), but it takes {len(names)}.")
        holes = _Shadowed(self, {name: Ref("local", name) for name in names})
        body = self._once("body", sid, lambda: translate(function.getBody(), holes, f"The function '{sid}'"))
        given = dict(zip(names, args, strict=True))
        if self._draws and any(ref.kind == "drawn" for ref in refs(body)):  # each call draws afresh
            return translate(function.getBody(), _Shadowed(self, given), where)
        filled = rewrite(
            body, lambda node: given[node.name] if isinstance(node, Ref) and node.kind == "local" else node
        )
        return bounded(filled, where)

    def draw(self, law: str, args: list[Expr], where: str) -> Expr:
        if len(self._draws) > limit("expression_size"):
            raise exceeded("expression_size", f"{where} has too many draws once its functions are written out")
        held, statements = drawing(law, args, lambda name: self.fresh(f"{name}_{len(self._draws) + 1}"), where)
        self._draws[held.name] = statements, args
        return held

    def draws_in(self, *exprs: Expr) -> list[str]:
        """The statements that make the draws which the trees read, each after those that it reads itself."""
        own = [self._draws[ref.name] for ref in refs(*exprs) if ref.kind == "drawn"]
        return list(dict.fromkeys(each for statements, args in own for each in (*self.draws_in(*args), statements)))

    def read_by(self, *exprs: Expr) -> set[str]:
        """The counts and variables that the trees read, also through the arguments of draws."""
        drawn = (arg for ref in refs(*exprs) if ref.kind == "drawn" for arg in self._draws[ref.name][1])
        return {ref.name for ref in refs(*exprs) if ref.kind == "state"}.union(*map(self.read_by, drawn))

    def steady(self, expr: Expr, where: str) -> Expr:
        if self._draws and any(ref.kind == "drawn" for ref in refs(expr)):
            raise unsupported(f"{where} holds at all times, but has a random draw")
        return expr

    def continuous(self, node: Any, where: str) -> Expr:
        """The tree of a formula that holds at all times, and so cannot draw."""
        return self.steady(translate(node, self, where), where)

    def rate_of(self, sid: str, where: str) -> Expr:
        """The time derivative of the value."""
        if sid in self.rate_rules:
            return self._once("rate", sid, lambda: self.continuous(self.rate_rules[sid], f"The rate rule for '{sid}'"))
        if is_static(self.value(sid, where)):
            return ZERO
        if self.is_state(sid) and is_static(self.size(sid)):
            element = self.elements[sid]
            if self.kinds[sid] != "species" or element.getBoundaryCondition() or element.getConstant():
                return ZERO
        raise unsupported(f"{where} needs the rate of change (rateOf) of '{sid}', and no rate rule gives it")

    def flow(self, sid: str) -> Expr:
        """The time derivative of what is held. An amount follows both its concentration and its compartment."""
        where, size = f"The rate rule for '{sid}'", self.size(sid)
        terms = [product([self.rate_of(sid, where), size])]
        if not is_static(size):
            growth = self.rate_of(self.elements[sid].getCompartment(), where)
            terms += [product([self.value(sid, where), growth, self.unit])] if growth != ZERO else []
        return total(terms)

    def _attribute(self, sid: str) -> float | None:
        element, kind = self.elements[sid], self.kinds[sid]
        attributes = {
            "species": ("InitialAmount", "InitialConcentration"),
            "compartment": ("Size",),
            "parameter": ("Value",),
            "species reference": ("Stoichiometry",),
        }
        given = (getattr(element, f"get{name}")() for name in attributes[kind] if getattr(element, f"isSet{name}")())
        return next((value for value in given if not math.isnan(value)), None)  # some tools write NaN for "unset"

    def initial(self, sid: str) -> Expr:
        """What is held at the start, in terms of parameters and of what is `drawn`."""
        return self._once("initial", sid, lambda: self._initial(sid))

    def _initial(self, sid: str) -> Expr:
        if sid in self._initial_assignments:
            value = translate(self._initial_assignments[sid], self, f"The initial assignment to '{sid}'")
            return self.at_start(product([value, self.size(sid)]))
        number = self._attribute(sid)
        if number is None:
            raise ModelError(f"The {self.kinds[sid]} '{sid}' has no initial value.")
        if self.kinds[sid] == "species" and not self.elements[sid].isSetInitialAmount() and number:
            return self.at_start(product([Number(number), self._compartment_size(sid), self.unit]))
        return product([Number(number), self.unit]) if self.kinds[sid] == "species" and number else Number(number)

    def at_start(self, expr: Expr) -> Expr:
        def start(node: Expr) -> Expr:
            if isinstance(node, Ref) and node.kind == "state":
                value = self.initial(sid := self._ids[node.name])  # which also shows any circle
                return node if sid in self.drawn else value
            return ZERO if node == TIME else node

        return bounded(rewrite(expr, start), "An initial value")

    def number(self, expr: Expr) -> float:
        """The value of a static tree, with the parameters as the file gives them."""
        if isinstance(expr, Number):
            return expr.value
        return value_of(expr, {ref.name: self._parameter(ref.name) for ref in refs(expr)})

    def _parameter(self, name: str) -> float:
        if name in self.added_parameters:
            return self.added_parameters[name]
        return self._once("number", self._ids[name], lambda: self.number(self.initial(self._ids[name])))


@dataclass(frozen=True)
class _Shadowed:
    """The model's identifiers, behind a kinetic law's local parameters or a function's arguments."""

    outer: Symbols
    bound: Mapping[str, Expr]

    def value(self, sid: str, where: str) -> Expr:
        return self.bound[sid] if sid in self.bound else self.outer.value(sid, where)

    def call(self, sid: str, args: list[Expr], where: str) -> Expr:
        return self.outer.call(sid, args, where)

    def draw(self, law: str, args: list[Expr], where: str) -> Expr:
        return self.outer.draw(law, args, where)

    def rate_of(self, sid: str, where: str) -> Expr:
        if sid not in self.bound:
            return self.outer.rate_of(sid, where)
        if is_static(self.bound[sid]):
            return ZERO
        raise unsupported(f"{where} takes rateOf its own argument")
