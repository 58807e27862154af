"""All that `experiments` may use of this package, besides its public names. Not for users."""

from abm.clocks import Schedule
from abm.compiled import kernel_of
from abm.exact import MAX_EXACT
from abm.memory import available_bytes, in_bytes, require_memory
from abm.monitor import Monitor, in_background
from abm.network import UNNAMED_TYPE, from_edges, random_types, resolve_payoff_scale, trait
from abm.replicates import Batch, run_replicates
from abm.sampling import Sampler, key_from
