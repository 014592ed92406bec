"""Refuse by name the parts of SBML that an ODE with events cannot hold."""

from typing import Any

from uq.errors import Problems
from uq.formats.sbml.document import SbmlDocument
from uq.formats.sbml.mathml import literal


def check_support(document: SbmlDocument, problems: Problems) -> None:
    model = document.model

    def report(element: Any, cause: str, remedy: str) -> None:
        problems.add(document.line(element.getLine()), cause, remedy)

    for rule in model.getListOfRules():
        if rule.isAlgebraic() and rule.isSetMath():
            remedy = "Solve it for one variable, and write that as an assignment rule."
            report(rule, "algebraic rules are not supported", remedy)
    for reaction in model.getListOfReactions():
        name = reaction.getId()
        if reaction.isSetFast() and reaction.getFast():
            cause = f"fast reactions are not supported, and '{name}' is one"
            report(reaction, cause, 'Give it large rate constants, and fast="false".')
        if not (reaction.isSetKineticLaw() and reaction.getKineticLaw().isSetMath()):
            report(reaction, f"the reaction '{name}' has no kinetic law", "Give it one.")
    for event in model.getListOfEvents():
        delay, priority = event.getDelay(), event.getPriority()
        if delay is not None and delay.isSetMath() and literal(delay.getMath()) != 0:
            remedy = "Move the trigger to the later time, and remove the delay."
            report(delay if delay.getLine() else event, "event delays are not supported", remedy)
        if priority is not None and priority.isSetMath():
            remedy = "Remove it. Events at one time then run in the file's order."
            report(priority, "event priorities are not supported", remedy)
