"""Tables I and II of Chen, Li and Yin as a figure: three templates against α. Writes alpha_study.png."""

import matplotlib.pyplot as plt
import numpy as np
from problems import example_1, example_2

import sos_barriers as sb

studies = [
    ("Table I: Example 1, degree 6", example_1(), 6, np.linspace(0.99, 1.01, 11)),
    ("Table II: Example 2, degree 4", example_2(), 4, np.linspace(0.9, 1.1, 11)),
]
figure, axes = plt.subplots(1, 2, figsize=(10, 4.4), layout="constrained")
for ax, (title, spec, degree, alphas) in zip(axes, studies, strict=True):
    # msbc needs α ≥ 1 and ssbc needs α ≤ 1. Their other cases fail, and are left out of the figure.
    table = sb.sweep(spec, template=["dsbc", "msbc", "ssbc"], degree=degree, alpha=alphas)
    table.plot(ax=ax)
    ax.set(title=title, ylabel="lower bound on staying safe")
    flipped = ax.secondary_yaxis("right", functions=(lambda p: 1 - p, lambda p: 1 - p))
    flipped.set_ylabel("upper bound on leaving, as in the paper")
    best = max((row for row in table if row.proven), key=lambda row: row.bound)
    print(f"{title}. {best.certificate}")
figure.savefig("alpha_study.png", dpi=150)
print("Wrote alpha_study.png.")
