"""The searches that need no model of the user's: `certify` and `verify`."""
