"""The imaging methods by name. A method's module is imported only when it is asked for."""

from __future__ import annotations

from collections.abc import Callable
from pkgutil import resolve_name
from typing import TYPE_CHECKING

from firmware_protocol.errors import InputError

if TYPE_CHECKING:
    from recon.inverse.problem import Problem, Solver

METHODS = {
    "linear": "recon.inverse.direct.second_order:linear",
    "quadratic": "recon.inverse.direct.second_order:quadratic",
    "tv": "recon.inverse.iterative.total_variation:TotalVariation",
    "greit": "recon.inverse.direct.greit:Greit",
    "cubic": "recon.inverse.direct.third_order:cubic",
    "reversion": "recon.inverse.reversion.solvers:third_order",
    "reversion-1": "recon.inverse.reversion.solvers:first_order",
    "reversion-2": "recon.inverse.reversion.solvers:second_order",
    "sequential-linear": "recon.inverse.reversion.solvers:sequential_linear",
    "sequential-reversion": "recon.inverse.reversion.solvers:sequential_reversion",
    "quadratic-regression": "recon.inverse.iterative.regression:QuadraticRegression",
    "gauss-newton": "recon.inverse.iterative.descent:GaussNewton",
    "levenberg-marquardt": "recon.inverse.iterative.descent:LevenbergMarquardt",
    "gradient-descent": "recon.inverse.iterative.descent:GradientDescent",
    "constrained": "recon.inverse.variational.solver:constrained",
    "equation-error": "recon.inverse.variational.solver:equation_error",
    "output-least-squares": "recon.inverse.variational.solver:output_least_squares",
    "least-thomson": "recon.inverse.variational.solver:least_thomson",
    "least-dirichlet": "recon.inverse.variational.solver:least_dirichlet",
    "least-gap": "recon.inverse.variational.solver:least_gap",
}


def solver_factory(method: str) -> Callable[[Problem], Solver]:
    if method not in METHODS:
        raise InputError(f"Unknown method {method!r}. Use one of {', '.join(METHODS)}.")
    return resolve_name(METHODS[method])
