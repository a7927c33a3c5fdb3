"""The kernel checks every saved file with no other part of the package, and with neither SymPy nor SciPy."""

import json
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import pytest

import sos_barriers as sb

FIXTURES = sorted(Path(__file__).with_name("fixtures").rglob("*.json"))
SCRIPT = """
import json, sys, types
sys.modules.update(sympy=None, scipy=None)
sys.modules["sos_barriers"] = package = types.ModuleType("sos_barriers")
package.__path__ = [sys.argv[1]]
from sos_barriers._errors import ProofError
from sos_barriers._kernel.files import check_file

def bound(path):
    try:
        return check_file(path, 1e9).bound
    except ProofError:
        return None

bounds = [bound(path) for path in sys.argv[2:]]
print(json.dumps([bounds, sorted({name.split(".")[1] for name in sys.modules if name.startswith("sos_barriers.")})]))
"""


def test_the_kernel_checks_every_fixture_alone():
    command = [sys.executable, "-c", SCRIPT, Path(sb.__file__).parent, *FIXTURES]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    bounds, layers = json.loads(done.stdout)
    assert layers == ["_errors", "_kernel"] and sum(bound is not None for bound in bounds) > 20
    for path, bound in zip(FIXTURES, bounds, strict=True):
        if bound is None:  # Kept as an example of a false bound.
            with pytest.raises(sb.ProofError):
                sb.load(path)
        else:
            assert bound == pytest.approx(float(Fraction(json.loads(path.read_bytes())["bound"]))), path
