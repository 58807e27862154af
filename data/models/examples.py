"""Two changed rules, for example: graphon-abm converge --model examples.py:CommittedMachines"""

from abm import Human, Machine, StagHuntModel


class Committed(Machine):
    def revise(self):
        self.action = 1


class CommittedMachines(StagHuntModel):
    """Machines play stag whatever happens."""

    machine_class = Committed


class Slow(Human):
    def revise(self):
        if self.model.rng.random() < 0.25:
            super().revise()


class SlowHumans(StagHuntModel):
    """Humans let three in four of their chances to revise pass."""

    human_class = Slow
    reporters = {"lag": lambda model: model.adoption_machine - model.adoption_human}  # noqa: RUF012
