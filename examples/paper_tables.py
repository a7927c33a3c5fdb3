"""Tables I to IV of Chen, Li and Yin, each value beside the paper's. Every bound of ours is proven."""

from dataclasses import dataclass

from problems import example_1, example_1_reach, example_2

import sos_barriers as sb

ALPHAS_1 = [0.99, 0.992, 0.994, 0.996, 0.998, 1, 1.002, 1.004, 1.006, 1.008, 1.01]
ALPHAS_2 = [0.9, 0.92, 0.94, 0.96, 0.98, 1, 1.02, 1.04, 1.06, 1.08, 1.1]

# The values that the paper prints. msbc takes the last six values of alpha, and ssbc the first six.
TABLE_1 = {
    "dsbc": [0.9681, 0.8759, 0.793, 0.7178, 0.65, 0.5896, 0.5891, 0.5895, 0.59, 0.5906, 0.5915],
    "msbc": [0.5903, 0.6225, 0.6565, 0.6881, 0.7167, 0.7428],
    "ssbc": [0.9681, 0.8759, 0.793, 0.7177, 0.65, 0.5907],
}
TABLE_2 = {
    "dsbc": [0.249, 0.2176, 0.1984, 0.19, 0.1929, 0.21, 0.5, 0.69, 0.8129, 0.8936, 0.9465],
    "msbc": [0.21, 0.5, 0.69, 0.8129, 0.8936, 0.9465],
    "ssbc": [0.2491, 0.2176, 0.1984, 0.19, 0.1929, 0.21],
}
TABLE_3 = {
    "Example 1": [0.01, 0.008, 0.006, 0.004, 0.002, 8e-6, -0.002, -0.004, -0.006, -0.008, -0.01],
    "Example 2": [0.1031, 0.0837, 0.0644, 0.0456, 0.0273, 0.01, 0.0102, 0.0104, 0.0106, 0.0108, 0.011],
}
TABLE_4 = {
    "rabc": [0.2027, 0.3689, 0.3995, 0.4136, 0.4953, 0.5547, 0.6080],
    "switched-rabc": [0.1591, 0.2824, 0.3453, 0.3669, 0.4606, 0.5218, 0.5732],
}


@dataclass
class Entry:
    row: str
    column: float
    ours: float
    paper: float
    certificate: sb.Certificate


def risk_table(spec, degree, alphas, printed):
    entries = []
    for template, values in printed.items():
        columns = alphas[-len(values) :] if template == "msbc" else alphas[: len(values)]
        for alpha, value in zip(columns, values, strict=True):
            certificate = sb.certify(spec, template, degree=degree, alpha=alpha)
            entries.append(Entry(template, alpha, 1 - certificate.bound, value, certificate))
    return entries


def gamma_table(*risk_tables):
    return [
        Entry(name, entry.column, entry.certificate.gamma, value, entry.certificate)
        for (name, values), entries in zip(TABLE_3.items(), risk_tables, strict=True)
        for entry, value in zip((e for e in entries if e.row == "dsbc"), values, strict=True)
    ]


def reach_table():
    spec, entries = example_1_reach(), []
    for template, values in TABLE_4.items():
        for degree, value in zip(range(2, 16, 2), values, strict=True):
            certificate = sb.certify(spec, template, degree=degree, alpha=1.06)
            entries.append(Entry(template, degree, certificate.bound, value, certificate))
    return entries


def tables():
    first, second = risk_table(example_1(), 6, ALPHAS_1, TABLE_1), risk_table(example_2(), 4, ALPHAS_2, TABLE_2)
    return first, second, gamma_table(first, second), reach_table()


TITLES = [
    ("Table I: risk in Example 1 at degree 6. Lower is better.", "alpha"),
    ("Table II: risk in Example 2 at degree 4. Lower is better.", "alpha"),
    ("Table III: gamma of the dsbc certificates above.", "alpha"),
    ("Table IV: reach-avoid probability in Example 1 at alpha = 1.06. Higher is better.", "degree"),
]

if __name__ == "__main__":
    for (title, column), entries in zip(TITLES, tables(), strict=True):
        print(f"\n{title}\n{'':<14}{column:>7}{'ours':>10}{'paper':>10}{'difference':>12}")
        for e in entries:
            print(f"{e.row:<14}{e.column:>7}{e.ours:>10.5f}{e.paper:>10.4f}{e.ours - e.paper:>+12.5f}")
