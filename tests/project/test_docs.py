"""The manual's examples run, and its links lead somewhere."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from support import FIXTURES, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# Blocks fenced as `sh` install, open windows or take long. Those fenced as `bash` run here.
RUNNERS = {"python": [sys.executable, "-c"], "bash": ["bash", "-ec"]}


def examples(page):
    return re.findall(
        r"^```(python|bash|toml)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL
    )


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_a_pages_examples_run_in_order(page, tmp_path):
    shutil.copytree(ROOT / "flowgraphs", tmp_path / "flowgraphs")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for language, code in examples(page):
        if language == "toml":
            (tmp_path / "scene.toml").write_text(code)
            continue
        command = [*RUNNERS[language], code]
        done = subprocess.run(
            command, cwd=tmp_path, env=os.environ | {"PATH": path}, capture_output=True
        )
        assert done.returncode == 0, f"{code}\n{done.stderr.decode()}"
    for plot in re.findall(r"images/(example_\w+\.png)", page.read_text()):
        assert (tmp_path / plot).stat().st_size > 10_000


def sections(page):
    headings = re.findall(r"^#+ (.*)", page.read_text().lower(), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]


def test_links_resolve_and_the_readme_lists_every_page():
    for page in PAGES:
        for link, section in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)", page.read_text()):
            target = page.parent / link if link else page
            assert target.exists(), f"{page.name}: {link}"
            assert not section or section in sections(target), f"{page.name}: {link}#{section}"
    assert all(f"(docs/{page.name})" in PAGES[0].read_text() for page in PAGES[1:])


def test_the_sigmf_extension_defines_every_key_that_recordings_hold():
    held = "".join(file.read_text() for file in FIXTURES.rglob("*.sigmf-meta"))
    keys = set(re.findall(r'"jpotdce:(\w+)"', held))
    definition = (ROOT / "docs" / "jpotdce.sigmf-ext.md").read_text()
    assert len(keys) > 12 and not [key for key in keys if f"`{key}`" not in definition]


def test_the_methods_equations_lead_to_functions_that_exist():
    folder = ROOT / "offline_core" / "jpotdce" / "inference" / "narrowband"
    named = re.findall(r"`([\w./]+\.py):(\w+)`", (ROOT / "docs" / "method.md").read_text())
    assert len(named) > 12
    assert not [name for file, name in named if f"def {name}(" not in (folder / file).read_text()]


def test_the_architecture_names_files_and_folders_that_exist():
    roots = ROOT, ROOT / "offline_core" / "jpotdce", ROOT / "python_blocks" / "gnuradio" / "jpotdce"
    named = re.findall(r"`([\w./-]+(?:\.py|/))`", (ROOT / "docs" / "architecture.md").read_text())
    assert len(named) > 40
    assert not [path for path in named if not any((root / path).exists() for root in roots)]
