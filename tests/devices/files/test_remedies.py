import pytest

from devices.files import FileError, read_recording
from devices.files.remedies import for_a_command, for_the_page
from tests.devices.files.made import text


def refusal(data):
    with pytest.raises(FileError) as caught:
        read_recording(data, name="a.csv")
    return str(caught.value)


def test_the_page_names_its_boxes():
    assert for_the_page(refusal(text(96, 104, 96, 112))).endswith(
        'give "bpm" in the Unit box, or the sampling frequency, as in "128hz" in the Unit box'
    )
    assert for_the_page(refusal(text("rr,ibi", "800,900"))).endswith("one with the Column box")


def test_a_command_without_the_option_is_told_to_change_the_file():
    message = refusal(text("id,rr", *["a,800", "b,900"] * 3))
    assert for_a_command(message, ["part"]) == message
    assert for_a_command(message, ["unit"]) == (
        "a.csv: holds 2 recordings (a, b): save the one you want as a file of its own"
    )
