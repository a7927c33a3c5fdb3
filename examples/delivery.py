"""From a plant and a formula to a plotted policy: a robot collects a parcel, and delivers it round a wall."""

import sys

import matplotlib.pyplot as plt
import sympy as sp
from sympy.stats import Normal

import sos_barriers as sb

x, y, u, v = sp.symbols("x y u v")
steps = [x + u + Normal("a", 0, 0.25), y + v + Normal("b", 0, 0.25)]
robot = sb.System([x, y], steps, inputs={u: (-0.8, 0.8), v: (-0.8, 0.8)})
floor = sb.box({x: (-4, 4), y: (-3, 3)}) & ~sb.box({x: (-0.5, 0.5), y: (-3, 1)})
depot, door = sb.box({x: (2, 3), y: (-2, -1)}), sb.box({x: (-3, -2), y: (-2, -1)})
formula = sb.until(floor, depot & sb.until(floor, door))
task = sb.Temporal(robot, initial=sb.point({x: -3, y: 2}), formula=formula, horizon=22)

result = sb.synthesize(task, 0.5 if "--quick" in sys.argv else 0.95)
print(result)

figure, axes = plt.subplots(1, 2, figsize=(12, 5.5), layout="constrained")
for location, ax in enumerate(axes):
    result.lower_certificate.plot(ax, policy=u, location=location)
figure.savefig("delivery.png")
print("Wrote delivery.png")
