"""The default values of the model's parameters. They are the paper's, where it has one.

The table in `abm/parameters/table.py` says what the parameters mean.
"""

THETA = 0.3
RHO = 0.5
HUMAN_SHARE = 0.5
BETA_HUMAN = 2.0
BETA_MACHINE = 3.99
DESIGN = "sbm"
INITIAL = 0.5
SAMPLING = "fixed"
EDGE_SCALE = 1.0
PAYOFF_SCALE = "n"
FAMILY_PAYOFF_SCALE = "mean-degree"
PLACEMENT = "random"
SHORTCUTS = 0.1
AGENTS = 100  # the default of n
TOLERANCE = 0.01
