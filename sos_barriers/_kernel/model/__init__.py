"""A specification in exact form: its dynamics, terms, sets and formula."""
