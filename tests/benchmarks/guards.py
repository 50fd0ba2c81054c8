"""`find_modes` with each of its checks and special moves switched off in turn"""

import warnings

from tests.benchmarks.harness import folder_with
from tests.modes import guards

SEEDS = range(4000, 4008)


def run():
    warnings.simplefilter("ignore")
    for guard in guards.ON_GENERATED_RECORDS:
        with_it = sum(guard.is_right_on(seed) for seed in SEEDS)
        with guard.switched_off():
            without_it = sum(guard.is_right_on(seed) for seed in SEEDS)
            is_tested = not guard.is_right_on(guard.seed)
        yield (
            f"{guard.name}, on {guard.case}: {with_it} of {len(SEEDS)} right, and {without_it} "
            f"without it. Its test {'fails' if is_tested else 'STILL PASSES'} without it."
        )
    for guard in guards.ON_REAL_RECORDS:
        folder = folder_with(guard.case)
        with_it = guards.is_right_on_record(folder, guard.case)
        with guard.switched_off():
            without_it = guards.is_right_on_record(folder, guard.case)
        yield f"{guard.name}, on {guard.case}: right is {with_it}, and {without_it} without it"
