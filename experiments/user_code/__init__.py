"""A user's model class or family function: checking, recognising and sending it."""
