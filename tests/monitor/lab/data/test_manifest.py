import pytest

from devices.errors import BeatwardError
from monitor.lab.data.corpus import assign_folds
from monitor.lab.data.manifest import manifest_records


def records_of(folder, *rows):
    for name in "acd":
        (folder / f"{name}.txt").write_text("800\n")
    (folder / "soft.txt").symlink_to(folder / "a.txt")
    (folder / "hard.txt").hardlink_to(folder / "a.txt")
    (folder / "manifest.csv").write_text("\n".join(["file,person,label,onset_s", *rows]), "utf-8")
    return manifest_records(folder / "manifest.csv")


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("a.txt,ana,maybe,", "line 2: the label must be event or control"),
        ("a.txt,ana,event,", "line 2: an event needs onset_s"),
        ("a.txt,ana,event,soon", "line 2: onset_s must be a number"),
        ("a.txt,,control,", "line 2: person is empty"),
        ("b.txt,ana,control,", "line 2: there is no file"),
    ],
)
def test_a_bad_row_is_named(tmp_path, row, cause):
    with pytest.raises(BeatwardError, match=cause):
        records_of(tmp_path, row)


@pytest.mark.parametrize("file", ["a.txt", "c.txt"])
@pytest.mark.parametrize("again", ["ana josé", "ANA JOSÉ", "Ana  Jose\u0301", "Ana\xa0José"])
def test_one_person_however_spelt_stays_in_one_fold(tmp_path, file, again):
    rows = "a.txt,Ana José,event,500", f"{file},{again},event,900", "d.txt,Ben,control,"
    found = records_of(tmp_path, *rows)
    fold_of = assign_folds(found, seed=0)
    first, second, other = (fold_of[record.person] for record in found)
    assert first == second != other


@pytest.mark.parametrize("again", ["a.txt", "./a.txt", "soft.txt", "hard.txt"])
def test_one_file_cannot_belong_to_two_people(tmp_path, again):
    with pytest.raises(BeatwardError, match=r"line 3: .* already listed on line 2"):
        records_of(tmp_path, "a.txt,ana,control,", f"{again},ben,control,")
