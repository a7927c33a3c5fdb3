"""Prints the lowest version that pyproject.toml allows of each package that a user may need, as pins for pip."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text(encoding="utf-8"))["project"]
extras = project["optional-dependencies"]
for requirement in (*project["dependencies"], *extras["plot"], *extras["pandas"]):
    found = re.match(r"([\w.-]+)>=([\w.]+)", requirement)
    if not found:
        raise SystemExit(f"{requirement} needs a lowest version, written first, as name>=version.")
    print(f"{found[1]}=={found[2]}")
