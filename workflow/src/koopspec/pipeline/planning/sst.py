"""The settings of the jobs that lead from NOAA's files, or a user's, to the EOFs of SST."""

import hashlib
import re
from pathlib import Path
from typing import NamedTuple

from koopspec.errors import InputError
from koopspec.pipeline.config import Config
from koopspec.pipeline.schema.values import Settings
from koopspec.reading.files.paths import signature
from koopspec.reading.gridded.regions import FIELD_OPTIONS, month_label, month_number

PAPER_MONTHS = ("1981-09", "2026-05")
"""The first and the last month of the paper's record."""
ERSST_MONTHS = ("1981-09", "2022-12")
"""The first and the last month of the results in docs/results.md."""
FIRST_MONTHS = {"oisst": "1981-09", "oisst-monthly": "1981-09", "ersst": "1854-01"}
"""When each of NOAA's products begins."""
SST_LABELS = {
    "demo": "simulated demo field",
    "oisst": "NOAA OISST v2.1, daily files",
    "oisst-monthly": "NOAA OISST v2.1, monthly file",
    "ersst": "NOAA ERSST",
}
"""What tables and figures call each built-in source. Any other value of `sst` is a path."""
DAYS_PER_MONTH = 30.4
"""On average, for the size of a download."""
GIGABYTES_PER_DAY = 1.6e-3
"""The size of one of OISST's daily files."""
USUAL_URL_ENDINGS = ("/noaa.oisst.v2.highres/sst.mon.mean.nc", "/noaa.ersst.v5/sst.mnmean.nc")
"""A file whose address ends otherwise is cached under a name of its own."""


class MonthlyFile(NamedTuple):
    """A product that comes as one file of monthly means."""

    url_key: str
    """The key in the config's `oisst` that holds its address."""
    path: str
    size: str


MONTHLY_FILES = {
    "oisst-monthly": MonthlyFile("monthly_url", "downloads/oisst/sst.mon.mean.nc", "2.2 GB"),
    "ersst": MonthlyFile("ersst_url", "downloads/ersst/sst.mnmean.nc", "150 MB"),
}


class SstPlan:
    """The SST jobs of a run. A method that bears a rule's name returns that rule's settings."""

    def __init__(self, config: Config, most_pcs: int) -> None:
        """`most_pcs` is the most that any part of the run takes, or 0 if none uses SST."""
        self.config = config
        self.most_pcs = most_pcs
        start, end = ERSST_MONTHS if config.sst == "ersst" else PAPER_MONTHS
        self.first_month = month_number(config.start or start)
        self.last_month = month_number(config.end or end)

    @property
    def is_needed(self) -> bool:
        return self.most_pcs > 0

    def check_inputs(self) -> None:
        """Refuse too few EOFs, months that the source lacks, and a path that does not exist."""
        config = self.config
        if self.most_pcs > config.modes:
            raise InputError(f"modes: {config.modes} EOFs are too few for {self.most_pcs} PCs.")
        # A user's own file has no default months, so only two given ones can be out of order.
        has_both_ends = config.sst in SST_LABELS or (config.start and config.end)
        if has_both_ends and self.first_month > self.last_month:
            start = month_label(self.first_month)
            raise InputError(f"start: {start} is after the end. Move either.")
        earliest = FIRST_MONTHS.get(config.sst)
        if earliest and self.first_month < month_number(earliest):
            raise InputError(f"start: {SST_LABELS[config.sst]} begins in {earliest}.")
        try:
            self.field()
        except InputError as error:
            raise InputError(f"sst: {error} It may also be {', '.join(SST_LABELS)}.") from None

    def downloads(self) -> list[str]:
        """Return the names of the downloaded stores that the field is joined from."""
        if self.config.sst == "oisst":
            years = range(self.first_month // 12, self.last_month // 12 + 1)
            return [str(year) for year in years]
        return ["monthly"] if self.config.sst in MONTHLY_FILES else []

    def download_notice(self) -> str | None:
        """Return a sentence on how much the run will fetch, or None if it fetches nothing."""
        source = self.config.sst
        if not self.is_needed:
            return None
        if source == "oisst":
            months = map(month_label, range(self.first_month, self.last_month + 1))
            absent = sum(not Path(self._cache(), f"{month}.zarr").exists() for month in months)
            if absent:
                gigabytes = absent * DAYS_PER_MONTH * GIGABYTES_PER_DAY
                return f"OISST: about {gigabytes:.2f} GB to fetch; months: {absent}."
        if source in MONTHLY_FILES and not Path(self.download_monthly()["file"]).exists():
            return f"{SST_LABELS[source]}: one file to fetch, about {MONTHLY_FILES[source].size}."
        return None

    def download_year(self, year: str) -> Settings:
        january = 12 * int(year)
        december = january + 11
        months = [max(self.first_month, january), min(self.last_month, december)]
        return self._pick("region", "max_missing_days") | {"months": months, "cache": self._cache()}

    def download_monthly(self) -> Settings:
        """Return the months to crop, where the file is kept, and the key of its address."""
        product = MONTHLY_FILES.get(self.config.sst, MONTHLY_FILES["oisst-monthly"])
        url = getattr(self.config.oisst, product.url_key)
        path = product.path
        if not url.endswith(USUAL_URL_ENDINGS):
            path = path.replace(".nc", f".{hashlib.sha256(url.encode()).hexdigest()[:8]}.nc")
        return self._pick("region") | {
            "months": [self.first_month, self.last_month],
            "file": path,
            "address": product.url_key,
        }

    def refresh(self) -> Settings:
        """Return where the downloads lie that `refresh_preliminary` may have to fetch again."""
        if self.config.sst not in ("oisst", "oisst-monthly"):
            raise InputError("refresh_preliminary needs sst=oisst, or sst=oisst-monthly.")
        return self._pick("region", "max_missing_days") | {
            "cache": self._cache(),
            "years": "results/sst/oisst",
            "file": self.download_monthly()["file"],
        }

    def field(self) -> Settings:
        """Return the field's source and label, with the options of the demo or of a user's file."""
        source = self.config.sst
        settings = {"sst": source, "label": self._label()}
        if source == "demo":
            months = [self.first_month, self.last_month]
            return settings | {"options": self._pick("region") | {"months": months}}
        if source in SST_LABELS or not self.is_needed:
            return settings | {"options": {}}
        return settings | {"options": self._pick(*FIELD_OPTIONS), "signature": signature(source)}

    def anomalies(self, basis: str) -> Settings:
        """`basis` is "_train" if the last months are held out, and "" for the whole period."""
        held_out = self.config.sst_test_fraction if basis else 0.0
        return self._pick("max_missing") | {"test_fraction": held_out}

    def eofs(self, basis: str) -> Settings:
        return self._pick("modes")

    def _label(self) -> str:
        """Return the source's name for tables and figures. ERSST's version is in its address."""
        source = self.config.sst
        label = SST_LABELS.get(source, Path(source).name)
        if source != "ersst":
            return label
        url = self.config.oisst.ersst_url
        version = re.search(r"(?i)ersst[._/-]?(v\d+)", url)
        return label + version[1].lower() if version else f"{label}, from {url}"

    def _cache(self) -> str:
        """Return the folder of OISST's monthly means, of which each region has its own."""
        region = self.config.region
        return "downloads/oisst/months_" + ("_".join(map(str, region)) if region else "globe")

    def _pick(self, *keys: str) -> Settings:
        return self.config.model_dump(mode="json", include=set(keys))
