"""Prints the public interface of whichever `sos_barriers` is on the path, as JSON.

Returned objects are reached as a user reaches them, so their classes may move or be renamed. Each table beside this
file is its output for one release, and is never written again. To add a release:

    PYTHONPATH=<a checkout of it> python tests/interface/describe.py > tests/interface/<its commit>.json
"""

import dataclasses
import inspect
import json
import re

import sympy as sp
from SumOfSquares import SOSProblem

import sos_barriers as sb
import sos_barriers.testing

# Their constructors take private types.
NO_CONSTRUCTOR = {"Certificate", "Barrier"}
OPERATORS = re.compile(r"__(call|len|iter|getitem|contains|bool|float|invert|r?and|r?or|r?rshift)__")


def signature(function):
    """The parameters as `inspect` prints them, with no annotations."""
    parameters = [p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values()]
    return re.sub(r"<class '[\w.]*\.(\w+)'>", r"\1", str(inspect.Signature(parameters)))


def members(thing):
    """The signature of each public method, and "attribute" for anything else."""
    found = {}
    for name in dir(thing):
        if name[0] != "_" or OPERATORS.fullmatch(name):
            static = inspect.getattr_static(thing, name)
            is_method = inspect.isfunction(static) or isinstance(static, classmethod | staticmethod)
            found[name] = signature(getattr(thing, name)) if is_method else "attribute"
    # `dataclasses.replace` and `asdict` go by these.
    fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
    return found | {field.name: "field" for field in fields if field.name[0] != "_"}


def examples():
    """An instance of each class that a user can hold."""
    x, u, w = sp.symbols("x u w")
    noise = {w: sb.Discrete([-0.5, 0.5])}
    system, sets = sb.System([x], [x / 2 + w], noise), {"initial": sb.point({x: 0}), "safe": sb.box({x: (-2, 2)})}
    spec, drafts = sb.Safety(system, **sets, horizon=2), []

    @sb.register_template("described")
    def described(t):
        drafts.append(t)
        raise sb.ModelError("The draft is all that is wanted.")

    try:
        sb.certify(spec, "described", degree=2)
    except sb.ModelError:
        assert drafts
    table = sb.sweep(spec, degree=[2], alpha=[1])
    found = {
        "Discrete": noise[w],
        "Moments": sb.Moments([0, 1]),
        "System": system,
        "Safety": spec,
        "ReachAvoid": sb.ReachAvoid(system, **sets, target=x >= 1, horizon=2),
        "Certificate": sb.certify(spec, degree=2, alpha=1),
        "Barrier": SOSProblem().add_barrier_constraint(spec, degree=2, alpha=1),
        "Verification": sb.verify(spec, 0.1),
        "simulate()": sb.simulate(spec, runs=10),
        "dynamic_programming()": sb.dynamic_programming(spec),
        "sweep()": table,
        "sweep()[0]": table[0],
        "a template's draft": drafts[0],
    }
    if hasattr(sb, "synthesize"):
        steered = dataclasses.replace(spec, system=sb.System([x], [x / 2 + u + w], noise, inputs={u: (-1, 1)}))
        synthesis, on_grid = sb.synthesize(steered, 0.1, degree=1), sb.certify_on_grid(steered, cells=10)
        found |= {
            "always()": sb.always(x >= 0),
            "Temporal": sb.Temporal(system, initial=sets["initial"], formula=sb.always(sets["safe"]), horizon=2),
            "synthesize()": synthesis,
            "a polynomial controller": synthesis.controller,
            "a grid's controller": on_grid.controller,
            "controller.start()": on_grid.controller.start(),
        }
    return found


def interface():
    table = {}
    for module in (sb, sos_barriers.testing):
        own = table[module.__name__] = {}
        for name in module.__all__:
            thing = getattr(module, name)
            if inspect.isclass(thing) and issubclass(thing, Exception):
                bases = [cls for cls in thing.__mro__[1:] if cls.__module__ == "builtins" or cls.__name__ in sb.__all__]
                table[name], own[name] = {f"is a {cls.__name__}": "base" for cls in bases}, "attribute"
            else:
                own[name] = "attribute" if name in NO_CONSTRUCTOR else signature(thing)
    table["SOSProblem"] = {"add_barrier_constraint": signature(SOSProblem().add_barrier_constraint)}
    found = examples()
    # Of these parts of a draft only what the manual names is public.
    for name, documented in (("stops", {"region", "value", "name", "initial"}), ("endings", {"region", "value"})):
        for part in getattr(found["a template's draft"], name, ())[:1]:
            table[f"a draft's {name}"] = dict.fromkeys(documented & set(dir(part)), "attribute")
    return table | {name: members(thing) for name, thing in found.items()}


if __name__ == "__main__":
    print(json.dumps(interface(), indent=1, sort_keys=True))
