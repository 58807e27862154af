"""Users' networks: reading their files, fitting and running them, and writing samples."""
