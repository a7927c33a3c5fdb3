"""Damages certificate files at random, and sees that `load` refuses each quickly or gives a bound that is true.

Run it from the project's root, on Linux: `python tests/kernel/fuzz.py COUNT [FIRST]`. Case number k is the same on
every run, so `fuzz.py 1 k` repeats it. Each file that shows a fault is kept, and its path is printed.
"""

import copy
import json
import math
import multiprocessing
import random
import re
import sys
import tempfile
import traceback
from collections import Counter, defaultdict
from fractions import Fraction
from pathlib import Path

import sos_barriers as sb
from sos_barriers.testing import assert_sound

FIXTURES = Path(__file__).parent / "fixtures"
SECONDS, BYTES = 4, 3 * 2**30
# At the default, a file may rightly ask for minutes of work.
MAX_SIZE = 2e7

WHOLE = [0, 1, 2, 3, -1, 7, 40, 99, 100, 199, 999, 2500, 10**5, 10**9, 2**63, 10**30, 10**400]
NUMBERS = ["0", "1", "-1", "1/2", "-1/3", "2", "1000", "999/1000", "1/1000", "-1000", "1/0", "1e5", "", "nan"]
NUMBERS += [f"{sign}{one}1{'0' * zeros}" for sign in ("", "-") for one in ("", "1/") for zeros in (9, 40, 400, 4000)]
FLOATS = [0.0, -0.0, 1.0, -1.0, 0.5, 1e-320, 1e308, math.inf, math.nan]
OTHERS = [None, True, False, 0, 1.5, "", "x", "1", [], {}, [[]], [None], {"all": []}, {"any": []}, "\ud800"]
_NUMBER = re.compile(r"-?\d{1,200}([./]\d{1,200})?")


def fixtures():
    return {path.stem: json.loads(path.read_text(encoding="utf-8")) for path in sorted(FIXTURES.rglob("*.json"))}


def places(node, route=()):
    """Each entry as (its route without positions, its container, its key)."""
    for key in list(node) if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else ():
        inner = (*route, key) if isinstance(key, str) else (*route, "#")
        yield inner, node, key
        if len(route) < 20:
            yield from places(node[key], inner)


class Fuzzer:
    def __init__(self, files):
        self.files, self.donors = files, defaultdict(list)
        for data in files.values():
            for route, node, key in places(data):
                self.donors[route].append(node[key])

    def case(self, number):
        """The name of a file, a damaged copy of it, and what was done."""
        rng = random.Random(number)
        name = rng.choice(sorted(self.files))
        data = copy.deepcopy(self.files[name])
        done = []
        # Version 3 has a list of proofs, and the others have a polynomial one's fields at the top.
        proof = data["proofs"][0] if "proofs" in data else data
        if "witnesses" in proof and "grid" not in data and rng.random() < 0.1:
            # With no witness to fail, only the reading of the sets stands between this claim and a proof.
            proof |= {"scalars": {}, "polynomials": [], "witnesses": []}
            proof["bound"] = data["bound"] = str(int(data["side"] == "lower"))
            done.append("claim certainty")
        done += [self.damage(data, rng) for _ in range(rng.choice([1, 1, 1, 2, 2, 3]))]
        return name, data, done

    def damage(self, data, rng):
        # A kind of place is drawn first, or nearly all damage would fall on the witnesses' coefficients.
        kinds = defaultdict(list)
        for route, node, key in places(data):
            kinds[route].append((node, key))
        route = rng.choice(sorted(kinds))
        node, key = rng.choice(kinds[route])
        value = node[key]
        action = rng.choice(["drop", "duplicate", "retype", "swap", "nest", "graft", "graft", *["change"] * 7])
        if action == "drop":
            del node[key]
        elif action == "duplicate" and isinstance(node, list):
            node[key:key] = copy.deepcopy([value] * rng.choice([1, 1, 30, 300]))
        elif action == "retype":
            node[key] = copy.deepcopy(rng.choice(OTHERS))
        elif action == "swap":
            other, place = rng.choice(kinds[route])
            node[key], other[place] = copy.deepcopy((other[place], value))
        elif action == "nest":
            node[key] = nested(value, rng)
        elif action == "change" and not isinstance(value, dict | list):
            node[key] = changed(value, rng, self.donors.get(route))
        elif route in self.donors:
            action, donor = "graft", copy.deepcopy(rng.choice(self.donors[route]))
            node[key] = donor | value if type(donor) is type(value) is dict and rng.random() < 0.5 else donor
        return f"{action} {'/'.join(route)}"


def changed(value, rng, others):
    if isinstance(value, bool):
        return not value
    if isinstance(value, int) or value is None:
        return rng.choice([*WHOLE, *((value + 1, value - 1, 2 * value) * 3 if value else ())])
    if isinstance(value, float):
        return rng.choice([*FLOATS, value / 2, value * 2, -value])
    if _NUMBER.fullmatch(value):
        factor = rng.choice([-1, 2, Fraction(1, 2), Fraction(11, 10), Fraction(9, 10), 1 + Fraction(1, 10**12)])
        return rng.choice([str(Fraction(value) * factor), rng.choice(NUMBERS)])
    words = value.split(" ")
    if all(map(_NUMBER.fullmatch, words)):
        words[rng.randrange(len(words))] = rng.choice(NUMBERS)
        return " ".join(words)
    return rng.choice(others or [value[1:]])


def nested(value, rng):
    wrap = rng.choice(
        [
            lambda inner: [inner],
            lambda inner: {rng.choice(["all", "any"]): [inner]},
            lambda inner: {"operator": rng.choice(["not", "always", "eventually"]), "of": [inner]},
            lambda inner: {"operator": "always", "of": [inner], "within": sorted(rng.choices(WHOLE, k=2))},
            lambda inner: {"law": "affine", "scale": rng.choice(NUMBERS), "shift": "0", "of": inner},
        ]
    )
    for _ in range(rng.choice([1, 1, 2, 4, 30, 60, 150])):
        value = wrap(value)
    return value


def outcome(path, original, loaded=lambda: None):
    """What became of a damaged file. A fault is an exception."""
    try:
        certificate = sb.load(path, max_size=MAX_SIZE)
    except sb.ProofError:
        return "refused"
    assert certificate.proven and 0 <= certificate.bound <= 1 and repr(certificate)
    loaded()
    try:
        assert_sound(certificate, runs=2000, steps=50, false_alarm=1e-9)
    except sb.ModelError:
        # It cannot be simulated. The bounds of the undamaged files are as tight as their barriers allow.
        if json.loads(path.read_text(encoding="utf-8"))["specification"] != original["specification"]:
            return "opened, and cannot be judged"
        gain = certificate.bound - float(Fraction(original["bound"]))
        assert certificate.bound in (0, 1) or (gain if certificate.side == "lower" else -gain) < 1e-6
    return "opened, and true"


def serve(pipe, files, path):
    import resource

    resource.setrlimit(resource.RLIMIT_AS, (BYTES, BYTES))
    while name := pipe.recv():
        opened = []
        try:
            pipe.send(outcome(path, files[name], lambda opened=opened: opened.append(pipe.send("opened"))))
        except Exception as error:
            judged = isinstance(error, AssertionError) or not opened
            where = "".join(traceback.format_exception(error, limit=-2))[-600:]
            pipe.send(f"FAULT {where}" if judged else "opened, and cannot be judged")


def answer(pipe):
    """The worker's verdict, and whether it is still of use."""
    silence = f"FAULT no answer within {SECONDS} s"
    try:
        while pipe.poll(SECONDS):
            if (verdict := pipe.recv()) != "opened":
                return verdict, True
            silence = "opened, and cannot be judged"
    except EOFError:
        return silence.replace(f"no answer within {SECONDS} s", "the process died"), False
    return silence, False


def main(count, first=0):
    folder = Path(tempfile.mkdtemp(prefix="fuzz-"))
    path, tally, worker = folder / "case.json", Counter(), None
    fuzzer, context = Fuzzer(fixtures()), multiprocessing.get_context("fork")
    for number in range(first, first + count):
        if worker is None:
            pipe, far = context.Pipe()
            worker = context.Process(target=serve, args=(far, fuzzer.files, path), daemon=True)
            worker.start()
            far.close()
        name, data, done = fuzzer.case(number)
        path.write_text(json.dumps(data), encoding="utf-8")
        pipe.send(name)
        verdict, alive = answer(pipe)
        if not alive:
            worker.kill()
            worker = worker.join()
        if verdict.startswith("FAULT"):
            print(f"{path.rename(folder / f'{number}.json')}: {name}, {', '.join(done)!r}\n{verdict}\n", flush=True)
        tally["faults" if verdict.startswith("FAULT") else verdict] += 1
    print(f"{count:,} files: {dict(tally)}")
    path.unlink(missing_ok=True)
    if not tally["faults"]:
        folder.rmdir()
    return tally["faults"]


if __name__ == "__main__":
    sys.exit(bool(main(*map(int, sys.argv[1:] or [1000]))))
