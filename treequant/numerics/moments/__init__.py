"""Moving points or probabilities so that they have given moments."""
