"""What the package raises and warns of."""


class ScenarioError(ValueError):
    """A scenario, a data file or an argument is wrong. The message is the command's."""


class SimulationError(RuntimeError):
    """A scheme asked for something that the engine does not allow, or a solver or a verification failed."""


class ScenarioWarning(UserWarning):
    """Something to know before trusting a result."""
