"""What the tables of terms, of outcomes and of powers have in common."""

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

from palmformula import PalmWarning, palm_anova, palm_power, palm_screen
from tests.workflows.support import OUTCOMES, QUICK, N, study, with_gaps

# By the label of their progress bar.
WORKFLOWS = {
    "Terms": lambda data, **options: palm_anova("y1 ~ x + a | z", data, **options),
    "Screening": lambda data, **options: palm_screen("~ x | z", data, OUTCOMES, **options),
    "Simulating": lambda data, **options: palm_power("~ x | z", data, [0, 0.5], **options),
}


@pytest.mark.parametrize("label", WORKFLOWS)
def test_a_bar_is_shown_only_on_request(label, capsys):
    WORKFLOWS[label](study(), **QUICK)
    assert capsys.readouterr() == ("", "")
    WORKFLOWS[label](study(), progress=True, **QUICK)
    assert label in capsys.readouterr().err


@pytest.mark.parametrize("label", WORKFLOWS)
def test_the_data_are_left_unchanged(label):
    data = with_gaps(study())
    WORKFLOWS[label](data, subset=np.arange(N) > 2, blocks="b", **QUICK)
    assert_frame_equal(data, with_gaps(study()), check_exact=True)


def test_a_matrix_of_outcomes_is_left_unchanged():
    outcomes = study()[OUTCOMES].to_numpy(copy=True)
    palm_screen("~ x | z", study(), outcomes, subset=np.arange(N) > 2, **QUICK)
    assert (outcomes == study()[OUTCOMES]).all(axis=None)


@pytest.mark.parametrize("label", WORKFLOWS)
def test_a_generator_gives_what_its_seed_gives(label):
    found = WORKFLOWS[label](with_gaps(study()), **QUICK | {"rng": np.random.default_rng(1)})
    assert_frame_equal(found, WORKFLOWS[label](with_gaps(study()), **QUICK), check_exact=True)


def test_formulas_see_the_variables_of_the_caller():
    data = with_gaps(study())
    local = data["z"]  # noqa: F841
    with pytest.warns(PalmWarning, match="local is not a column of the data"):
        found = [
            palm_anova("y1 ~ x + a | local", data, **QUICK),
            palm_screen("~ x | local", data, OUTCOMES, **QUICK),
            palm_power("~ x | local", data, [0, 0.5], **QUICK),
        ]
    for table, workflow in zip(found, WORKFLOWS.values(), strict=True):
        assert_frame_equal(table, workflow(data, **QUICK))
