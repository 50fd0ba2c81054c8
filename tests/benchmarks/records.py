"""`find_modes` on real records. The odd-numbered stars and seasons were not seen in tuning"""

import time
import warnings

import koopspec as ks
from tests.benchmarks.harness import folder_with, unless_missing
from tests.modes import published
from tests.modes.waveforms import leads_with

HALVES = {"even": slice(0, None, 2), "odd": slice(1, None, 2)}


def timed(function, *arguments):
    started = time.perf_counter()
    return function(*arguments), time.perf_counter() - started


def published_periods():
    right, times = 0, {}
    answers = published.answers(folder_with("records/answers.tsv"))
    for row in answers.itertuples():
        record = published.read_answer(folder_with(f"records/{row.file}"), row)
        modes, times[row.file] = timed(ks.find_modes, record)
        right += (found := published.is_answered(modes, row))
        sentence = repr(modes).splitlines()[0]
        yield f"{row.file}: {'right' if found else 'MISSED'}, {times[row.file]:.1f} s. {sentence}"
    yield f"records: {right} of {len(answers)}; {sum(t > 10 for t in times.values())} over 10 s"


def seasons():
    series = published.seasons(folder_with("seasonal/series.csv"))
    for name, half in HALVES.items():
        tables = [(ks.find_modes(x).table(), p) for x, p in series[half]]
        led = [(t.query("kind != 'decay'").iloc[0], p) for t, p in tables if leads_with(t, [p])]
        covered = sum(row["period_low"] <= p <= row["period_high"] for row, p in led)
        yield f"seasons, {name}: {len(led)} of {len(tables)} lead; {covered} intervals hold it"


def run():
    warnings.simplefilter("ignore")
    yield from unless_missing(published_periods())
    yield from unless_missing(seasons())
