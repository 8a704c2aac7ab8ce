"""The contract by which a user's own model judges scenarios."""
