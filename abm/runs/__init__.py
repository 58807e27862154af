"""The process without Mesa: compiled runs, their schedule, replicates and coupled pairs."""
