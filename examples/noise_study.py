"""The largest noise level at which a random walk is still proven to stay safe with probability 0.95.

A coarse sweep brackets the level, and a fine one narrows it down. Writes noise_study.csv.
"""

from problems import example_2

import sos_barriers as sb

THRESHOLD = 0.95


def largest_proven(thousandths):
    """A table over these standard deviations, and its last row that proves the threshold."""
    table = sb.sweep({k / 1000: example_2(sigma=k / 1000) for k in thousandths}, degree=8)
    print(table, end="\n\n")
    return table, [row for row in table if row.proven and row.bound >= THRESHOLD][-1]


_, coarse = largest_proven(range(60, 111, 10))
start = round(1000 * coarse.label)
table, best = largest_proven(range(start, start + 11, 2))
table.to_csv("noise_study.csv")
print(f"The largest standard deviation at which {THRESHOLD} is proven is {best.label}, to within 0.002.")
print(best.certificate)
# A bound that falls short disproves nothing, so show how much room the truth leaves.
print(sb.dynamic_programming(best.certificate.spec))
