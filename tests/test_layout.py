"""The shape of the package: its layers and its public surface."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import detwine
from detwine.cli.main import COMMANDS
from detwine.fitting.kinds.choices import KINDS

ROOT = Path(__file__).parents[1]
SOURCE = Path(detwine.__file__).parent
LAYERS = [
    *("core", "io", "prepare", "orbits", "model", "solvers", "search", "optimisers", "fitting", "errors", "outcome"),
    *("tools", "report", "workflows", "gui", "cli"),
]


def test_imports_run_one_way():
    upward = []
    for path in SOURCE.glob("*/**/*.py"):
        own = LAYERS.index(path.relative_to(SOURCE).parts[0])
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                for parts in ((prefix + alias.name).split(".") for alias in node.names):
                    # The package itself stands above everything but the app and the command line.
                    layer = parts[1] if parts[1:] and parts[1] in LAYERS else "gui"
                    if parts[0] == "detwine" and LAYERS.index(layer) > own:
                        upward.append(f"{path.name} imports {'.'.join(parts)}")
    assert upward == []


def test_the_name_of_a_kind_of_light_stays_in_its_own_file():
    """The settings, the stored formats and the front ends may know it too, and the simulator makes such light."""
    kinds, strays = {kind.name for kind in KINDS}, []
    for layer in ("model", "solvers", "search", "optimisers", "fitting", "errors", "outcome", "workflows"):
        for path in (SOURCE / layer).rglob("*.py"):
            tree = ast.parse(path.read_text(encoding="utf-8"))
            named = {node.value for node in ast.walk(tree) if isinstance(node, ast.Constant)} & kinds
            strays += [
                f"{path.name} names {name}" for name in named if (path.parent.name, path.stem) != ("kinds", name)
            ]
    assert len(kinds) > 5 and strays == []


def test_every_public_name_and_command_is_in_the_manual():
    api, readme = ((ROOT / name).read_text(encoding="utf-8") for name in ("docs/python.md", "README.md"))
    assert [name for name in detwine.__all__ if getattr(detwine, name) and f"`{name}" not in api] == []
    manual = readme + "".join(page.read_text(encoding="utf-8") for page in ROOT.glob("docs/*.md"))
    assert [name for name in COMMANDS if f"detwine {name}" not in manual] == []
    assert [page.name for page in ROOT.glob("docs/*.md") if f"docs/{page.name}" not in readme] == []


def test_editors_see_every_public_name():
    stub = ast.parse((SOURCE / "__init__.pyi").read_text(encoding="utf-8"))
    seen = {alias.asname: node.module for node in stub.body if isinstance(node, ast.ImportFrom) for alias in node.names}
    assert seen == {name: f"detwine.{home}" for name, home in detwine._HOMES.items()}


def test_every_warning_code_is_in_the_manual():
    source = "".join(path.read_text(encoding="utf-8") for path in SOURCE.rglob("*.py"))
    manual = "".join(page.read_text(encoding="utf-8") for page in ROOT.glob("docs/*.md"))
    codes = set(re.findall(r'Notice\(\s*"([a-z-]+)"', source))
    assert len(codes) > 15 and [code for code in codes if f"`{code}`" not in manual] == []


def test_help_imports_no_numerical_library():
    code = "import sys, detwine.cli.main; print([m for m in ('numpy', 'scipy', 'astropy') if m in sys.modules])"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.strip() == "[]"
