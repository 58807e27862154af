"""Network files and node tables (docs/network-files.md). Start at `reading`."""
