"""The distributions of noise, as a check needs them: exact moments, supports, and masses of intervals.

`base` is the interface. A distribution is `named` (a row of `continuous`, `counting` or `irrational`), `gaussian`,
`finite`, known by its `moments`, or an `affine` image of a scalar one. `masses` gives distribution functions, and
`saved` reads a file's data.
"""
