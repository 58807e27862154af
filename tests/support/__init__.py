"""Independent truths and helpers that several test files share."""
