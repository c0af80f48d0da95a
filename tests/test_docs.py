"""The docs' examples run, page by page and top to bottom, and their links lead somewhere."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests import support

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
# Commands for a cluster, a scheduler or the checkout itself, which other checks cover.
ELSEWHERE = re.compile(
    r"^\s*(make|git|cd|pip|docker|kubectl|airflow|gcloud|export|python3 deploy)\b", re.M
)
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.M | re.S)


def examples(page):
    blocks = BLOCK.findall(page.read_text())
    return [(kind, code) for kind, code in blocks if kind == "python" or not ELSEWHERE.search(code)]


@pytest.fixture(scope="module")
def sample(tmp_path_factory):
    """The files that the examples speak of."""
    made = tmp_path_factory.mktemp("sample")
    assert support.run("sample", made) == 0
    flags = ("--k", 8, "--epsilon", 4, "--bounds", made / "bounds.json", "--output", made / "out")
    assert support.run("fit", made / "visits.parquet", *flags) == 0
    return made


@pytest.fixture
def folder(sample, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(sample, tmp_path / "examples"))
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")


def run_shell(code):
    lines = code.replace("\\\n", " ").strip().splitlines()
    if all(line.startswith("ldp-kmeans ") and not set("|>;") & set(line) for line in lines):
        for line in lines:  # in this process, which saves loading Beam again
            assert support.run(*shlex.split(line, comments=True)[1:]) == 0, line
    else:
        subprocess.run(["bash", "-e", "-c", code], check=True, timeout=240)


@pytest.mark.parametrize("page", [*filter(examples, PAGES)], ids=lambda page: page.name)
def test_examples_run(folder, page):
    names = {"__name__": "example"}
    for kind, code in examples(page):
        if kind == "python":
            exec(compile(code, page.name, "exec"), names)
        else:
            run_shell(code)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CHANGELOG.md"], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"^```.*?^```|`[^`\n]*`|^    .*?$", "", page.read_text(), flags=re.M | re.S)
    for link in re.findall(r"\]\((?!http)([^)\s]+)\)", prose):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"({page.relative_to(ROOT)})" not in readme] == []
