"""Partly coherent light: adds fields, whose intensities add, to a fit."""

from dataclasses import replace

import numpy as np

from xgyrator.beam._fitting import Fit, Problem

#: The most components that "auto" tries.
MOST = 8
#: A further component must lower the cost to this share, and hold this share of the power.
_PAYS, FAINTEST = 0.8, 0.005
#: A cost that only rounding and binning leave.
_EXACT = 1e-7
#: The share of a frame's peak below which its light counts less.
FLOOR = 1e-3


def _random(rng: np.random.Generator, components: int, count: int) -> np.ndarray:
    """Of unit power in all, and mostly in the low orders."""
    values = rng.normal(size=(components, count, count, 2)).view(complex)[..., 0]
    values *= np.exp(-4 / count * np.add.outer(*[np.arange(count)] * 2))
    return values / np.linalg.norm(values)


def with_another(problem: Problem, fit: Fit, rng: np.random.Generator, floor: float, steps: int = 150) -> Fit:
    more = 0.3 * np.linalg.norm(fit.coefficients) * _random(rng, 1, fit.count)
    return problem.polish(replace(fit, coefficients=np.concatenate([0.95 * fit.coefficients, more])), steps, floor)


def grown(problem: Problem, fit: Fit, rng: np.random.Generator, floor: float, components: int | None) -> Fit:
    """With so many components, or with more for as long as they pay."""
    fit = problem.polish(fit, 40, floor)
    while len(fit.coefficients) < (components or MOST) and (components or fit.cost > _EXACT):
        larger = with_another(problem, fit, rng, floor)
        if not components and larger.cost > _PAYS * fit.cost:
            break
        fit = larger
    return fit


def without_faint(fit: Fit) -> Fit:
    kept = fit.orthogonal()[fit.shares() > FAINTEST]
    return replace(fit, coefficients=kept * (np.linalg.norm(fit.coefficients) / np.linalg.norm(kept)))


def fits_better(problem: Problem, fit: Fit, rng: np.random.Generator, floor: float) -> bool:
    """Whether two components leave less than half of one field's cost, and the second is not faint."""
    if (fit := problem.polish(fit, 10, floor)).cost < _EXACT:
        return False
    mixed = with_another(problem, fit, rng, floor, 60)
    return bool(mixed.cost < 0.5 * fit.cost and mixed.shares()[1] > 0.02)


def other_shares(problem: Problem, fit: Fit, rng: np.random.Generator, floor: float) -> float:
    """How far the shares move if the fit starts anew with one more component, provided that it fits as well."""
    fit, shares = problem.polish(fit, 0, floor), np.append(fit.shares(), 0)
    start = np.linalg.norm(fit.coefficients) * _random(rng, len(shares), fit.count)
    other = problem.polish(replace(fit, coefficients=start), 300, floor)
    return float(np.abs(other.shares() - shares).max()) if other.cost < 1.1 * fit.cost + _EXACT else 0.0
