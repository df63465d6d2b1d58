"""The global hypotheses after a scan.

Hypotheses branch only on the detections that tracks contest. A leaf's other explanations of the scan stay together in
one child, as a mixture, and belief propagation (Williams and Lau, 2014) allows for the weak claims of others on them.
"""

from typing import NamedTuple

import numpy as np

from fusion.arrays import Flags, Floats, Indices, ranks_of
from fusion.densities.base import starts_of
from fusion.filters.pmbm.state import Budget, Cluster, Forest, leaf_probabilities
from fusion.kernels import global_hypotheses as kernels
from fusion.kernels.association import propagate_beliefs
from fusion.kernels.global_hypotheses import ABSENT, Choices
from fusion.random import Stream

# Clusters do not join beyond this many tracks: a few hundred hypotheses could not cover their combinations.
_LARGEST_CLUSTER = 16
_HIGHEST_ODDS = 1e100  # so that sums of their products do not overflow
_LEAST = 1e-300


class Edges(NamedTuple):
    """The pairs of a leaf and a detection in its gate, sorted by leaf."""

    leaves: Indices
    detections: Indices
    ratios: Floats  # of the likelihood, beside clutter


class Children(NamedTuple):
    """The leaves after a scan: one for each old leaf, then one for each contested edge, then one for each detection."""

    parents: Indices  # the old leaf of each but the last kind
    existence: Floats
    probabilities: Floats
    clusters: list[Cluster]
    of_edges: Indices  # the child that each edge belongs to
    edge_factors: Floats  # what its weight is multiplied by there, beside a miss
    variance: float  # the most that the limit on hypotheses added to any probability


class _Claims(NamedTuple):
    """The pairs of a track and a detection, with the track's leaves summed over."""

    tracks: Indices
    detections: Indices
    wishes: Floats  # the probability of the pair if there were no other track
    strongest: Floats  # the same for the leaf that wants the detection most
    messages: Floats  # the pair's odds beside the detection having no track, by belief propagation


def associate(
    forest: Forest, edges: Edges, misses: Floats, new_odds: Floats, budget: Budget, stream: Stream
) -> Children:
    """A global hypothesis's child weighs its parent's weight times these (García-Fernández and others, 2018):

    - 1 - r + r m for each leaf that takes no detection, where r is its existence and m its ratio in `misses`;
    - r L for each leaf that takes a detection, where L is their edge's ratio;
    - 1 + e for each detection that no leaf takes, where e is its odds in `new_odds` of being a new target's. It then
      starts a track of existence e / (1 + e).
    """
    old, count, existence = len(forest.labels), len(new_odds), forest.existence
    probabilities = leaf_probabilities(forest.clusters, np.ones(old))
    track_of = ranks_of(forest.labels)[1]
    alone = (1 - existence) + existence * misses + _LEAST
    odds = existence[edges.leaves] * edges.ratios / (1 + new_odds[edges.detections])
    claims, claim_of = _claims(edges, odds, alone, probabilities, track_of, count)
    new_shares = new_odds / (1 + new_odds)

    units = _Units(forest, track_of)
    groups = units.joined(claims, count, budget)
    is_contested, outside, homes = _contests(claims, groups, new_shares, budget.contest)
    contested = is_contested[claim_of] & (odds > 0)
    factors = 1 / outside[claim_of]
    odds = odds * factors
    explained = existence * misses + np.bincount(edges.leaves, odds * ~contested, old)
    alone = (1 - existence) + explained + _LEAST
    parents = edges.leaves[contested]
    relative = np.clip(odds[contested] / alone[parents], _LEAST, _HIGHEST_ODDS)
    choices = (starts_of(np.bincount(parents, minlength=old)), edges.detections[contested], relative)

    # A new track is absent where its home group takes its detection. That is enumerated, since belief propagation much
    # overstates the chance that several tracks leave one of their detections alone.
    at_home = is_contested & (groups[claims.tracks] == homes[claims.detections])
    new_existence = new_shares / (1 + np.bincount(claims.detections, claims.messages * ~at_home, count))
    first_new, log_alone = old + len(parents), np.append(np.log(alone), 0.0)
    taken_by = np.concatenate([np.full(old, ABSENT), choices[1], [ABSENT]])
    clusters, variance, free = [], 0.0, np.ones(first_new + count)
    for group in sorted({*groups[claims.tracks[is_contested]].tolist(), *groups[units.clustered].tolist()}):
        members = units.clusters_of(np.flatnonzero(groups == group))
        cluster, added = _branched(members, log_alone, choices, count, budget, stream.child(group))
        started = np.flatnonzero(homes == group)
        is_left = (taken_by[cluster.leaves][:, :, None] != started).all(axis=1)
        left = np.minimum(cluster.weights @ is_left, 1)
        joins = left * (1 - left) * new_existence[started] >= budget.contest**2
        joins &= cluster.leaves.shape[1] < _LARGEST_CLUSTER
        new_existence[started] *= np.where(joins, 1.0, left)
        columns = np.where(is_left, first_new + started, ABSENT)[:, joins]
        clusters.append(Cluster(cluster.weights, np.hstack([cluster.leaves, columns])))
        variance, free[first_new + started[joins]] = max(variance, added), 0
        for member in members:
            free[member.leaves[member.leaves != ABSENT]] = 0
    free[old:first_new] = 0
    return Children(
        np.concatenate([np.arange(old), parents]),
        np.concatenate([np.minimum(explained / alone, 1), np.ones(len(parents)), new_existence]),
        leaf_probabilities(clusters, free),
        clusters,
        np.where(contested, old + np.cumsum(contested) - 1, edges.leaves),
        np.where(contested, 1.0, factors / (1 + new_odds[edges.detections])),
        variance,
    )


def _claims(
    edges: Edges, odds: Floats, alone: Floats, probabilities: Floats, track_of: Indices, count: int
) -> tuple[_Claims, Indices]:
    """Also the claim that each edge is part of."""
    pairs, claim_of = ranks_of(track_of[edges.leaves] * count + edges.detections)
    (tracks, detections), total = np.divmod(pairs, max(count, 1)), int(track_of.max(initial=-1)) + 1
    absent = np.maximum(1 - np.bincount(track_of, probabilities, total), 0)
    without = absent + np.bincount(track_of, probabilities * alone, total) + _LEAST
    summed = np.bincount(claim_of, probabilities[edges.leaves] * odds, len(pairs))
    summed = np.minimum(summed, _HIGHEST_ODDS * without[tracks]) / without[tracks]
    paired, _, unclaimed = propagate_beliefs(tracks, detections, summed, total, count)
    strongest = np.zeros(len(pairs))
    np.maximum.at(strongest, claim_of, odds / (alone + np.bincount(edges.leaves, odds, len(alone)))[edges.leaves])
    wishes = summed / (1 + np.bincount(tracks, summed, total))[tracks]
    return _Claims(tracks, detections, wishes, strongest, paired / unclaimed[detections]), claim_of


class _Units:
    """The parts of a forest that are independent: its clusters and its other tracks. Each is named by one track."""

    def __init__(self, forest: Forest, track_of: Indices) -> None:
        self._leaf_of = np.empty(track_of.max(initial=-1) + 1, np.int64)  # matters where a track has only one
        self._leaf_of[track_of] = np.arange(len(track_of))
        self._unit_of, self._clusters = np.arange(len(self._leaf_of)), dict[int, Cluster]()
        for cluster in forest.clusters:
            tracks = track_of[cluster.leaves.max(axis=0)]
            self._unit_of[tracks], self._clusters[int(tracks[0])] = tracks[0], cluster
        self.clustered = np.array(list(self._clusters), np.int64)

    def clusters_of(self, tracks: Indices) -> list[Cluster]:
        units = dict.fromkeys(self._unit_of[tracks].tolist())
        return [self._clusters.get(unit) or Cluster(np.ones(1), self._leaf_of[[unit]][None]) for unit in units]

    def joined(self, claims: _Claims, count: int, budget: Budget) -> Indices:
        """The group of each track. Units join over the sharpest contests first, while their hypotheses would fit."""
        order = np.lexsort((-claims.wishes, claims.detections))
        leaders = order[np.searchsorted(claims.detections[order], claims.detections)]
        strengths = claims.wishes * claims.wishes[leaders] * (leaders != np.arange(len(leaders)))
        rivals = np.flatnonzero(strengths > budget.contest)
        rivals = rivals[np.argsort(-strengths[rivals], kind="stable")]
        groups, sizes = self._unit_of.copy(), np.bincount(self._unit_of)
        effective = {unit: 1 / float(each.weights @ each.weights) for unit, each in self._clusters.items()}
        for one, two in zip(claims.tracks[rivals].tolist(), claims.tracks[leaders[rivals]].tolist(), strict=True):
            a, b = int(groups[one]), int(groups[two])
            combined = effective.get(a, 1.0) * effective.get(b, 1.0)
            if a != b and sizes[a] + sizes[b] <= _LARGEST_CLUSTER and combined <= budget.hypotheses:
                groups[groups == b], effective[a] = a, combined
                sizes[a] += sizes[b]
        return groups


def _contests(claims: _Claims, groups: Indices, new_shares: Floats, least: float) -> tuple[Flags, Floats, Indices]:
    """Which claims the hypotheses branch on; for each claim, the weight of its detection going to none of those that it
    is enumerated with; and the group that is home to each detection, or ABSENT."""
    count, group_of, is_strong = len(new_shares), groups[claims.tracks], claims.strongest > least
    totals = 1 + np.bincount(claims.detections, claims.messages, count)
    keys, set_of = ranks_of(group_of * count + claims.detections)
    set_groups, set_detections = np.divmod(keys, max(count, 1))
    wishes = np.bincount(set_of, claims.wishes * is_strong, len(keys))
    # The contest with the detection's new track
    rivalry = wishes * (new_shares / totals)[set_detections]
    is_shared = (np.bincount(set_of, is_strong, len(keys)) > 1) | (rivalry > least)
    homes, order = np.full(count, ABSENT), np.flatnonzero(is_shared)
    order = order[np.argsort(wishes[order], kind="stable")]
    homes[set_detections[order]] = set_groups[order]  # the last, which wants it most, holds
    is_contested = is_strong & is_shared[set_of]

    # Taking the largest part away from a total could leave nothing of the rest, so that part's rest is summed.
    part_of = np.where(is_contested, set_of, len(keys) + np.arange(len(set_of)))
    parts = np.bincount(part_of, claims.messages)[part_of]
    is_most = parts > 0.75 * totals[claims.detections]
    rests = 1 + np.bincount(claims.detections, claims.messages * ~is_most, count)
    return is_contested, np.where(is_most, rests[claims.detections], totals[claims.detections] - parts), homes


def _branched(
    members: list[Cluster], log_alone: Floats, choices: Choices, count: int, budget: Budget, stream: Stream
) -> tuple[Cluster, float]:
    """The children of every combination of the members' hypotheses, and the variance from thinning them."""
    limits, variance = (budget.hypotheses, budget.lightest), 0.0
    table, scores, outlooks = np.empty((1, 0), np.int64), np.zeros(1), np.zeros(1)
    for number, (weights, leaves) in enumerate(members):
        own = kernels.log_outlooks(leaves, choices, count)
        scores = (scores[:, None] + np.log(weights) + log_alone[leaves].sum(axis=1) + own).ravel()
        kept, shares, added = kernels.thin(stream.child(number).key, scores, *limits)
        before, chosen = np.divmod(kept, len(weights))
        table, scores = np.hstack([table[before], leaves[chosen]]), np.log(shares)
        outlooks, variance = outlooks[before] + own[chosen], max(variance, added)
    logs, table, added = kernels.branch(stream.key >> 1, scores - outlooks, table, choices, count, *limits)
    weights = np.maximum(np.exp(logs - logs.max()), _LEAST)
    return Cluster(weights / weights.sum(), table), max(variance, added)
