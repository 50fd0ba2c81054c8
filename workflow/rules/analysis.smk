# What `koopspec analyze` adds: the modes of a record, and the files of its folder.


use rule stage as find_modes with:
    output:
        table="modes.csv",
        store=directory("modes.zarr"),
        shown=directory("results/modes/shown.zarr"),
    log:
        "results/logs/modes.log",
    priority: 2
    threads: 2
    resources:
        **needs(2000, minutes=20),
    params:
        **runs("modes.search", plan.find_modes),


use rule stage as draw_modes with:
    input:
        modes=rules.find_modes.output.store,
        shown=rules.find_modes.output.shown,
    output:
        folder=directory("results/modes/figures"),
    log:
        "results/logs/figures/modes.log",
    resources:
        **needs(800, minutes=3),
    params:
        **runs("figures.record_modes"),


use rule stage as export_analysis with:
    input:
        modes=MODES[1:],
        snapshots=[snapshots_of(experiment) for experiment in plan.experiments],
        models=all_models(SEEDS),
        found=PRINCIPALS,
        figures=[*(rules.draw_modes.output if MODES else ()), *FIGURES],
    output:
        page="report.html",
        written=(
            ["eigenvalues.csv", "rates.csv", "principal.csv", *FORECAST]
            if plan.experiments
            else []
        ),
        model=[directory("model.zarr"), directory("principal.zarr")] if plan.experiments else [],
    log:
        "results/logs/analysis.log",
    resources:
        **needs(800, minutes=2),
    params:
        **runs("analysis.export", plan.export_analysis),
