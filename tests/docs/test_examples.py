"""Every example in the manual, the READMEs and the docstrings runs."""

import doctest
import importlib
import os
import re
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *ROOT.glob("docs/**/*.md"), *ROOT.glob("plugins/*/README.md")]
EXAMPLE = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
FILE = re.compile(r'^```\w+ title="(.*?)"\n(.*?)^```', re.MULTILINE | re.DOTALL)


def with_text(paths, text):
    return [p.relative_to(ROOT).as_posix() for p in sorted(paths) if text in p.read_text("utf-8")]


@pytest.mark.parametrize("page", with_text(PAGES, "```python\n"))
def test_page(page, tmp_path, monkeypatch):
    code = "\n".join(EXAMPLE.findall((ROOT / page).read_text("utf-8")))
    needed = set(re.findall(r"^import (pyomo|jax|casadi|matplotlib|pandas)", code, re.MULTILINE))
    if page.startswith("plugins"):
        needed.add("cpsolve_" + page.split("/")[1].replace("-", "_"))
    if missing := [name for name in needed if find_spec(name) is None]:
        pytest.skip(f"needs {missing}")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    exec(compile(code, page, "exec"), {})
    for picture in re.findall(r"\]\((\w+\.png)\)", (ROOT / page).read_text("utf-8")):
        assert (tmp_path / picture).exists()


@pytest.mark.parametrize("source", with_text(ROOT.glob("cpsolve/**/*.py"), ">>>"))
def test_docstrings(source, monkeypatch):
    needed = {
        "plot.py": "matplotlib",
        "mcp.py": "casadi",
        "_mpec/problem.py": "casadi",
        "vi.py": "casadi",
        "gnep.py": "casadi",
        "result.py": "pandas",
        "_problems/contact.py": "h5py",
    }
    folders = {"/jax/": "jax", "/pyomo/": "pyomo"}
    for extra in [
        *(extra for end, extra in needed.items() if source.endswith(f"/{end}")),
        *(extra for part, extra in folders.items() if part in source),
    ]:
        pytest.importorskip(extra)
    monkeypatch.setenv("MPLBACKEND", "agg")
    name = source.removesuffix(".py").replace("/", ".").removesuffix(".__init__")
    failed, attempted = doctest.testmod(importlib.import_module(name))
    assert attempted and not failed


def test_the_tutorial_prints_what_it_shows():
    failed, attempted = doctest.testfile(str(ROOT / "docs/tutorial.md"), False, encoding="utf-8")
    assert attempted and not failed


def test_a_plugin_goes_from_an_empty_folder_to_a_solve_in_under_40_lines(tmp_path):
    files = dict(FILE.findall((ROOT / "docs/strategies.md").read_text("utf-8")))
    assert sum(text.count("\n") for text in files.values()) < 40
    use, folder, site = files.pop("use.py"), tmp_path / "plugin", tmp_path / "site"
    folder.mkdir()
    for name, text in files.items():
        (folder / name).write_text(text)
    subprocess.run([sys.executable, "-m", "pip", "install", "--target", site, folder], check=True)
    environment = {**os.environ, "PYTHONPATH": str(site)}
    subprocess.run([sys.executable, "-c", use], env=environment, cwd=tmp_path, check=True)
