import pytest

from hertzguard.models import InputError
from hertzguard.models.storage import staged_file, staged_folder


def contents(folder):
    return {str(path.relative_to(folder)): path.is_file() and path.read_text() for path in folder.rglob("*")}


def test_new_results_replace_old_ones_and_spare_other_files(tmp_path):
    for name in ("a.csv", "stale.png", "notes.txt"):
        (tmp_path / name).write_text("old")
    with staged_folder(tmp_path, outdated=("stale.*",)) as folder:
        (folder / "a.csv").write_text("new")
    assert contents(tmp_path) == {"a.csv": "new", "notes.txt": "old"}


def interrupted(stage):
    with stage as path:
        (path / "a.csv" if path.is_dir() else path).write_text("new")
        raise KeyboardInterrupt


@pytest.mark.parametrize("target", [".", "new/deeper"])
def test_an_interruption_leaves_everything_as_it_was(tmp_path, target):
    (tmp_path / "a.csv").write_text("old")
    for stage in (staged_folder(tmp_path / target), staged_file(tmp_path / target / "a.csv")):
        with pytest.raises(KeyboardInterrupt):
            interrupted(stage)
    assert contents(tmp_path) == {"a.csv": "old"}


def test_a_move_that_fails_puts_the_earlier_results_back(tmp_path):
    def write():
        with staged_folder(tmp_path) as folder:
            (folder / "a.csv").write_text("new")
            (folder / "b.csv").write_text("new")

    (tmp_path / "a.csv").write_text("old")
    (tmp_path / "b.csv").mkdir()
    with pytest.raises(OSError, match=r"b\.csv"):
        write()
    assert contents(tmp_path) == {"a.csv": "old", "b.csv": False}


def test_a_file_in_place_of_the_folder_is_explained(tmp_path):
    (tmp_path / "out").write_text("")
    with pytest.raises(InputError, match="cannot write there"), staged_folder(tmp_path / "out"):
        pass
