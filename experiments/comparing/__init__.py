"""`compare`: measuring a given network, and setting it beside its graphon limits."""
