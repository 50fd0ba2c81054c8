"""A row of claims.csv, which holds one statement or one number of the paper."""

import math
from dataclasses import dataclass, replace

from koopspec.reporting.paper.claim_rules import UNTESTED, Ratio
from koopspec.reporting.paper.evidence import Evidence
from koopspec.reporting.paper.published import SST, TITLES

STATEMENT = "statement"
"""The `kind` of a claim that gets a verdict."""
NUMBER = "number"
"""The `kind` of a claim that gets our value over the published one, and no verdict."""


@dataclass(frozen=True)
class Claim:
    """A row of claims.csv. docs/workflow.md describes the columns."""

    claim: str
    section: str
    published: str
    measured: str = ""
    verdict: str = ""
    note: str = ""
    kind: str = NUMBER
    quote: str = ""
    experiment: str = ""
    subject: str = ""
    ratio: float = math.nan
    ratio_low: float = math.nan
    ratio_high: float = math.nan
    settled: bool | None = None
    untrained_pass: bool | None = None
    command: str = ""

    @classmethod
    def about(cls, experiment: str, subject: str, section: str, published: str) -> "Claim":
        """Return a claim with no measurement yet, named after its experiment and its subject."""
        name = f"{TITLES[experiment]}: {subject[0].lower()}{subject[1:]}"
        return cls(name, section, published, experiment=experiment, subject=subject)

    def with_ratio(self, ratio: Ratio) -> "Claim":
        return replace(self, ratio=ratio.value, ratio_low=ratio.low, ratio_high=ratio.high)

    def untested(self, reason: str, command: str) -> "Claim":
        """Return the claim as not tested, with the reason and any command that would test it."""
        return replace(self, verdict=UNTESTED, note=reason, command=command)

    def unmeasured(self, evidence: Evidence) -> "Claim":
        """Return the claim as not tested, because the run has no measurement of real data."""
        command = "koopspec run --config sst=ersst" if self.experiment in SST else "koopspec run"
        runs = evidence.runs[evidence.runs["experiment"] == self.experiment]
        if runs["simulated"].any():
            return self.untested("The SST field is simulated.", command)
        return self.untested("This run does not measure it.", command)
