"""Mean passage times on one network, by plain runs or by splitting."""
