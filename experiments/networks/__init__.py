"""Network files as people have them: reading, and writing samples (docs/networks.md)."""
