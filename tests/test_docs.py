import re
from pathlib import Path

import pytest

from hertzguard.models import Case, build_grid, load_case
from hertzguard.models.schema.diagnosis import _keys, _sections

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def text(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_to_a_file_and_a_heading(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text(page)):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", text(path), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", line).lower().replace(" ", "-") for line in headings]


def test_every_key_of_a_case_is_in_the_manual():
    words, waiting, missing = set(re.findall(r"\w+", " ".join(map(text, PAGES)))), [Case], set()
    while waiting:
        for key, field in _keys([waiting.pop()]).items():
            missing |= {key} - words
            waiting += _sections(field.annotation)
    assert not missing, " ".join(sorted(missing))


def test_the_manuals_first_case_builds(tmp_path):
    example = re.search(r"```toml\n(.*?)```", text(ROOT / "docs/reference/cases.md"), re.DOTALL)[1]
    (tmp_path / "case.toml").write_text(example)
    assert build_grid(load_case(tmp_path / "case.toml")).names == ("diesel", "battery")


def test_ci_runs_the_readmes_test_command():
    assert re.search(r"^.*bin/pytest.*$", text(ROOT / "README.md"), re.MULTILINE)[0] in text(ROOT / ".ci/run")
