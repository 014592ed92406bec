"""Compare with the reference results of SBML files that others wrote."""

import numpy as np
import pandas as pd
import pytest

import uq
from tests.support import ROOT

FOLDER = ROOT.parent / "shared" / "sbml"
needs_references = pytest.mark.skipif(
    not FOLDER.is_dir(), reason="the BioModels and the SBML Test Suite are not beside the project"
)


def check_biomodel(path):
    expected = pd.read_csv(path.with_suffix(".csv"), index_col=0)
    found = uq.simulate(
        path, expected.index, show=list(expected), rtol=1e-10, atol=1e-14 * expected.max().max()
    )
    for name, column in expected.items():
        scale = max(column.abs().max(), 1e-6 * expected.max().max())
        np.testing.assert_allclose(found[name], column, rtol=1e-6, atol=1e-6 * scale, err_msg=name)


def check_case(folder):
    import libsbml

    lines = (folder / f"{folder.name}-settings.txt").read_text().splitlines()
    settings = {key: value.strip() for key, _, value in (line.partition(":") for line in lines)}
    amounts = settings["amount"].replace(",", " ").split()
    expected = pd.read_csv(folder / f"{folder.name}-results.csv", index_col=0)
    expected.columns = expected.columns.str.strip()
    path = folder / f"{folder.name}-sbml-l3v2.xml"
    document = libsbml.readSBMLFromFile(str(path))

    def expression(name):
        species = document.getModel().getSpecies(name)
        if species is None or species.getHasOnlySubstanceUnits() == (name in amounts):
            return name
        compartment = document.getModel().getCompartment(species.getCompartment())
        return f"{name}{'*' if name in amounts else '/'}{compartment.getId()}"

    found = uq.simulate(path, expected.index, show=list(map(expression, expected)))
    tolerances = {"rtol": float(settings["relative"]), "atol": float(settings["absolute"])}
    np.testing.assert_allclose(found.to_numpy(), expected.to_numpy(float), **tolerances)
