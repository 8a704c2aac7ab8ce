"""Simulated lower and upper bounds on the nested distance."""
