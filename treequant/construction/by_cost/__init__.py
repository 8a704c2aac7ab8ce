"""Choosing scenarios by what the decisions that they lead to cost."""
