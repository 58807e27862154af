"""All that `experiments` may use of this package, besides its public names. Not for users."""

from abm.compiled import Watch, coins
from abm.exact import MAX_EXACT, ExactLaw
from abm.filming import record_blocks
from abm.forgetting import Pilot
from abm.limits import available_bytes, available_cores
from abm.memory import in_bytes, require_memory
from abm.monitor import Monitor, Stopped, in_background
from abm.network import (
    UNNAMED_TYPE,
    from_edges,
    random_types,
    resolve_payoff_scale,
    symmetric_matrix,
    trait,
)
from abm.replicates import Batch, Runs
from abm.sampling import Sampler, key_from
from abm.schedule import Schedule
from abm.subclass_runs import SubclassRuns, own_reports
from abm.tuning import given_cost
