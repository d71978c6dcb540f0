"""A model that a user trained with the first release keeps giving the same answers."""

import pytest

from tests.compat.frozen import assert_holds, read
from tests.compat.release_1 import FOLDER
from tests.compat.release_1.recordings import QUESTIONS


@pytest.mark.parametrize("model", QUESTIONS)
def test_a_model_answers_as_it_did(model, beatward, tmp_path):
    frozen = read(FOLDER / "synthetic_model_answers.json")[model]
    assert_holds(QUESTIONS[model](beatward, tmp_path), frozen)
