"""Where a scenario's data comes from: its settings, a function of the user's, or a pilot's fit.

Nothing but `generator_of` knows which.
"""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from simstudy.generate.base import Generator
from simstudy.generate.pilot_generator import PilotGenerator
from simstudy.user_code.calling import IN_GENERATOR, holding

if TYPE_CHECKING:
    from simstudy.generate.scenario import Scenario


class OwnGenerator(Generator):
    """Calls the user's function, which is taken to follow the scenario's truths."""

    shared_censoring = "own generator"
    # It may leave values missing in columns that an oracle never reads.
    oracle_drops_terms = False

    def data(self, seed: int, replication: int) -> pd.DataFrame:
        return self.call(*(self.scenario.stream(seed, replication, purpose) for purpose in (0, 2)))

    def call(self, rng: np.random.Generator, stream: np.random.Generator) -> pd.DataFrame:
        """`stream` seeds the global random generators, or R's."""
        with holding(IN_GENERATOR, True):
            data = self.source.call(
                self.scenario, rng, stream=stream, offered={}, options=self.scenario.parameters
            )
        if not isinstance(data, pd.DataFrame):
            raise ValueError(f"A generator must return a DataFrame, not a {type(data).__name__}.")
        return data


def generator_of(scenario: "Scenario", source: Any = None) -> Generator:
    if scenario.pilot is not None:
        return PilotGenerator(scenario, source)
    return (Generator if scenario.generator is None else OwnGenerator)(scenario, source)
