"""The guard of readings: the exact model is compared with what the user wrote, at points, before any proof of it.

It is a test and no proof, and it can only refuse. `reference.py` shares no code with the readers that it checks.
"""
