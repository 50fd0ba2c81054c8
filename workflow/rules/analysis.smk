# What `koopspec analyze` adds: the modes of a record, and the files of its folder.


rule find_modes:
    output:
        table="modes.csv",
        store=directory("modes.zarr"),
        shown=directory("results/modes/shown.zarr"),
    log:
        "results/logs/modes.log",
    priority: 2
    conda:
        ENVIRONMENT
    threads: 2
    resources:
        mem_mb=memory(2000),
        runtime=growing(20),
    params:
        settings=as_json(plan.find_modes),
        code=code_hash("spectra.modes"),
    shell:
        "stage spectra.modes {params.settings:q} {log:q} --table {output.table:q} "
        "--store {output.store:q} --shown {output.shown:q}"


rule draw_modes:
    input:
        modes=rules.find_modes.output.store,
        shown=rules.find_modes.output.shown,
    output:
        folder=directory("results/modes/figures"),
    log:
        "results/logs/figures/modes.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(800),
        runtime=growing(3),
    params:
        settings=as_json(plan.nothing),
        code=code_hash("report.mode_figures"),
    shell:
        "stage report.mode_figures {params.settings:q} {log:q} --folder {output.folder:q} "
        "--modes {input.modes:q} --shown {input.shown:q}"


rule export_analysis:
    input:
        modes=MODES[1:],
        snapshots=[snapshots_of(experiment) for experiment in plan.experiments],
        models=all_models(SEEDS),
        figures=[*(rules.draw_modes.output if MODES else ()), *FIGURES],
    output:
        page="report.html",
        tables=["eigenvalues.csv", "rates.csv", *FORECAST] if plan.experiments else [],
        model=[directory("model.zarr")] if plan.experiments else [],
    log:
        "results/logs/analysis.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(800),
        runtime=growing(2),
    params:
        settings=as_json(plan.export_analysis),
        code=code_hash("report.analysis"),
    shell:
        "stage report.analysis {params.settings:q} {log:q} --page {output.page:q} "
        "--modes {input.modes:q} --snapshots {input.snapshots:q} --models {input.models:q} "
        "--figures {input.figures:q}"
