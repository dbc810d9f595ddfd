"""Small SBML files, written with libsbml from a few words."""

import pytest

import pointsim as ps


class Model:
    """Each method adds one element. Formulas are in libsbml's infix syntax, and `Name=value` calls `setName`."""

    def __init__(self, path, level=3, version=1, size=1):
        self.libsbml = pytest.importorskip("libsbml")
        self.path, self.document = path, self.libsbml.SBMLDocument(level, version)
        self.model = self.document.createModel()
        self.compartment("cell", size)

    def _set(self, element, formula=None, **attributes):
        for name, value in attributes.items():
            if value is not None:
                getattr(element, f"set{name}")(value)
        if formula is not None:
            math = self.libsbml.parseL3FormulaWithModel(formula, self.model)
            assert math is not None, self.libsbml.getLastParseL3Error()
            assert element.setMath(math) == 0
        return element

    def compartment(self, sid, size, **attributes):
        self._set(self.model.createCompartment(), **{"Id": sid, "Size": size, "Constant": False, **attributes})
        return self

    def species(self, sid, amount=None, **attributes):
        usual = {"Compartment": "cell", "HasOnlySubstanceUnits": True, "BoundaryCondition": False, "Constant": False}
        self._set(self.model.createSpecies(), **{"Id": sid, "InitialAmount": amount, **usual, **attributes})
        return self

    def parameter(self, sid, value=None, constant=False):
        self._set(self.model.createParameter(), Id=sid, Value=value, Constant=constant)
        return self

    def function(self, sid, formula):
        self._set(self.model.createFunctionDefinition(), formula, Id=sid)
        return self

    def reaction(self, sid, equation, law, local=(), **attributes):
        """`equation` is as in `2 A + B -> C`. A name in place of a number is the id of the species reference."""
        usual = {"Id": sid, "Reversible": False, "Fast": False}
        reaction = self._set(self.model.createReaction(), **{**usual, **attributes})
        for side, create in zip(equation.split("->"), (reaction.createReactant, reaction.createProduct), strict=True):
            for term in filter(str.strip, side.split("+")):
                amount, species = ["1", *term.split()][-2:]
                given = {"Id": amount} if amount.isidentifier() else {"Stoichiometry": float(amount)}
                self._set(create(), Species=species, Constant=False, **given)
        if law is not None:
            kinetics = self._set(reaction.createKineticLaw(), law)
            create = kinetics.createLocalParameter if self.model.getLevel() > 2 else kinetics.createParameter
            for name, value in dict(local).items():
                self._set(create(), Id=name, Value=value)
        return self

    def initial(self, sid, formula):
        self._set(self.model.createInitialAssignment(), formula, Symbol=sid)
        return self

    def rule(self, sid, formula):
        self._set(self.model.createAssignmentRule(), formula, Variable=sid)
        return self

    def rate_rule(self, sid, formula):
        self._set(self.model.createRateRule(), formula, Variable=sid)
        return self

    def event(self, sid, trigger, assignments, initial=False, persistent=True, early=True, priority=None, delay=None):
        event = self._set(self.model.createEvent(), Id=sid, UseValuesFromTriggerTime=early)
        self._set(event.createTrigger(), trigger, InitialValue=initial, Persistent=persistent)
        for variable, formula in assignments.items():
            self._set(event.createEventAssignment(), formula, Variable=variable)
        if priority is not None:
            self._set(event.createPriority(), priority)
        if delay is not None:
            self._set(event.createDelay(), delay)
        return self

    def using(self, package):
        self.document.enablePackage(f"http://www.sbml.org/sbml/level3/version1/{package}/version1", package, True)
        self.document.setPackageRequired(package, True)
        return self

    def text(self):
        return self.libsbml.writeSBMLToString(self.document)

    def load(self, edit=lambda text: text, **options):
        self.path.write_text(edit(self.text()), encoding="utf-8")
        return ps.load(self.path, **options)

    def words(self):
        return self.load().to_dict()


@pytest.fixture
def sbml(tmp_path):
    return lambda *args, **options: Model(tmp_path / "model.xml", *args, **options)
