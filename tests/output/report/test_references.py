import numpy as np
import pandas as pd
import pytest

import uq
from tests.support import contents_of
from uq.analyses.registry import ANALYSES
from uq.output.report.methods import methods_paragraph


@pytest.mark.filterwarnings("ignore::uq.UqWarning")
def test_the_delta_estimator_and_salib_are_credited_as_their_authors_ask():
    a, b = np.random.default_rng(0).random((2, 100))
    contents = contents_of(uq.analyze(pd.DataFrame({"a": a, "b": b, "y": a + b}), "y"))
    items = [item for analysis in ANALYSES for item in analysis.report(contents)]
    _, works = methods_paragraph(contents, items)
    cited = {
        "Borgonovo 2007",
        "Plischke et al. 2013",
        "Herman and Usher 2017",
        "Iwanaga et al. 2022",
    }
    assert {key for key in cited for work in works if work.startswith(key)} == cited
