"""The package's shape: its layers, its public names, and what importing it does."""

import ast
import inspect
import pkgutil
import subprocess
import sys
from pathlib import Path

import pytest

import sos_barriers as sb

PACKAGE = Path(sb.__file__).parent
BASE = {"_errors", "_writing"}
MAY_IMPORT = {
    "_model": BASE,
    "_templates": BASE | {"_model"},
    "_sos": BASE | {"_model", "_templates"},
    "_estimates": BASE | {"_model"},
    "_proof": BASE | {"_model", "_templates", "_sos"},
    "_entry": BASE | {"_model", "_templates", "_sos", "_proof", "_estimates"},
}


def imports_of(path):
    """The package's modules that a file imports as it loads. `.plot()` reaches the plots only when called."""
    folder = path.relative_to(PACKAGE).parent.parts
    nodes = [node for node in ast.parse(path.read_text(encoding="utf-8")).body if isinstance(node, ast.ImportFrom)]
    return {(*folder[: len(folder) + 1 - n.level], *(n.module or "").split(".")) for n in nodes if n.level}


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_run_one_way(layer):
    used = {module[0] for path in (PACKAGE / layer).rglob("*.py") for module in imports_of(path)}
    assert used and used <= MAY_IMPORT[layer] | {layer}


@pytest.mark.parametrize("name", ["checker", "proof", "encoding", "files", "certificate"])
def test_checking_and_loading_use_nothing_from_the_lowering_or_the_prover(name):
    modules = imports_of(PACKAGE / "_proof" / f"{name}.py")
    assert modules and not [m for m in modules if m[0] == "_sos" or m[-1] in ("prover", "squares")]


def test_the_estimates_share_no_code_with_what_they_check():
    used = {module[-1] for path in (PACKAGE / "_estimates").glob("*.py") for module in imports_of(path)}
    assert "specs" in used and not used & {"expectation", "pieces", "domain", "bounding", "ranges"}


def test_nothing_is_public_by_accident():
    assert [module.name for module in pkgutil.iter_modules(sb.__path__) if module.name[0] != "_"] == ["testing"]
    assert {name for name in vars(sb) if name[0] != "_"} - {"testing"} == set(sb.__all__)
    assert all(inspect.getdoc(getattr(sb, name)) for name in sb.__all__)


def test_importing_adds_one_method_and_loads_no_extras():
    script = """
import sys
from SumOfSquares import SOSProblem
before = dict(vars(SOSProblem))
import sos_barriers
print([name for name, value in vars(SOSProblem).items() if before.get(name) is not value])
print([name for name in ("hypothesis", "matplotlib", "pandas") if name in sys.modules])
"""
    output = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert output.split("\n")[:2] == ["['add_barrier_constraint']", "[]"]
