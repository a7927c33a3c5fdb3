"""The checker of polynomial barriers. `checker` is the check, and docs/proofs.md proves it."""
