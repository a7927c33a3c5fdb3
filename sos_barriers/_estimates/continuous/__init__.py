"""Monte Carlo runs of a stochastic differential equation. They use neither the generator nor the game."""
