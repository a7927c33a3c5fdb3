"""Systems, noise, sets and specifications, in exact arithmetic. Imports no other layer."""
