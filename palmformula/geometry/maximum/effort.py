"""How much work a question may take. The unit is about a tenth of a nanosecond."""

from dataclasses import dataclass

# The largest number of moving controls, plus tested columns beyond the first, that is worth trying.
MOST_CONTROLS = 6

_USUAL_DRAWS = 2_000
_WORK = {1: 1e9, 2: 1e9, 3: 1.5e9, 4: 1.5e9}
_MOST_WORK = 8e9


@dataclass(frozen=True)
class Effort:
    """The work for a decision, and the share of a statistic's spread that a search first cedes."""

    work: float
    gap: float

    @classmethod
    def of(cls, controls: int, draws: int) -> "Effort":
        work = _WORK.get(controls, _MOST_WORK) * max(1.0, draws / _USUAL_DRAWS)
        return cls(work, 0.02 if controls <= 3 else 0.02 * 1.6 ** (controls - 3))
