"""Figures. They are drawn without pyplot, so they never touch the caller's backend or style."""
