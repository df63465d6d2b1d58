import numpy as np
import pytest
from fusion_cases import make_prior, stream

from fusion.densities.mixture import Mixture
from fusion.filters.bernoulli import Bernoulli
from fusion.filters.bernoulli_mixture import BernoulliMixture
from nodes.centre import Lateness
from nodes.sharing import Exchange, PeerNode, Posterior


def test_posteriors_heard_just_before_and_just_after_sharing_both_count():
    node = PeerNode(BernoulliMixture(prior=make_prior()), {}, Lateness(), stream(), Exchange(period=1, rule="average"))
    density = Mixture(np.ones(1), np.zeros((4, 1)), np.eye(4)[:, :, None].copy(), np.zeros(1, np.int64))
    certain = Posterior(0, Bernoulli(0.0, 0.0, 1.0, density))
    node.hear(certain, "a", 0)
    assert node.share(0)[0].bernoulli.existence == pytest.approx(1 / 2)
    node.hear(certain, "b", 0)
    assert node.share(0)[0].bernoulli.existence == pytest.approx(3 / 4)
