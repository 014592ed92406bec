"""UQ_ALL_SBML=1 runs every file. Otherwise a spread of them is solved, and all are read."""

import os

import pytest

import uq
from tests.formats.sbml.references import FOLDER, check_biomodel, check_case, needs_references

pytest.importorskip("libsbml")
pytestmark = needs_references

EVERY = bool(os.environ.get("UQ_ALL_SBML"))
BIOMODELS = sorted(FOLDER.glob("biomodels/*.xml"))
CASES = sorted(FOLDER.glob("test-suite/0*"))


def test_every_file_is_read():
    paths = [*BIOMODELS, *FOLDER.glob("test-suite/*/*.xml")]
    assert paths
    assert all(uq.load_model(path).symbols for path in paths)


@pytest.mark.parametrize("path", BIOMODELS[:: 1 if EVERY else 3], ids=lambda path: path.stem)
def test_biomodels(path):
    check_biomodel(path)


@pytest.mark.parametrize("folder", CASES[:: 1 if EVERY else 12], ids=lambda path: path.name)
def test_the_sbml_test_suite(folder):
    check_case(folder)
