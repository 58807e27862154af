"""Monte Carlo studies: from a specification to a results folder."""
