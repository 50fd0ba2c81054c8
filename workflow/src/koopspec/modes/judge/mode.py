"""A mode as it is reported, in the search's unit of time."""

from dataclasses import dataclass, field

from koopspec.modes.fit.waves import Wave


@dataclass(frozen=True, eq=False)
class Mode:
    """A cycle or a decay. It may be several terms of the fit, such as a line and its side bands."""

    kind: str
    """One of "sustained", "damped", "growing" and "decay"."""
    exponent: complex
    """The growth rate, plus i times the angular frequency."""
    frequency_half_width: float
    """Half the width of the angular frequency's 95% interval."""
    growth_rate_interval: tuple[float, float]
    """The 95% interval of the growth rate."""
    variance: float
    evidence: float
    """The log-likelihood that it gains."""
    waves: list[Wave] = field(default_factory=list)
    """Its deterministic terms, the main one first."""
    poles: list[int] = field(default_factory=list)
    """The indices of its poles in the fit's noise."""
    legacy_pair: tuple[float, float] | None = None
    """Only format 1 has it: the angular frequencies of two waves that it may be the sum of."""
    sideband_variance: float = 0.0
    """The variance of its side bands, which `variance` leaves out."""
    is_separate_cycle: bool = False
    """Whether it is a cycle within a slower one, and not merely a harmonic of that."""

    @property
    def angular_frequency(self) -> float:
        return self.exponent.imag

    @property
    def growth_rate(self) -> float:
        return self.exponent.real
