"""Which graphon to build from a budget of links, and how good any could be."""
