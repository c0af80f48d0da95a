"""GoodCenters: several executions of CentersProcedure, as one hash function may cut a cluster.

Executions for all radii run side by side, listed by radius and then by repetition.
"""

from collections.abc import Sequence
from itertools import islice
from typing import Any

import numpy as np

from ldp_kmeans.mechanisms.domain import Domain
from ldp_kmeans.protocols.paper.accounting import Accounting, Execution
from ldp_kmeans.protocols.paper.centers_procedure import CentersProcedure, Hashing
from ldp_kmeans.protocols.paper.design import Design
from ldp_kmeans.protocols.protocol import PlannedQuestion


class GoodCenters:
    def __init__(self, design: Design, accounting: Accounting, domain: Domain) -> None:
        self.design, self.accounting, self.domain = design, accounting, domain

    def begin(self, rng: np.random.Generator) -> tuple[Hashing, ...]:
        return tuple(
            Hashing.begin(radius, self.domain.dimension, rng)
            for radius in self.design.radii
            for _ in range(self.design.repetitions)
        )

    def ask(self, procedures: Sequence[CentersProcedure], index: int) -> list[PlannedQuestion]:
        """Steps 1 and 2. Tickets are random, so ranges of slots are a random partition."""
        executions = []
        for number in self._askers(procedures):
            procedure, repetition = procedures[number], number % self.design.repetitions
            label = f"radius {procedure.radius:g}, repetition {repetition + 1}"
            named = [(f"{label}: {name}", query) for name, query in procedure.queries()]
            executions.append(Execution(repetition, named))
        return self.accounting.share_out(index, executions)

    def close(
        self,
        procedures: Sequence[CentersProcedure],
        answers: Sequence[Any],
        rng: np.random.Generator,
    ) -> tuple[Any, ...]:
        """Takes every execution one round on. After the fourth, these are step 3's outputs."""
        askers, remaining = self._askers(procedures), iter(answers)
        each = len(answers) // len(askers)
        return tuple(
            procedure.close(
                list(islice(remaining, each * (number in askers))), self.design, self.domain, rng
            )
            for number, procedure in enumerate(procedures)
        )

    def _askers(self, procedures: Sequence[CentersProcedure]) -> list[int]:
        if isinstance(procedures[0], Hashing):
            return list(range(len(procedures)))
        return self.accounting.askers([len(procedure.listed) for procedure in procedures])
