"""The checker of barriers on a grid. `recursion` is the theorem, and docs/grid-proofs.md proves it."""
