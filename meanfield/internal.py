"""All that `experiments` may use of this package, besides its public names. Not for users."""

from meanfield import checks, defaults
from meanfield.checks import MAX_RUNS, MAX_TIME, Floats, Ints
from meanfield.designs.description import block_names, describe
from meanfield.designs.named import DESIGNS, MAX_TYPES, Design
from meanfield.designs.waterfilling import MACHINES_FIRST, pair_masses
from meanfield.finite.control import ControlVariate, control_variate
from meanfield.finite.expansion import Prediction
from meanfield.graphon import HUMAN, MACHINE, realised
from meanfield.graphs.cut_norm import CutNorm, cut_norm
from meanfield.graphs.mean_field import GraphState, graph_steady_state
from meanfield.limit.multistability import same_state
from meanfield.limit.relaxation import LEFTOVER, LONGEST_BURN_IN, burn_in_time, decay_time
from meanfield.limit.steady import SteadyState
from meanfield.packaging import lazy_exports
