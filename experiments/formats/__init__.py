"""Bytes to values and back: text, graphon files, network files, and safe writing."""
