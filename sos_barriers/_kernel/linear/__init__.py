"""The checker of linear barriers, for many coupled states. docs/linear-proofs.md has the proof."""
