"""From conditions to a semidefinite program, onto a user's SOSProblem, and through the solvers."""
