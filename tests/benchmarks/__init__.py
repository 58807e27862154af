"""`make bench`: speed and memory, as ratios within one run (docs/performance.md)."""
