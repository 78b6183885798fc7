"""Peak-minimising storage discharging: the mathematics of Mo, Lin, Chen and Qin, arXiv:2103.00005.

Pure functions, in kWh per slot. docs/algorithm.md explains the method and where it departs from
the paper. `edge_agent.pmd.reference` holds the programs as printed.
"""

from edge_agent.pmd.online import Decision, optimal_ratio, pursuit_step, step
from edge_agent.pmd.problem import Problem, SolverError, offline_discharges, offline_peak

__all__ = [
    "Decision",
    "Problem",
    "SolverError",
    "offline_discharges",
    "offline_peak",
    "optimal_ratio",
    "pursuit_step",
    "step",
]
