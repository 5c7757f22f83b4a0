"""What the rest of the package needs to know about any kind of input."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from mvalse_dist.model.arrays import Complex, Real


@dataclass(frozen=True)
class Block:
    """Consecutive snapshots, M × n, of any numeric dtype and memory order.

    `origin` names the file or array, and `first` is the row (snapshot) of it at which the block
    starts, so that an error can say where a bad value is. Nobody may write to `values`.
    """

    values: Complex
    origin: str
    first: int


class Source(ABC):
    """Snapshots that can be read, as often as needed, in bounded memory.

    A source travels to the actors by pickle: one that stands for files holds paths, not data.
    """

    label: str
    """Names these snapshots in messages."""

    n_sensors: int
    """M."""

    n_snapshots: int | None
    """L, or None where only reading would tell."""

    sample_rate: float | None = None
    """Samples a second along a snapshot, where the file or the user gave it."""

    time_unit: str | None = None
    """It is "day" if the times counted days. If they had no unit, words such as "unit of time":
    the rate is then in samples per that unit, and not per second."""

    rate_error: float = 0.0
    """The share by which the sample rate may be off, if the file gives it to few digits."""

    positions: Real | None = None
    """Where each of the M rows lies, in steps of 1 / `sample_rate`, if the input has gaps or uneven
    times. Whole positions have an integer dtype."""

    errors: Real | None = None
    """The standard deviation of each row's noise, up to one factor, if the user gave them."""

    temporal: bool = False
    """Whether the rows are known to be instants of one recording, and so not separate sensors."""

    carrier: float | None = None
    """The frequency in Hz at which a recording was reduced to these snapshots."""

    centre: float | None = None
    """The frequency in Hz to which a radio was tuned."""

    quantum: float | None = None
    """A power of two, if every real and imaginary part is a 16-bit signed integer times it."""

    notes: tuple[str, ...] = ()
    """How the input was understood, for the user to check."""

    @property
    def read_width(self) -> int:
        """The samples that are read for a snapshot: more than M, if they are reduced or chosen."""
        return self.n_sensors

    @abstractmethod
    def blocks(self) -> Iterator[Block]:
        """Every snapshot once, in order. A block stays valid after the next one is read."""

    @abstractmethod
    def split(self, parts: int) -> Sequence["Source"]:
        """At most `parts` consecutive sources of about equal length that together equal this."""
