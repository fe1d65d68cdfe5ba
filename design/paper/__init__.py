"""The results of the paper as functions on numpy arrays. docs/methods/paper.md maps each to its function.

Ren, Hao, Sun, Wang and Chen, "Data-Driven Cooperative Output Regulation of Continuous-Time Multi-Agent
Systems with Unknown Network Topology". They assume smooth signals. For logs from hardware, use
`coopreg.design.design_gains`.
"""

from coopreg.design.paper.algorithm import Controller, design_controller, design_synchronisation, learn_leader
from coopreg.design.paper.chebyshev import (
    coefficients_from_function,
    coefficients_from_samples,
    differentiation_matrix,
    truncation_bound,
)
from coopreg.design.paper.data import DataMatrices
from coopreg.design.paper.exact import (
    Regulator,
    Stabiliser,
    informative_for_stabilisation,
    solve_regulator,
    stabilising_gain,
    transmission_rank,
)
from coopreg.design.paper.graphs import (
    comparison_bound,
    family_bound,
    mu_threshold,
    mu_threshold_all_hear_leader,
    mu_threshold_unknown_leader,
)
from coopreg.design.paper.noisy import approximate_regulator, residual_bound, robust_gain, ultimate_bound

__all__ = [
    "Controller",
    "DataMatrices",
    "Regulator",
    "Stabiliser",
    "approximate_regulator",
    "coefficients_from_function",
    "coefficients_from_samples",
    "comparison_bound",
    "design_controller",
    "design_synchronisation",
    "differentiation_matrix",
    "family_bound",
    "informative_for_stabilisation",
    "learn_leader",
    "mu_threshold",
    "mu_threshold_all_hear_leader",
    "mu_threshold_unknown_leader",
    "residual_bound",
    "robust_gain",
    "solve_regulator",
    "stabilising_gain",
    "transmission_rank",
    "truncation_bound",
    "ultimate_bound",
]
