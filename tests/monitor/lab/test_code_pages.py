import pytest

from monitor.lab.data.manifest import read_manifest


@pytest.mark.parametrize(
    ("encoding", "file", "label"),
    [
        ("gbk", "张三.txt", "心力衰竭"),
        ("gbk", "a.txt", "健康"),
        ("cp932", "表示.txt", "健康"),
        ("cp949", "김철수.txt", "건강"),
        ("cp1251", "Иван.txt", "здоров"),
        ("cp1252", "a.txt", "Hypertonie légère"),
        ("cp1252", "Müller.txt", "Größe"),
        ("utf-16", "张三.txt", "健康"),
    ],
)
def test_a_manifest_keeps_its_names_in_a_legacy_code_page(tmp_path, encoding, file, label):
    (tmp_path / file).touch()
    (path := tmp_path / "manifest.csv").write_text(f"file,label\n{file},{label}\n", encoding)
    (entry,) = read_manifest(path, ["label"])
    assert (entry.path.name, entry.text("label")) == (file, label)
