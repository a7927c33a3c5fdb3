"""A model as locations, regions and cases: all that templates and checkers see. Trusted."""
