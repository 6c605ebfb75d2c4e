"""What the results of estimates, sweeps, sizings and comparisons share."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, Protocol, Self

import numpy as np

from distrare import __version__
from distrare.errors import DistrareError
from distrare.estimation.answer import Status
from distrare.input.writing import job_to_dict
from distrare.loop import Progress, State
from distrare.model.job import Job
from distrare.results.summary import Summary, amount, duration

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT_VERSION = 1


class RoundLike(Protocol):
    """A line of the driver's history."""

    @property
    def number(self) -> int: ...
    @property
    def progress(self) -> Progress: ...
    @property
    def transitions(self) -> int: ...
    @property
    def seconds(self) -> float: ...
    @property
    def work(self) -> float: ...


class RunLike(Protocol):
    """The driver's record of a run."""

    @property
    def state(self) -> State[Any]: ...
    @property
    def seed(self) -> int: ...
    @property
    def history(self) -> Sequence[RoundLike]: ...
    @property
    def transitions(self) -> int: ...
    @property
    def seconds(self) -> float: ...
    @property
    def stopped(self) -> Status | None: ...


@dataclass(frozen=True, kw_only=True)
class Snapshot:
    """Where a run stood after a round. Transitions and seconds count from the start of the run."""

    round: int
    """Counted from 1."""
    method: str
    stage: str
    level: int | None
    log10_estimate: float | None
    rel_error: float | None
    effective_samples: float | None
    replications: int
    transitions: int
    seconds: float
    point: str | None = None
    """In a sweep or a sizing, the value at work, such as "q2.capacity=20"."""
    _work: float = dataclasses.field(default=0.0, repr=False, compare=False)
    _work_left: float | None = dataclasses.field(default=None, repr=False, compare=False)
    """Nominal seconds of this round and of the rest of its stage, which only a measured pace makes a time."""

    @classmethod
    def of(cls, line: RoundLike) -> Self:
        progress = line.progress
        return cls(
            round=line.number + 1,
            method=progress.method,
            stage=progress.stage,
            level=progress.level,
            log10_estimate=progress.log10_estimate,
            rel_error=progress.rel_error,
            effective_samples=progress.effective_samples,
            replications=progress.replications,
            transitions=line.transitions,
            seconds=line.seconds,
            point=progress.point,
            _work=line.work,
            _work_left=progress.remaining_seconds,
        )

    def to_dict(self) -> dict[str, Any]:
        return {key: strict(value) for key, value in vars(self).items() if not key.startswith("_")}


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Outcome:
    """How a run ended. Only the status `ok` vouches for the figures."""

    job: Job
    status: Status | Literal["unattainable", "undecided"]
    """The last two belong to sizings."""
    seed: int
    transitions: int
    """Simulated events in the whole run, learning included."""
    seconds: float
    warnings: tuple[str, ...] = ()
    history: tuple[Snapshot, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        return {
            "format_version": FORMAT_VERSION,
            "distrare_version": __version__,
            "status": self.status,
            "seed": self.seed,
            "transitions": int(self.transitions),
            "seconds": self.seconds,
            "warnings": list(self.warnings),
            "job": job_to_dict(self.job),
        }

    def summary(self) -> Summary:
        raise NotImplementedError

    def to_dataframe(self) -> Any:
        """The result as a pandas DataFrame."""
        raise NotImplementedError

    def plot(self) -> "Figure":
        """The result as a Matplotlib figure, which a notebook shows and `savefig` writes to a file."""
        raise NotImplementedError

    @property
    def effort(self) -> str:
        work = f"{amount(self.transitions)} transitions, " if self.transitions else ""
        return work + duration(self.seconds)

    def __repr__(self) -> str:
        return self.summary().text()

    def _repr_html_(self) -> str:
        return self.summary().html()


def data_frame(rows: list[dict[str, Any]], columns: Sequence[str], time_unit: str | None) -> Any:
    """A column of numbers has NaN where one is unknown, even if all are."""
    try:
        import pandas
    except ImportError:
        raise DistrareError("A DataFrame needs pandas; run: pip install pandas") from None
    frame = pandas.DataFrame(rows, columns=list(columns))
    frame = frame.astype({key: float for key in columns if frame[key].isna().all()})
    frame.attrs["time_unit"] = time_unit
    return frame


def strict(value: Any) -> Any:
    """The value in JSON's own types, with null for NaN and the infinities."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {str(key): strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    return value
