"""Moving polynomials between rings, where a mixed-up variable would change the model in silence."""

from hypothesis import given, settings
from hypothesis import strategies as st

from sos_barriers._kernel.exact.polynomials import gathered, ring, scattered, sparse_terms, variables_of


@settings(max_examples=200)
@given(st.sampled_from([3, 4, 300]).flatmap(lambda n: st.tuples(st.just(n), st.permutations(range(n)))))
def test_each_variable_goes_to_its_place_and_back(drawn):
    count, (i, j, k, *_) = drawn
    (a, b, c), xs = ring(3).gens(), ring(count).gens()
    small, large = 2 * a**3 * b - c**12 / 7 + 1, 2 * xs[i] ** 3 * xs[j] - xs[k] ** 12 / 7 + 1
    assert scattered(small, [i, j, k], count) == large and gathered(large, [i, j, k]) == small
    assert variables_of(large) == sorted([i, j, k])
    assert [powers for _, powers in sparse_terms(large)] == [{k: 12}, {i: 3, j: 1}, {}]
