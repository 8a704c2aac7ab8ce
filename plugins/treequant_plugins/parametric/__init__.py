"""Processes with a formula: Gaussian, lognormal, their mixtures and autoregressions."""
