"""`find_modes` on real records. The odd-numbered stars and seasons were not seen in tuning"""

import time
import warnings

import koopspec as ks
from tests.benchmarks.rigs import DATA
from tests.modes import published
from tests.modes.waveforms import leads_with

HALVES = {"even": slice(0, None, 2), "odd": slice(1, None, 2)}


def timed(function, *arguments):
    started = time.perf_counter()
    return function(*arguments), time.perf_counter() - started


def run():
    warnings.simplefilter("ignore")
    right, times = 0, {}
    for row in (answers := published.answers(DATA)).itertuples():
        modes, times[row.file] = timed(ks.find_modes, published.read_answer(DATA, row))
        right += (found := published.is_answered(modes, row))
        sentence = repr(modes).splitlines()[0]
        yield f"{row.file}: {'right' if found else 'MISSED'}, {times[row.file]:.1f} s. {sentence}"
    yield f"records: {right} of {len(answers)}; {sum(t > 10 for t in times.values())} over 10 s"
    for name, half in HALVES.items():
        tables = [(ks.find_modes(x).table(), p) for x, p in published.seasons(DATA)[half]]
        led = [(t.query("kind != 'decay'").iloc[0], p) for t, p in tables if leads_with(t, [p])]
        covered = sum(row["period_low"] <= p <= row["period_high"] for row, p in led)
        yield f"seasons, {name}: {len(led)} of {len(tables)} lead; {covered} intervals hold it"
