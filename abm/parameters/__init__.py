"""The model's parameters. `table` has one row for each, and every entry point draws on it."""
