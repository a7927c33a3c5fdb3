"""From a numerical solution to an exact certificate, its checker, and its file format."""
