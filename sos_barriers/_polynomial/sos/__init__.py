"""From a template's conditions to a semidefinite program, and from its solution to an exact proof. None is trusted.

The question:     request, grouping, adversary
The unknowns:     ansatz, bases, window, univariate, tensor
The program:      lowering, putinar, accuracy, means, and to make it smaller, symmetry, ties and reduced_states
The proof:        attempts, prover, squares, best_delta
Facial reduction: face_search, facial_reduction, faces, null_spaces, structure, subspaces
"""
