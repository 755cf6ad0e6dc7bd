"""SBML files from short descriptions, with formulas in libSBML's infix notation."""

import libsbml


def with_math(element, formula):
    assert element.setMath(libsbml.parseL3Formula(formula)) == 0, formula
    return element


def configured(element, **attributes):
    for key, value in attributes.items():
        if value is not None:
            assert getattr(element, f"set{key[0].upper()}{key[1:]}")(value) == 0, key
    return element


def fill(
    model,
    compartments=None,
    species=(),
    parameters=(),
    reactions=(),
    rates=(),
    rules=(),
    starts=(),
    events=(),
    functions=(),
    constraints=(),
):
    """A species is its concentration in the first compartment, or its attributes. A reaction is as in `reaction`."""
    is_level_3 = model.getLevel() == 3
    changing = {*rates, *rules, *(name for event in events for name in event[1])}
    compartments = compartments or {"cell": 1}
    for name, formula in dict(functions).items():
        with_math(configured(model.createFunctionDefinition(), id=name), formula)
    for name, size in compartments.items():
        configured(model.createCompartment(), id=name, size=size, constant=name not in changing, spatialDimensions=3)
    for name, given in dict(species).items():
        usual = {"hasOnlySubstanceUnits": False, "boundaryCondition": False, "constant": False}
        usual |= {"id": name, "compartment": next(iter(compartments))}
        configured(
            model.createSpecies(), **usual | (given if isinstance(given, dict) else {"initialConcentration": given})
        )
    for name, value in dict(parameters).items():
        configured(model.createParameter(), id=name, value=value, constant=name not in changing)
    for name, formula in dict(starts).items():
        with_math(configured(model.createInitialAssignment(), symbol=name), formula)
    for table, create in ((rules, model.createAssignmentRule), (rates, model.createRateRule)):
        for name, formula in dict(table).items():
            with_math(configured(create(), variable=name), formula)
    for formula in constraints:
        with_math(model.createConstraint(), formula)
    for name, given in dict(reactions).items():
        reaction(configured(model.createReaction(), id=name, reversible=False), *given)
    for trigger, assignments, *more in events:
        options = {"initialValue": True, "persistent": True, "useValuesFromTriggerTime": True} | dict(*more)
        event = configured(model.createEvent(), useValuesFromTriggerTime=options.pop("useValuesFromTriggerTime"))
        with_math(configured(event.createTrigger(), **options if is_level_3 else {}), trigger)
        for name, formula in assignments.items():
            with_math(configured(event.createEventAssignment(), variable=name), formula)


def reaction(element, scheme, law, local=()):
    """The scheme is as in "A + 2 B -> C". A word in place of the number is the id of that stoichiometry."""
    is_level_3 = element.getLevel() == 3
    element.setFast(False)
    for side, create in zip(scheme.split("->"), (element.createReactant, element.createProduct), strict=True):
        for *count, name in map(str.split, filter(str.strip, side.split("+"))):
            reference = configured(create(), species=name, constant=True if is_level_3 else None)
            if count and count[0].isidentifier():
                configured(reference, id=count[0], constant=False)
            else:
                reference.setStoichiometry(float(count[0]) if count else 1)
    kinetics = with_math(element.createKineticLaw(), law)
    for name, value in dict(local).items():
        configured(kinetics.createLocalParameter() if is_level_3 else kinetics.createParameter(), id=name, value=value)


def written(path, level=(3, 2), change=None, **parts):
    """Write the model to that path. `change` may edit libSBML's model first."""
    document = libsbml.SBMLDocument(*level)
    model = configured(document.createModel(), id="example")
    fill(model, **parts)
    if change:
        change(model)
    path.write_text(libsbml.writeSBMLToString(document))
    return path
