"""A user's model and family, which hold and call several of our objects."""

from abm import Human, StagHuntModel, sample_network
from meanfield import BlockGraphon

GRAPHON = BlockGraphon([0.5, 0.5], [2, 4], [[0.5, 0.6], [0.6, 0.9]], clock_rate=[1, 2])
REFERENCE = sample_network(GRAPHON, 6, 1)
STUDY = {"sizes": [8], "horizon": 2, "burn_in": 2, "seed": 1}


def sampled(n, seed):
    return sample_network(GRAPHON, n, seed).to_networkx()


class Hesitant(Human):
    def revise(self):
        if self.model.rng.random() < 3 / REFERENCE.n:
            super().revise()


class Hesitating(StagHuntModel):
    human_class = Hesitant
