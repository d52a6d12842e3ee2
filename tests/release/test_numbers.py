"""With the same seed, a program written against a release gets the same numbers."""

import json
from pathlib import Path

import pytest

from tests.release.calls import CALLS

RELEASED = json.loads((Path(__file__).parents[1] / "reference/release_0_1_0.json").read_text())


@pytest.mark.parametrize("name", RELEASED)
def test_a_seeded_call_gives_what_the_release_gave(name):
    found = CALLS[name]()
    for member, released in RELEASED[name].items():
        if member not in ("index", "selected_rows"):
            # Huber's ends come from a numerical search.
            precision = 1e-5 if (name, member) == ("huber", "intervals") else 1e-8
            released = pytest.approx(released, rel=precision, nan_ok=True)
        assert found[member] == released, member
