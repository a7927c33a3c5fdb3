"""Every public name and signature of every release keeps working, and nothing becomes public by accident."""

import ast
import json
import subprocess
import sys
from pathlib import Path

import pytest

import sos_barriers as sb

HERE = Path(__file__).parent
RELEASES = {path.stem: json.loads(path.read_text(encoding="utf-8")) for path in sorted(HERE.glob("*.json"))}
# Public since the last release, on purpose. A helper's name starts with an underscore instead.
DELIBERATE = {
    "sos_barriers": {"SDE", "certify_linear", "distribution", "largest", "polytope"},
    "Barrier": {"expression", "mean"},
    "Certificate": {"region"},
    "a template's draft": {"generator", "switched", "switches", "unbounded"},
    "System": {"from_matrices", "parameters"},
    "simulate()": {"step_error", "times"},
    "Verification": {"interrupted"},
    "synthesize()": {"interrupted"},
    "sweep()[0]": {"method"},
}


@pytest.fixture(scope="module")
def today():
    # In a process of its own, since it registers a template.
    return json.loads(subprocess.check_output([sys.executable, HERE / "describe.py"], text=True))


def parameters(signature):
    """Those that can be given by position, those that can be given by name, the defaults, and `*` and `**`."""
    given = ast.parse(f"def f{signature}: pass").body[0].args
    positional = [p.arg for p in (*given.posonlyargs, *given.args)]
    keywords = [p.arg for p in given.kwonlyargs]
    pairs = [*zip(positional[::-1], given.defaults[::-1], strict=False), *zip(keywords, given.kw_defaults, strict=True)]
    defaults = {name: ast.unparse(value) for name, value in pairs if value}
    stars = {star for star, has in (("*", given.vararg), ("**", given.kwarg)) if has}
    return positional, {*keywords, *(p.arg for p in given.args)}, defaults, stars


def still_works(old, new):
    """Whether every use of the old description is a use of the new one."""
    if new is None or "(" not in old or "(" not in new:
        return old == new or (old, new) == ("attribute", "field")
    (order, names, defaults, stars), (new_order, new_names, new_defaults, new_stars) = parameters(old), parameters(new)
    added = {*new_order, *new_names} - {*order, *names}
    kept = new_order[: len(order)] == order and names <= new_names and stars <= new_stars
    return kept and defaults.items() <= new_defaults.items() and added <= new_defaults.keys()


@pytest.mark.parametrize("release", RELEASES)
def test_all_that_was_released_still_works(release, today):
    pairs = {(owner, name): old for owner, names in RELEASES[release].items() for name, old in names.items()}
    assert len(pairs) > 150
    now = {(owner, name): today.get(owner, {}).get(name) for owner, name in pairs}
    assert not {key: (old, now[key]) for key, old in pairs.items() if not still_works(old, now[key])}


def test_whatever_else_is_public_is_deliberate(today):
    released = {(owner, name) for table in RELEASES.values() for owner in table for name in table[owner]}
    new = {(owner, name) for owner in today for name in today[owner]} - released
    assert not {(owner, name) for owner, name in new if name not in DELIBERATE.get(owner, ())}


@pytest.mark.parametrize(
    ("new", "works"),
    [
        ("(a, b=1, d=0, *, c=2, e=3, **more)", True),
        ("(a=0, b=1, c=2, **options)", True),
        ("(a, d=0, b=1, *, c=2, **options)", False),
        ("(a, *, b=1, c=2, **options)", False),
        ("(a, b=5, *, c=2, **options)", False),
        ("(a, b=1, *, c, **options)", False),
        ("(a, b=1, *, c=2, d, **options)", False),
        ("(a, /, b=1, *, c=2, **options)", False),
        ("(a, b=1, *, c=2)", False),
        ("attribute", False),
        (None, False),
    ],
)
def test_what_counts_as_a_break(new, works):
    assert still_works("(a, b=1, *, c=2, **options)", new) == works


def test_moments_take_further_assumptions():
    known = sb.Moments([1 / 3, 1 / 7])
    noted = known.noting(["It is a guess."])
    assert isinstance(noted, sb.Moments) and set(noted.assumptions) - set(known.assumptions) == {"It is a guess."}
    assert (noted.moment((2,)), noted.error((2,))) == (known.moment((2,)), known.error((2,)))
    assert len(noted.assumptions) == len(known.assumptions) + 1
