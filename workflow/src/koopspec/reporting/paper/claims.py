"""claims.csv: a verdict on each of the paper's statements, and our value of each of its numbers."""

from dataclasses import asdict, fields

import pandas as pd

from koopspec.reporting.paper.claim_rows import Claim
from koopspec.reporting.paper.evidence import Evidence
from koopspec.reporting.paper.number_claims import compare_numbers
from koopspec.reporting.paper.statement_claims import judge_statements


def claims_of(evidence: Evidence) -> pd.DataFrame:
    """Return the table of claims. It has no rows if the run has none of the paper's experiments."""
    claims = []
    if evidence.differences:
        claims = [*judge_statements(evidence), *compare_numbers(evidence)]
    return pd.DataFrame(map(asdict, claims), columns=[field.name for field in fields(Claim)])
