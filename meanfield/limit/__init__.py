"""Infinitely many agents: the flow, its steady states, and how they answer a change."""
