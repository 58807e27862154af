"""Three changed rules, for example: graphon-abm converge --model examples.py:ImitatingHumans

They show how to write a rule. To study the first two, use the stock model, which is far faster
and has a theory: `--machines-always stag`, or a `clock_rate` of 0.25 for humans (docs/machines.md).
"""

from abm import Human, Machine, StagHuntModel


class Committed(Machine):
    def revise(self):
        self.action = 1


class CommittedMachines(StagHuntModel):
    """Machines play stag whatever happens, from the start."""

    machine_class = Committed

    def __init__(self, *arguments, **keywords):
        super().__init__(*arguments, **keywords)
        for machine in self.agents_by_type.get(Committed, ()):
            machine.action = 1


class Slow(Human):
    def revise(self):
        if self.model.rng.random() < 0.25:
            super().revise()


class SlowHumans(StagHuntModel):
    """Humans let three in four of their chances to revise pass."""

    human_class = Slow
    reporters = {"lag": lambda model: model.adoption_machine - model.adoption_human}  # noqa: RUF012


class Imitator(Human):
    def revise(self):
        if self.neighbours and self.model.rng.random() < self.model.imitation:
            self.action = self.random.choice(self.neighbours).action
        else:
            super().revise()


class ImitatingHumans(StagHuntModel):
    """With the chance `imitation`, a human copies a random neighbour. A study can sweep it."""

    human_class = Imitator

    def __init__(self, *arguments, imitation=0.5, **keywords):
        if not 0 <= imitation <= 1:
            raise ValueError(f"imitation must be between 0 and 1, not {imitation}")
        self.imitation = imitation
        super().__init__(*arguments, **keywords)
