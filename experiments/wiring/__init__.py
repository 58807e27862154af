"""The search behind `wire` (docs/wiring.md). A set of links is a sorted array of i·n + j, i < j."""
