"""`find_modes` on generated records: right answers, false alarms, and coverage"""

import numpy as np

from tests.modes import generated

SEEDS = range(1000, 1040)
WANDERING = [(0.3, 0.1, True), (1, 0.1, True), (0.3, 0.7, True), (1, 0.7, True), (0.15, 0.7, False)]


def run():
    for maker in generated.WITH_CYCLES:
        right = sum(generated.finds(maker, seed) for seed in SEEDS)
        yield f"{maker.__name__}: {right} of {len(SEEDS)} exactly right"
    for name, maker in (generated.WITHOUT_CYCLES | generated.UNSTEADY).items():
        records = (maker(np.random.default_rng(s), (100, 300, 1000, 2000)[s % 4]) for s in SEEDS)
        alarms = sum(len(generated.cycles(record)) > 0 for record in records)
        yield f"{name}: {alarms} false alarms in {len(SEEDS)}"
    for name, follow in generated.COPIES.items():
        pairs = (generated.with_copy(np.random.default_rng(seed), 500, *follow) for seed in SEEDS)
        alarms = sum(len(generated.cycles(pair)) > 0 for pair in pairs)
        yield f"red noise beside its {name}: {alarms} false alarms in {len(SEEDS)}"
    for times, shedding in ((100, 0), (400, 0), (400, 0.8)):
        films = (generated.eddies(np.random.default_rng(s), times, shedding) for s in SEEDS[:10])
        right = sum(
            generated.finds_in(film, [(period, "sustained")] * bool(shedding), field=True)
            for film, period in films
        )
        yield f"{times} frames of eddies, wave {shedding}: {right} of 10 exactly right"
    covered, widths = np.transpose([generated.line_interval(seed) for seed in range(1000, 1300)])
    yield f"a line's interval covers {covered.mean():.1%}, at {widths.mean():.2f}× Cramér–Rao"
    for radians, noise, walks in WANDERING:
        covered = sum(generated.wandering_interval(seed, radians, noise, walks) for seed in SEEDS)
        how = f"{'walks' if walks else 'swings'} by {radians} radians under noise of {noise}"
        yield f"a phase that {how}: {covered} of {len(SEEDS)} intervals cover its period"
    for name in ("loud_noise", "faint_in_red", "lone_resonance", "steep_trend"):
        records = (getattr(generated, name)(np.random.default_rng(seed))[0] for seed in SEEDS)
        covered = np.mean([generated.band_coverage(record) for record in records])
        yield f"forecast bands cover {covered:.1%} of {name}"
