"""What a race knows of each contender."""

from distrare.estimation.answer import Answer
from distrare.loop import State
from distrare.records import record


@record("auto-entrant")
class Entrant:
    """A method, or a way of one, in a race."""

    name: str
    state: State[Answer]
    spent: float
    forecast: float = 0.0
    """Nominal seconds that it is taken to need before it has run."""

    @property
    def need(self) -> float:
        """Nominal seconds still to go. A forecast that keeps receding is believed less and less."""
        remaining = self.state.progress().remaining_seconds
        return 2 * self.spent if remaining is None else max(remaining, min(self.spent / 4, 10 * remaining))
