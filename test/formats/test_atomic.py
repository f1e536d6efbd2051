import json

import pytest

from localization_nodes.errors import LocalizationError
from localization_nodes.formats.atomic import atomic_path, write_file, write_json


def test_folders_are_made_and_nothing_else_is_left(tmp_path):
    write_json(tmp_path / "new" / "a.json", {"place": "Zürich"})
    (file,) = (tmp_path / "new").iterdir()
    assert json.loads(file.read_bytes()) == {"place": "Zürich"}


def test_an_interrupted_write_keeps_the_old_file(tmp_path):
    write_file(tmp_path / "a.txt", "old")
    with pytest.raises(KeyboardInterrupt), atomic_path(tmp_path / "a.txt") as partial:
        partial.write_text("half")
        raise KeyboardInterrupt
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_json_never_holds_nan(tmp_path):
    with pytest.raises(ValueError, match="JSON"):
        write_json(tmp_path / "a.json", [float("nan")])
    assert not list(tmp_path.iterdir())


def test_an_impossible_place_is_named(tmp_path):
    write_file(tmp_path / "file", b"")
    with pytest.raises(LocalizationError, match=r"a\.txt: cannot be written"):
        write_file(tmp_path / "file" / "a.txt", "text")
