"""What studies and given networks both need: parameters, theory, intervals and progress."""
