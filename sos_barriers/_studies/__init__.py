"""Many bounds at once: `sweep` and its table."""
