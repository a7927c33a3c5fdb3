"""The command `check`: it prints each file's model, claim and assumptions."""

from __future__ import annotations

import argparse
import io
import sys
from collections.abc import Sequence

from .._errors import BarrierError
from .._kernel.polynomial.templates.statement import MAX_SIZE
from .._model.sde import SDE
from .._model.specs import Specification, exact_model
from .._model.system import System
from .certificate import load


def main(arguments: Sequence[str]) -> int:
    """The exit status: 0 if every proof holds, 1 if one does not, and 2 for wrong arguments."""
    parser = argparse.ArgumentParser(prog="python -m sos_barriers")
    check = parser.add_subparsers(dest="command", required=True).add_parser(
        "check",
        help="check saved certificates",
        description="Prints each file's model, claim and assumptions. Exits with 0 only if every proof holds.",
    )
    check.add_argument("files", nargs="+", metavar="FILE")
    check.add_argument(
        "--max-size", type=float, default=MAX_SIZE, help="the limit on the work for one file (default: %(default)g)"
    )
    options = parser.parse_args(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):  # A pipe on Windows has no α or ×.
        sys.stdout.reconfigure(errors="backslashreplace")
    held = sum(_report(path, options.max_size) for path in options.files)
    print(f"{held} of {len(options.files)} certificate{'s' * (len(options.files) > 1)} proven.")
    return int(held < len(options.files))


def _report(path: str, max_size: float) -> bool:
    """Prints the verdict on one file, and returns whether its proof holds."""
    try:
        certificate = load(path, max_size=max_size)
        verdict, lines = "PROVEN", [*_model_lines(certificate.spec), *certificate._sentences()]
    except (BarrierError, OSError, MemoryError) as error:
        verdict, lines = "NOT PROVEN", [str(error) or "It takes more memory than there is."]
    print(f"{_printable(path)}: {verdict}", *(f"  {_printable(line)}" for line in lines), sep="\n", flush=True)
    return verdict == "PROVEN"


def _model_lines(spec: Specification) -> list[str]:
    system, dynamics = spec.system, exact_model(spec).dynamics
    chosen = {"Input": system.inputs, "Disturbance": system.disturbances, "Parameter": system.parameters}
    sets = {"Initial set": "initial", "Safe set": "safe", "Target": "target", "Formula": "formula"}
    return [
        *_equation_lines(system),
        *(f"Noise: {source.name} ~ {source.distribution!r}" for source in dynamics.sources),
        *(f"{role}: {name} in {_limits(limits)}" for role, some in chosen.items() for name, limits in some.items()),
        *(f"{label}: {value}" for label, name in sets.items() if (value := getattr(spec, name, None)) is not None),
    ]


def _equation_lines(system: System | SDE) -> list[str]:
    if isinstance(system, System):
        return [f"Step: {x}' = {f}" for x, f in zip(system.states, system.dynamics, strict=True)]
    lines = [
        " + ".join([f"Itô equation: d{x} = ({b})*dt", *(f"({entry})*dW{column + 1}" for column, entry in row)])
        for x, b, row in zip(system.states, *system._coefficients[:2], strict=True)
    ]
    return lines + [f"Jump: to {list(after)} at the rate {rate}" for rate, after in system.jumps]


def _limits(limits: tuple[object, object] | set[object]) -> str:
    return f"{{{', '.join(sorted(map(str, limits)))}}}" if isinstance(limits, set) else f"[{limits[0]}, {limits[1]}]"


def _printable(text: str) -> str:
    """A stranger's names and sentences cannot start a line of their own, or steer the terminal."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)
