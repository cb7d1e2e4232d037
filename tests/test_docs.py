import re
import subprocess
import sys
from pathlib import Path

import pytest

from hertzguard.models import Case, build_grid, load_case
from hertzguard.models.schema.diagnosis import _keys, _sections

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]


def text(page):
    return page.read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", text(ROOT / page), re.DOTALL)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_to_a_file_and_a_heading(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text(page)):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", text(path), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", line).lower().replace(" ", "-") for line in headings]


def test_the_generated_reference_is_current(tmp_path):
    subprocess.run([sys.executable, ROOT / "docs/generate", tmp_path], check=True)
    pages = sorted(tmp_path.iterdir())
    assert len(pages) == 4
    stale = [page.name for page in pages if text(page) != text(ROOT / "docs/reference" / page.name)]
    assert not stale, "run: python docs/generate"


def test_every_key_of_a_case_is_in_the_manual():
    words, waiting, missing = set(re.findall(r"\w+", " ".join(map(text, PAGES)))), [Case], set()
    while waiting:
        for key, field in _keys([waiting.pop()]).items():
            missing |= {key} - words
            waiting += _sections(field.annotation)
    assert not missing, " ".join(sorted(missing))


def test_no_page_sends_pip_to_look_for_us_in_an_index():
    assert not [
        page.name for page in PAGES if re.search(r"pip install [^\n`&]*hertzguard(?![-/.])", text(page))
    ]


@pytest.mark.slow
def test_the_how_to_for_a_device_works_as_it_is_written(tmp_path):
    device, test = blocks("docs/how-to/add-a-device.md", "python")[:2]
    (tmp_path / "two_lags.py").write_text(device, encoding="utf-8")
    (tmp_path / "test_two_lags.py").write_text(test, encoding="utf-8")
    subprocess.run([sys.executable, "-m", "pytest", "-q", "test_two_lags.py"], check=True, cwd=tmp_path)


def test_the_readmes_python_runs():
    names = {}
    exec(blocks("README.md", "python")[0], names)
    assert names["result"].passed


def test_the_manuals_first_case_builds(tmp_path):
    example = blocks("docs/reference/cases.md", "toml")[0]
    (tmp_path / "case.toml").write_text(example)
    assert build_grid(load_case(tmp_path / "case.toml")).names == ("diesel", "battery")


def test_ci_runs_the_readmes_test_command():
    assert re.search(r"^.*bin/pytest.*$", text(ROOT / "README.md"), re.MULTILINE)[0] in text(ROOT / ".ci/run")
