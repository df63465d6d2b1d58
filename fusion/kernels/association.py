"""Which detection came from which track, by belief propagation (Williams and Lau, 2014)."""

import numpy as np

from fusion.arrays import Floats, Indices
from fusion.kernels.compile import inline, kernel
from fusion.kernels.hypotheses import MISSED, prune
from fusion.kernels.matchings import root_of

# Messages always converge, and do so slowly only where targets are too close to tell apart.
_MOST_SWEEPS, _SETTLED = 200, 1e-5


@kernel
def edges(
    owners: Indices, detections: Indices, weights: Floats, tracks: int, count: int
) -> tuple[Indices, Indices, Indices, Floats, Floats]:
    """Sum hypotheses over each pair of owner and detection. Those with a detection are sorted by owner.

    Returns each one's edge (or MISSED), each edge's owner, detection and weight, and each owner's weight of a miss.
    """
    edge_of, latest, latest_owners = np.empty(len(owners), np.int64), np.empty(count, np.int64), np.full(count, -1)
    edge_owners, edge_detections = np.empty(len(owners), np.int64), np.empty(len(owners), np.int64)
    sums, misses, used = np.empty(len(owners)), np.zeros(tracks), 0
    for i in range(len(owners)):
        detection = np.uint64(detections[i])
        if detections[i] == MISSED:
            misses[np.uint64(owners[i])] += weights[i]
            edge_of[i] = MISSED
            continue
        if latest_owners[detection] != owners[i]:
            latest[detection], latest_owners[detection] = used, owners[i]
            edge_owners[used], edge_detections[used], sums[used] = owners[i], detections[i], 0.0
            used += 1
        edge_of[i] = latest[detection]
        sums[np.uint64(latest[detection])] += weights[i]
    return edge_of, edge_owners[:used], edge_detections[:used], sums[:used], misses


@kernel
def sorted_by(keys: Indices, count: int) -> tuple[Indices, Indices]:
    """A stable order, and where each key starts in it. Equal keys mostly come in runs, which are moved whole."""
    starts, order = np.zeros(count + 2, np.int64), np.empty(len(keys), np.int64)
    edges, runs = np.empty(len(keys) + 1, np.int64), 0
    for i in range(len(keys)):
        edges[np.uint64(runs)] = i
        runs += i == 0 or keys[i] != keys[np.uint64(i - 1)]
    edges[runs] = len(keys)
    for run in range(runs):
        starts[np.uint64(keys[np.uint64(edges[run])] + 2)] += edges[run + 1] - edges[run]
    for key in range(count):
        starts[key + 2] += starts[key + 1]
    for run in range(runs):
        first, place = edges[run], np.uint64(keys[np.uint64(edges[run])] + 1)
        shift = starts[place] - first
        for i in range(first, edges[run + 1]):
            order[np.uint64(shift + i)] = i
        starts[place] = shift + edges[run + 1]
    return order, starts


@inline
def _divide_by_others(edges: Indices, groups: Indices, values: Floats, sums: Floats, odds: Floats, out: Floats) -> None:
    """For each of these edges, its odds over 1 plus the other values of its group.

    A row of `sums` gets a group's largest value, and 1 plus the rest. They are kept apart, since taking the largest
    away from the total could leave nothing of the rest.
    """
    for i in edges:
        sums[np.uint64(groups[np.uint64(i)]), 0], sums[np.uint64(groups[np.uint64(i)]), 1] = 0.0, 1.0
    for i in edges:
        group, value = np.uint64(groups[np.uint64(i)]), values[np.uint64(i)]
        sums[group, 1] += min(value, sums[group, 0])
        sums[group, 0] = max(value, sums[group, 0])
    for i in edges:
        group, edge = np.uint64(groups[np.uint64(i)]), np.uint64(i)
        out[edge] = odds[edge] / (sums[group, 1] + (sums[group, 0] - values[edge]))


@kernel
def propagate_beliefs(
    owners: Indices, detections: Indices, odds: Floats, tracks: int, count: int
) -> tuple[Floats, Floats, Floats]:
    """The probability of each edge, of each track having no detection, and of each detection having no track.

    `odds` w_ij is the weight of track i giving detection j, relative to both going without. The messages
    u_ij = w_ij / (1 + sum over other j' of w_ij' v_ij') and v_ij = 1 / (1 + sum over other i' of u_i'j) are iterated,
    and the edge then has the probability w_ij v_ij / (1 + sum over j' of w_ij' v_ij'). `claims` holds w_ij v_ij.
    Each connected part of the graph is iterated alone, since most settle at once.
    """
    parents, parts = np.empty(tracks + count, np.int64), np.empty(len(odds), np.int64)
    for node in range(tracks + count):
        parents[node] = node
    for i in range(len(odds)):
        parents[root_of(parents, tracks + detections[i])] = root_of(parents, owners[i])
    for i in range(len(odds)):
        parts[i] = root_of(parents, owners[i])
    order, starts = sorted_by(parts, tracks)
    claims, to_detections, latest = odds.copy(), np.empty(len(odds)), np.empty(len(odds))
    of_tracks, of_detections = np.empty((tracks, 2)), np.empty((count, 2))
    for part in range(tracks):
        own = order[starts[part] : starts[part + 1]]
        for _ in range(_MOST_SWEEPS):
            _divide_by_others(own, owners, claims, of_tracks, odds, to_detections)
            _divide_by_others(own, detections, to_detections, of_detections, odds, latest)
            is_settled = True
            for i in own:
                old, new = claims[np.uint64(i)], latest[np.uint64(i)]
                is_settled &= abs(new - old) < _SETTLED * (new + old + 1e-9)
                claims[np.uint64(i)] = new
            if is_settled:
                break
    alone, free = _one_over_one_plus(owners, claims, tracks), _one_over_one_plus(detections, to_detections, count)
    for i in range(len(odds)):
        claims[i] *= alone[owners[i]]
    return claims, alone, free


@inline
def _one_over_one_plus(groups: Indices, values: Floats, count: int) -> Floats:
    sums = np.zeros(count)
    for i in range(len(values)):
        sums[groups[i]] += values[i]
    for group in range(count):
        sums[group] = 1 / (1 + sums[group])
    return sums


@kernel
def share_out(
    old: tuple[Indices, Indices, Floats], factors: tuple[Floats, Floats, Floats], new: tuple[Indices, Floats]
) -> tuple[Indices, Floats, Floats]:
    """The owner and probability of each hypothesis, and the total of each owner.

    `old` has the edges, owners and weights of the tracks' hypotheses. `new` has the detections and weights of new
    targets', which come after them, as their owners do. `factors` are by edge, by track for a miss, and by detection.
    """
    (edge_of, tracks, weights), (of_edges, of_misses, of_detections), (detections, new_weights) = old, factors, new
    count = len(weights) + len(new_weights)
    owners, shares, totals = np.empty(count, np.int64), np.empty(count), np.zeros(len(of_misses) + len(of_detections))
    both = np.empty(len(of_edges) + len(of_misses))  # one table, since a choice between two would be a branch
    for i in range(len(both)):
        both[i] = of_edges[i] if i < len(of_edges) else of_misses[i - len(of_edges)]
    for i in range(len(weights)):
        owners[i] = tracks[i]
        shares[i] = weights[i] * both[np.uint64(len(of_edges) + tracks[i] if edge_of[i] == MISSED else edge_of[i])]
    owner, total = 0, 0.0
    for i in range(len(weights)):
        if tracks[i] != owner:
            totals[owner], owner, total = totals[owner] + total, tracks[i], 0.0
        total += shares[i]
    if len(weights):
        totals[owner] += total
    for i in range(len(new_weights)):
        place, owner = np.uint64(len(weights) + i), len(of_misses) + detections[i]
        owners[place], shares[place] = owner, new_weights[i] * of_detections[np.uint64(detections[i])]
        totals[np.uint64(owner)] += shares[place]
    return owners, shares, totals


@kernel
def prune_owners(
    first: int, last: int, key: int, by_owner: tuple[Indices, Indices], weights: Floats, limits: Indices, floor: float
) -> tuple[Indices, Floats, Indices]:
    """`prune_each` for some of the owners, whose hypotheses have been `sorted_by` them."""
    (order, starts), room, longest = by_owner, 0, 0
    for owner in range(first, last):
        count = starts[owner + 1] - starts[owner]
        room, longest = room + min(count, limits[owner]), max(longest, count)
    kept, kept_weights, own = np.empty(room, np.int64), np.empty(room), np.empty(longest)
    counts, used = np.zeros(last - first, np.int64), 0
    for owner in range(first, last):
        start, count, total = starts[owner], starts[owner + 1] - starts[owner], 0.0
        if limits[owner]:
            for i in range(count):
                own[i] = weights[np.uint64(order[np.uint64(start + i)])]
                total += own[i]
            chosen, shares = prune(key ^ (owner << 20), own[:count], limits[owner], floor * total)
            for i in range(len(chosen)):
                kept[used + i], kept_weights[used + i] = order[start + chosen[i]], shares[i]
            used, counts[owner - first] = used + len(chosen), len(chosen)
    return kept[:used], kept_weights[:used], counts


def prune_each(
    key: int, owners: Indices, weights: Floats, limits: Indices, floor: float
) -> tuple[Indices, Floats, Indices]:
    """`prune` the hypotheses of each owner to its limit. Returns the kept ones by owner, their weights, and how many
    each has."""
    return prune_owners(0, len(limits), key, sorted_by(owners, len(limits)), weights, limits, floor)
