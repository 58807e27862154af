"""Block graphons, their steady states and designs, and the theory of finite n."""

from meanfield.checks import InputError
from meanfield.continuum import discretise
from meanfield.designs import design
from meanfield.dynamics import potential, trajectory
from meanfield.finite import finite_size, predict, required_size
from meanfield.graphon import BlockGraphon, Population
from meanfield.multistability import steady_states
from meanfield.sensitivity import adjoint, switching_values
from meanfield.steady import steady_state
from meanfield.waterfilling import water_fillings

__all__ = [
    "BlockGraphon",
    "InputError",
    "Population",
    "adjoint",
    "design",
    "discretise",
    "finite_size",
    "potential",
    "predict",
    "required_size",
    "steady_state",
    "steady_states",
    "switching_values",
    "trajectory",
    "water_fillings",
]
