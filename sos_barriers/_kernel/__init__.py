"""The kernel: exact data in, a checked bound out. It is all that a loaded certificate trusts."""
