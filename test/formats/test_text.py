import pytest

from localization_nodes.errors import InputError
from localization_nodes.formats.text import MAX_LINE_LENGTH, read_lines


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]
)
def test_text_as_any_editor_saves_it(tmp_path, encoding, ending):
    (tmp_path / "a.txt").write_bytes(ending.join(["Zürich 47°", "", "last"]).encode(encoding))
    assert list(read_lines(tmp_path / "a.txt")) == [(1, "Zürich 47°"), (2, ""), (3, "last")]


def test_cut_off_utf16_keeps_its_whole_lines(tmp_path):
    (tmp_path / "a.txt").write_bytes("one\ntwo".encode("utf-16")[:-1])
    assert next(read_lines(tmp_path / "a.txt")) == (1, "one")


def test_an_endless_line_is_refused(tmp_path):
    (tmp_path / "a.txt").write_text("ok\n" + "x" * (MAX_LINE_LENGTH + 1))
    with pytest.raises(InputError, match="line 2: longer than"):
        list(read_lines(tmp_path / "a.txt"))


@pytest.mark.parametrize("name", ["absent", "."])
def test_what_cannot_be_read(tmp_path, name):
    with pytest.raises(InputError, match="cannot be read"):
        list(read_lines(tmp_path / name))
