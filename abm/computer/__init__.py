"""The computer that the package runs on: its cores and memory, and stopping work on it."""
