"""The compiled kernels that simulate the game. Everything here is internal.

Read `layout` first, for the arrays, and then `driver`, for the entry points and the main loop.
A revision is decided in one of three ways: `counting`, `tracking` or `probing`; `weighted` keeps
fields instead of counts. `trembling` settles some revisions beforehand, and `choosing` evaluates
the reply. `link_moves` stands apart, and runs agents who rewire. docs/performance.md, "Storage and
kernels", gives an overview.

The kernels are tuned for speed, and these habits recur in them:

- An index is wrapped in `Word`, an unsigned integer, so that Numba omits its test for a negative
  index.
- Numba widens arithmetic to 64 bits. A conversion back to `np.int32` or `np.float32` lets twice as
  many numbers fit in a vector register.
- Conditions are joined by `&` and `|`, or added as 0 and 1. A branch on a random outcome is often
  mispredicted, and keeps a loop from being vectorised.
- Work on a batch is split into several short loops, so that those with only arithmetic in them are
  vectorised, apart from those that look things up in tables.
- `agent[t] + 0` widens a 32-bit number to 64 bits. Numba compiles a function anew for each type of
  argument, and `int()` does not change the type.
- Arrays are cleared and copied by loops, since kernels may not allocate.
"""
