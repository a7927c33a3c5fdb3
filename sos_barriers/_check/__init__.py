"""The checkers, and the file format. Trusted."""
