import ast
import os
import subprocess
import sys

import pytest
from gnuradio import jpotdce as blocks

import jpotdce
from support import ROOT

QT = {"PyQt5", "PyQt6", "PySide6", "pyqtgraph"}
# Each of the core's folders may use those before it, and files at its top level.
LAYERS = ["compiled", "model", "health", "inference", "pilots", "tracking", "results"]
LAYERS += ["calibration", "radio", "captures", "passive", "link", "recordings", "emulator", "study"]


def imports(folder):
    for file in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Import):
                yield from ((file, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield file, node.module


@pytest.mark.parametrize(
    ("folder", "forbidden"),
    [
        ("offline_core", {"gnuradio", "pmt", "jpotdce_apps", *QT}),
        ("python_blocks", {"jpotdce_apps", *QT}),
    ],
)
def test_imports_point_one_way(folder, forbidden):
    found = list(imports(folder))
    assert found and not [
        (file.name, name) for file, name in found if name.split(".")[0] in forbidden
    ]


def test_so_do_those_within_the_core():
    for rank, layer in enumerate(LAYERS):
        above = tuple(f"jpotdce.{name}." for name in LAYERS[rank + 1 :])
        found = imports(f"offline_core/jpotdce/{layer}")
        assert not [(f.name, n) for f, n in found if n.startswith(above)]


def test_what_is_public_is_a_promise_and_so_is_documented():
    api, blocks_page = ((ROOT / "docs" / name).read_text() for name in ("api.md", "blocks.md"))
    assert not [name for name in jpotdce.__all__ if f"`{name}" not in api]
    assert not [name for name in blocks.__all__ if f"`{name}" not in blocks_page]


def test_cmake_installs_a_command_that_finds_its_blocks(tmp_path):
    build, prefix = tmp_path / "build", tmp_path / "prefix"
    options = f"-DCMAKE_INSTALL_PREFIX={prefix}", f"-DPython3_EXECUTABLE={sys.executable}"
    subprocess.run(["cmake", "-S", ROOT / "gr-jpotdce", "-B", build, *options], check=True)
    subprocess.run(["cmake", "--install", build], check=True, stdout=subprocess.DEVNULL)
    command = [prefix / "bin" / "jpotdce", "grc", "emulated", "--compile", tmp_path]
    said = subprocess.check_output(command, text=True, env=os.environ | {"HOME": str(tmp_path)})
    assert f"{prefix}/share/gnuradio/grc/blocks" in said and f"{prefix}/share/jpotdce" in said
    assert "jpotdce.worker_link(" in (tmp_path / "emulated.py").read_text()
