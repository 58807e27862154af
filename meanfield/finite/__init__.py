"""Theory for n agents sampled from a graphon (docs/finite-size.md)."""
