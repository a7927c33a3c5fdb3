"""Small files whose models would take minutes to analyse. Run it to see the CPU seconds in which each is refused."""

import itertools
import json
import tempfile
import time
from pathlib import Path

import sos_barriers as sb

FIXTURES = Path(__file__).parent / "fixtures" / "version_2"


def changed(name, **specification):
    data = json.loads((FIXTURES / f"{name}.json").read_text(encoding="utf-8"))
    data["specification"] |= specification
    return data


def monomial(**powers):
    return [["1", powers]]


def above(name, number, sign=1):
    return {">= 0": [[str(sign), {name: 1}], [str(-sign * number), {}]]}


def nested(kind, depth):
    names = ["x", *(f"t{k}" for k in range(depth, 0, -1))]
    inner = [[["3", {below: 1}], ["1", {"x": 2}]] for below in names]
    content = (lambda p: [p, [["-1", {"x": 1}]], [["1/7", {}]]]) if kind == "max" else lambda p: p
    return [{"name": name, kind: content(p)} for name, p in zip(names[1:], inner, strict=False)]


def many_groups(count):
    data = changed("groups")
    states = data["specification"]["states"]
    data["groups"] = [list(group) for group in itertools.islice(itertools.cycle(itertools.permutations(states)), count)]
    return data


def many_pieces(count):
    def side(k, sign):
        return {">= 0": [[str(sign), {"x": 1}], [str(k + 1), {"y": 2}], [f"1/{k + 2}", {"y": 1}], ["-1/3", {}]]}

    data = changed("sine") | {"witnesses": []}
    model = data["specification"]
    model["states"].append("y")
    model["dynamics"].append(monomial(y=1))
    model["safe"] = {"all": [{"any": [side(k, 1), side(k + 50, -1)]} for k in range(count)]}
    return data


def long_windows(count):
    def soon(k):
        return {
            "operator": "eventually",
            "of": [{"all": [above("x", k), above("x", k + 1, -1)]}],
            "within": [k, 90 + k],
        }

    formula = {"operator": "always", "of": [{"operator": "and", "of": [soon(k) for k in range(count)]}]}
    return changed("windows", formula=formula, horizon=10**6)


FILES = {
    "cos(x**99)": lambda: changed("sine", terms=[{"name": "t1", "cos": monomial(x=99)}]),
    "exp(x**40)": lambda: changed("sine", terms=[{"name": "t1", "exp": monomial(x=40)}]),
    "sin(x)**40": lambda: changed("sine", dynamics=[[["1", {"t1": 40}], ["1", {"w": 1}]]]),
    "nested sines": lambda: changed("sine", terms=nested("sin", 40)),
    "nested maxima": lambda: changed("sine", terms=nested("max", 60)),
    "thousands of groups": lambda: many_groups(5000),
    "a huge automaton": lambda: long_windows(40),
    "exponentially many pieces": lambda: many_pieces(30),
}

if __name__ == "__main__":
    for name, make in FILES.items():
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "file.json").write_text(json.dumps(make()), encoding="utf-8")
            start = time.process_time()
            try:
                sb.load(Path(folder, "file.json"))
            except sb.ProofError as error:
                print(f"{name}: {time.process_time() - start:.1f} s. {str(error)[-110:]}", flush=True)
