"""Compiled kernels. Everything here is internal; `driver` holds the entry points."""
