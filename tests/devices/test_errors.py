import pickle

import pytest

from devices.errors import BeatwardError
from devices.files import FileError


@pytest.mark.parametrize("kind", [BeatwardError, FileError])
def test_a_reason_stays_out_of_the_message_and_crosses_processes(kind):
    error = pickle.loads(pickle.dumps(kind("the clock is wrong", reason="clock")))
    assert (type(error), str(error), error.reason) == (kind, "the clock is wrong", "clock")


@pytest.mark.parametrize("arguments", [(), ("cause",), (2, "cause")])
def test_an_error_is_still_made_like_any_exception(arguments):
    error = BeatwardError(*arguments)
    assert (error.args, error.reason) == (arguments, "")
