"""The paper of Wang, Phi and Vasconcelos, computed again (docs/paper.md)."""
