"""The package's shape: its layers, its public names, and what importing it does."""

import ast
import graphlib
import inspect
import pkgutil
import subprocess
import sys
from pathlib import Path

import sos_barriers as sb

PACKAGE = Path(sb.__file__).parent
# Each layer may import only those before it.
LAYERS = [
    *("_errors", "_kernel", "_model", "_estimates", "_saving", "_families", "_plots", "_results", "_solvers"),
    *("_polynomial", "_grid", "_linear", "_plugin", "_search", "_studies", "testing", "__main__"),
]
MODULES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
    if path != PACKAGE / "__init__.py"
}


def imports_of(name):
    """The package's own modules and the outside ones that a module imports, in functions and for types too."""
    path, own, outside = MODULES[name], set(), set()
    folder = path.relative_to(PACKAGE).parent.parts
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            outside |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom) and not node.level:
            outside.add(node.module)
        elif isinstance(node, ast.ImportFrom):
            source = ".".join([*folder[: len(folder) + 1 - node.level], *filter(None, [node.module])])
            own |= {full if (full := f"{source}.{alias.name}") in MODULES else source for alias in node.names}
    return own, outside


def layer(name):
    return name.partition(".")[0]


def test_imports_run_one_way():
    imports = {name: imports_of(name)[0] for name in MODULES}
    pairs = [(name, used) for name in imports for used in imports[name]]
    assert len(pairs) > 100
    assert not [(name, used) for name, used in pairs if LAYERS.index(layer(used)) > LAYERS.index(layer(name))]
    graphlib.TopologicalSorter(imports).prepare()  # Raises on a circle of files.


def test_the_kernel_imports_only_arithmetic():
    outside = {used for name in MODULES if layer(name) == "_kernel" for used in imports_of(name)[1]}
    libraries = {used for used in outside if layer(used) not in sys.stdlib_module_names}
    assert "flint" in libraries and libraries <= {"flint", "numpy", "numpy.typing", "numpy.lib.stride_tricks"}


def test_the_solvers_know_nothing_of_barriers():
    used = {layer(used) for name in MODULES if layer(name) == "_solvers" for used in imports_of(name)[0]}
    assert "_solvers" in used and used <= {"_errors", "_kernel", "_solvers"}


def test_the_estimates_share_no_code_with_what_they_check():
    used = {used for name in MODULES if layer(name) == "_estimates" for used in imports_of(name)[0]}
    kernel = {name.removeprefix("_kernel.") for name in used if layer(name) == "_kernel"}
    assert "_model.specs" in used
    assert {layer(name) for name in kernel} <= {"exact", "model", "distributions", "deadline"}
    assert not kernel & {"model.expectation", "model.terms", "exact.pieces", "exact.bounding", "exact.ranges"}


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
