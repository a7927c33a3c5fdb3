"""The expectation operator: noise is removed from a polynomial by putting in its moments."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import sympy as sp
from sympy.stats.rv import RandomSymbol

from .._errors import ModelError
from .._kernel.model.expectation import Source, average
from .expressions import as_expression, read_polynomial, to_sympy
from .noise import Discrete, as_distribution
from .numbers import without_floats
from .substitution import substituted

# A plain symbol for each component of a source of noise, and their distribution.
_Noise = tuple[tuple[sp.Symbol, ...], Any]


def read_noise(
    expressions: Sequence[sp.Expr], noise: Mapping[Any, Any] | None
) -> tuple[list[sp.Expr], tuple[Source, ...], tuple[sp.Symbol, ...]]:
    """The expressions with plain symbols in place of random variables, the sources that they use, and their symbols."""
    sources = _declared_sources({} if noise is None else noise)
    plain: dict[sp.Expr, sp.Expr] = {}
    variables = sorted({rv for expr in expressions for rv in expr.atoms(RandomSymbol)}, key=str)
    written = set().union(*(expr.free_symbols for expr in expressions))
    names = Counter(map(str, variables))
    distributions = [
        without_floats(distribution) for distribution in (noise or {}).values() if isinstance(distribution, sp.Basic)
    ]
    as_distributions = {rv for distribution in distributions for rv in distribution.atoms(RandomSymbol)}
    declared = {symbol: distribution for symbols, distribution in sources for symbol in symbols}
    indexed = sorted({part for expr in expressions for part in expr.atoms(sp.Indexed)}, key=str)
    for rv in variables:
        if names[str(rv)] > 1:
            raise ModelError(f"Two different random variables are named {rv}. Give each a name of its own.")
        if rv in as_distributions:
            raise ModelError(
                f"The random variable {rv} is used directly and also as a law in noise, so it is unclear whether "
                "those are one variable or two. Use the symbol throughout, or a second random variable."
            )
        distribution = as_distribution(rv, f"The noise {rv}")
        if declared.get(rv.symbol, distribution) != distribution and rv.symbol not in written:
            raise ModelError(
                f"noise gives a law to the symbol {rv}, but the random variable {rv} has its own, and is what is "
                "used. Write the plain symbol, or drop that entry."
            )
        parts = [part for part in indexed if part.base == rv]
        if distribution.dimension == 1:
            symbols = (sp.Dummy(str(rv)),)
            plain[rv] = symbols[0]
        else:
            symbols = tuple(sp.Dummy(f"{rv}[{k}]") for k in range(distribution.dimension))
        for part in parts:
            if part.indices not in [(k,) for k in range(distribution.dimension)]:
                raise ModelError(f"The noise {rv} has no component {part}. Count from 0 to {len(symbols) - 1}.")
            plain[part] = symbols[int(part.indices[0])]
        sources.append((symbols, distribution))
    expressions = [substituted(expr, plain) for expr in expressions]
    for rv in {rv for expr in expressions for rv in expr.atoms(RandomSymbol)}:
        raise ModelError(f"The noise {rv} is a vector. Use its components, such as {rv}[0].")
    used = set().union(*(expr.free_symbols for expr in expressions))
    sources = [(symbols, distribution) for symbols, distribution in sources if not used.isdisjoint(symbols)]
    exact = tuple(Source(tuple(w.name for w in symbols), distribution) for symbols, distribution in sources)
    return expressions, exact, tuple(w for symbols, _ in sources for w in symbols)


def _declared_sources(noise: Mapping[Any, Any]) -> list[_Noise]:
    if not isinstance(noise, Mapping):
        raise ModelError(f"noise must be a dictionary from symbols to laws, such as {{w: law}}, not {noise!r}.")
    sources: list[_Noise] = []
    taken: set[sp.Symbol] = set()
    for key, value in noise.items():
        symbols = tuple(key) if isinstance(key, tuple | sp.Tuple | sp.ImmutableMatrix) else (key,)
        if not symbols or not all(isinstance(symbol, sp.Symbol) for symbol in symbols):
            raise ModelError(f"A key of noise must be a plain SymPy symbol or a tuple of them, not {key!r}.")
        if len(set(symbols) - taken) != len(symbols):
            raise ModelError(f"A symbol of {key} is declared as noise twice. Give each symbol one law.")
        taken.update(symbols)
        distribution = as_distribution(value, f"The noise {key}")
        if distribution.dimension != len(symbols):
            raise ModelError(
                f"The noise {key} has {len(symbols)} symbols, but its law has {distribution.dimension} components. "
                "Give one symbol a component, and a separate entry for each independent variable."
            )
        names = [symbol.name for symbol in symbols]
        if isinstance(distribution, Discrete) and any(
            a != b and a in names for a, b in zip(distribution.labels, names, strict=False)
        ):
            raise ModelError(
                f"The noise {key} has the columns {distribution.labels}. Put them in the order of the symbols."
            )
        sources.append((symbols, distribution))
    return sources


def expectation(expr: sp.Expr, noise: Mapping[Any, Any] | None = None) -> sp.Expr:
    """The exact expectation of an expression that is polynomial in its noise. Other symbols pass through.

    Noise is any `sympy.stats` variable in the expression, and any symbol that `noise` maps to a law.

    >>> from sympy.stats import Uniform
    >>> a, w = sp.Symbol("a"), Uniform("w", 0, 1)
    >>> expectation((a + w) ** 2)
    a**2 + a + 1/3
    """
    if isinstance(expr, sp.MatrixBase):
        return expr.applyfunc(lambda entry: expectation(entry, noise))
    (plain,), sources, symbols = read_noise([as_expression(expr, "The expression")], noise)
    return expect_symbolically(plain, sources, symbols)


def expect_symbolically(expr: sp.Expr, sources: Sequence[Source], random: Sequence[sp.Symbol]) -> sp.Expr:
    """The mean over the sources, whose components have the symbols `random`."""
    others = list(dict.fromkeys(_opaque_parts(expr, set(random))))
    generators = [*others, *random] or [sp.Dummy()]
    return to_sympy(average(read_polynomial(expr, generators, "The expression"), sources), generators)


def _opaque_parts(expr: sp.Expr, random: set[sp.Symbol]) -> list[sp.Expr]:
    """The factors with no noise in them, irrational constants among them, which stay as they are."""
    if expr.is_Add or expr.is_Mul or (expr.is_Pow and expr.exp.is_Integer and expr.exp >= 0):
        return [part for arg in expr.args for part in _opaque_parts(arg, random)]
    return [] if expr.is_Rational or expr.free_symbols & random else [expr]
