"""Stochastic dual dynamic programming: solving a `StageProblem` on a lattice by cuts."""
