"""Rules for fusing two Bernoulli posteriors whose common information is unknown.

Both take Bernoullis whose densities are mixtures, and the weight w of the second.
"""

import math

import numpy as np

from fusion.densities.mixture import Mixture
from fusion.filters.bernoulli import Bernoulli, as_one_mixture, bayes_update, safe_log
from fusion.prior import Prior

_FLOOR = 1e-12  # variance, which lets a component be fixed along an axis


def average(first: Bernoulli, second: Bernoulli, weight: float, prior: Prior) -> Bernoulli:
    """The arithmetic average, (1 - w) f + w g, which keeps whatever either node believes."""
    absent, newborn, tracked = ((1 - weight) * a + weight * b for a, b in zip(first[:3], second[:3], strict=True))
    shares = ((first, 1 - weight), (second, weight))
    parts = [each.density.scaled(share * each.tracked / tracked) for each, share in shares if share * each.tracked]
    return Bernoulli(absent, newborn, tracked, Mixture.join(parts) if parts else None)


def intersect(first: Bernoulli, second: Bernoulli, weight: float, prior: Prior) -> Bernoulli:
    """Generalised covariance intersection, f^(1 - w) g^w normalised (Mahler, 2000).

    Components N(m, A) and N(n, B) give the covariance C = A (w A + (1 - w) B)^-1 B and the mean m + w C B^-1 (n - m).
    The power of a mixture is taken component by component, which holds when they are well apart. That can
    only overstate the overlap of the two densities, so the overlap is capped at its true bound of 1.
    """
    if weight in (0, 1):
        return second if weight else first
    if not first.existence or not second.existence:
        return first if not first.existence else second
    size = prior.layout.size
    ours, theirs = as_one_mixture(first, prior), as_one_mixture(second, prior)
    rows, columns = np.divmod(np.arange(len(ours.weights) * len(theirs.weights)), len(theirs.weights))
    ours, theirs = ours.take(rows), theirs.take(columns)
    a, b = (each.covariances.transpose(2, 0, 1) + _FLOOR * np.eye(size) for each in (ours, theirs))
    blend, apart = weight * a + (1 - weight) * b, (theirs.means - ours.means).T
    solved = np.linalg.solve(blend, np.concatenate([b, apart[:, :, None]], axis=2))
    fused = a @ solved
    log_a, log_b, log_blend = (np.linalg.slogdet(matrix)[1] for matrix in (a, b, blend))
    distances = np.einsum("na,na->n", apart, solved[:, :, size])
    with np.errstate(divide="ignore"):
        log_weights = (1 - weight) * np.log(ours.weights) + weight * np.log(theirs.weights)
    log_weights += 0.5 * (weight * log_a + (1 - weight) * log_b - log_blend - weight * (1 - weight) * distances)
    weights = np.exp(log_weights - log_weights.max())
    covariances = fused[:, :, :size].transpose(1, 2, 0)
    means = np.ascontiguousarray(ours.means + weight * fused[:, :, size].T)
    symmetric = np.ascontiguousarray((covariances + covariances.transpose(1, 0, 2)) / 2)
    density = Mixture(weights / weights.sum(), means, symmetric, ours.modes)
    log_overlap = min(float(log_weights.max()) + math.log(weights.sum()), 0.0)
    log_present = (1 - weight) * safe_log(first.existence) + weight * safe_log(second.existence) + log_overlap
    return bayes_update(first.absent ** (1 - weight) * second.absent**weight, log_present, density)


RULES = {"intersection": intersect, "average": average}
