"""This computer: its cores and memory, and stopping work on it."""
