"""The parts of a certificate file that all families share, read from JSON data."""
