"""Small SBML models, from a line of text for each element."""

import re

import pytest

libsbml = pytest.importorskip("libsbml")


def _math(element, formula):
    element.setMath(libsbml.parseL3Formula(formula))


def _compartment(model, name, size="1", *flags):
    element = model.createCompartment()
    element.initDefaults()
    element.unsetUnits()
    element.setId(name)
    element.setConstant("varies" not in flags)
    element.setSpatialDimensions(0 if size == "point" else 3)
    if size != "point":
        element.setSize(float(size))


def _species(model, name, compartment, value, *flags):
    element = model.createSpecies()
    element.setId(name)
    element.setCompartment(compartment)
    if value != "?":
        setter = element.setInitialAmount if "amount" in flags else element.setInitialConcentration
        setter(float(value))
    element.setHasOnlySubstanceUnits("substance" in flags)
    element.setBoundaryCondition("boundary" in flags)
    element.setConstant("constant" in flags)
    for flag in flags:
        if flag.startswith("factor="):
            element.setConversionFactor(flag.removeprefix("factor="))


def _parameter(model, name, value="?", *flags):
    element = model.createParameter()
    element.setId(name)
    element.setConstant("varies" not in flags)
    if value != "?":
        element.setValue(float(value))


def _reaction(model, text):
    """As in `J: 2 A + n:1 B -> C | k*A | k=2`, where n is the id of a stoichiometry."""
    name, rest = text.split(": ", 1)
    scheme, law, *own = rest.split(" | ")
    reaction = model.createReaction()
    reaction.setId(name)
    reaction.setReversible(False)
    reaction.setFast(False)
    makers = (reaction.createReactant, reaction.createProduct)
    for side, make in zip(scheme.split("->"), makers, strict=True):
        for key, count, species in re.findall(r"(?:(\w+):)?([\d.]+ )?(\w+)", side):
            reference = make()
            reference.setSpecies(species)
            reference.setStoichiometry(float(count or 1))
            reference.setConstant(not key)
            reference.setId(key)
    kinetics = reaction.createKineticLaw()
    _math(kinetics, law)
    for key, value in (entry.split("=") for entry in own):
        make = kinetics.createLocalParameter if model.getLevel() > 2 else kinetics.createParameter
        parameter = make()
        parameter.setId(key)
        parameter.setValue(float(value))


def _event(model, text):
    """As in `time > 1 | x = 2, y = x | flags`."""
    test, changes, *flags = text.split(" | ")
    event = model.createEvent()
    event.setUseValuesFromTriggerTime("in turn" not in flags)
    _math(trigger := event.createTrigger(), test)
    trigger.setInitialValue("at start" not in flags)
    trigger.setPersistent("fleeting" not in flags)
    for variable, formula in (change.split(" = ") for change in changes.split(", ")):
        _math(assignment := event.createEventAssignment(), formula)
        assignment.setVariable(variable)
    for kind, make in (("delay", event.createDelay), ("priority", event.createPriority)):
        for flag in flags:
            if flag.startswith(kind):
                _math(make(), flag.removeprefix(kind))


def sbml(description, level=3, version=2):
    document = libsbml.SBMLDocument(level, version)
    model = document.createModel()
    declarations = {"compartment": _compartment, "species": _species, "parameter": _parameter}
    for line in filter(None, map(str.strip, re.split("[;\n]", description))):
        kind, text = line.split(" ", 1)
        name, _, formula = text.partition(" = ")
        if kind in declarations:
            declarations[kind](model, *text.split())
        elif kind in ("reaction", "event"):
            (_reaction if kind == "reaction" else _event)(model, text)
        elif kind == "factor":
            model.setConversionFactor(text)
        elif kind in ("algebraic", "constraint"):
            _math((model.createConstraint if kind[0] == "c" else model.createAlgebraicRule)(), text)
        else:
            make, naming = {
                "rule": (model.createAssignmentRule, "setVariable"),
                "rate": (model.createRateRule, "setVariable"),
                "initial": (model.createInitialAssignment, "setSymbol"),
                "function": (model.createFunctionDefinition, "setId"),
            }[kind]
            _math(element := make(), formula)
            getattr(element, naming)(name)
    return libsbml.writeSBMLToString(document)
