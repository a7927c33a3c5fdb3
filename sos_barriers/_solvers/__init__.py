"""A conic program in, a judged answer out. Knows nothing of barriers."""
