"""The Thall design's two probabilities by brute force on grids, with nothing from the package.

It takes one experimental arm, and at most one covariate in each model.
"""

import numpy as np
from scipy.special import expit, log_expit, log_ndtr, logit, logsumexp, ndtri


def _log_marginal(grid, nodes, log_densities):
    """Of γ[1] - γ[0]. `log_densities(node)` gives both arms', whose sum is the joint."""
    rows = []
    for node in nodes:
        control, treated = log_densities(node)
        heights = np.correlate(
            np.exp(treated - treated.max()), np.exp(control - control.max()), "full"
        )
        rows.append(np.log(heights + 1e-305) + treated.max() + control.max())
    step, logs = grid[1] - grid[0], logsumexp(rows, axis=0)
    return (np.arange(len(logs)) - len(grid) + 1) * step, logs - logsumexp(logs) - np.log(step)


def _log_cells(x, logs):
    """The integral over each cell, of a density whose logarithm is straight there."""
    fall = np.maximum(abs(np.diff(logs)), 1e-9)
    return np.maximum(logs[1:], logs[:-1]) + np.log(-np.expm1(-fall) / fall * np.diff(x))


def _log_above(x, logs, at):
    return np.interp(at, x[:-1], np.logaddexp.accumulate(_log_cells(x, logs)[::-1])[::-1])


def _log_below(x, logs, at):
    return _log_above(-x[::-1], logs[::-1], -at)


def event_marginal(patients, grid, log_sigmas, log_sigma_prior=(0, 1), effect=None):
    """`effect` is a covariate's coded values, a grid for its effect, and the prior mean and sd."""
    arm, log_time = np.asarray(patients["arm"]), np.log(patients["time"])
    event = np.asarray(patients["event"]) == 1
    values, betas, mean, sd = effect or (0, [0], 0, 1)

    def log_densities(node):
        log_sigma, beta = node
        prior = ((log_sigma - log_sigma_prior[0]) / log_sigma_prior[1]) ** 2 + (
            (beta - mean) / sd
        ) ** 2
        z = (grid[:, None] + beta * values - log_time) / np.exp(log_sigma)
        each = -(z**2) / 2 - log_sigma
        each[:, ~event] = log_ndtr(z[:, ~event])
        return [each[:, arm == one].sum(axis=1) - grid**2 / 200 - prior / 4 for one in (0, 1)]

    return _log_marginal(grid, [(s, b) for s in log_sigmas for b in betas], log_densities)


def toxicity_marginal(patients, grid, effect=None):
    arm, toxicity = np.asarray(patients["arm"]), np.asarray(patients["toxicity"], float)
    values, betas, mean, sd = effect or (0, [0], 0, 1)

    def log_densities(beta):
        each = log_expit((2 * toxicity - 1) * (grid[:, None] + beta * values))
        prior = grid**2 / 200 + ((beta - mean) / sd) ** 2 / 4
        return [np.nansum(each[:, arm == one], axis=1) - prior for one in (0, 1)]

    return _log_marginal(grid, betas, log_densities)


def log_probabilities(event, toxicity, standard, targets, sigma=1.0):
    """Of the target set and of the null set."""
    targets = np.asarray(targets)
    worse = np.linspace(*(logit(targets[[0, -1], 1]) - logit(standard[1])), 2000)
    event_free = np.interp(expit(worse + logit(standard[1])), targets[:, 1], targets[:, 0])
    later = _log_above(*event, sigma * (ndtri(event_free) - ndtri(standard[0])))
    along = logsumexp(_log_cells(worse, later + np.interp(worse, *toxicity)))
    target = np.logaddexp(along, later[0] + _log_below(*toxicity, worse[0]))
    return np.array([target, _log_below(*event, 0.0) + _log_above(*toxicity, 0.0)])
