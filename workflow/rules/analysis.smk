# What `koopspec analyze` adds: the modes of a record, and the files of its folder.


rule find_modes:
    output:
        table="modes.csv",
        store=directory("modes.zarr"),
        shown=directory("results/modes/shown.zarr"),
    log:
        "results/logs/modes.log",
    priority: FIRST
    conda:
        ENVIRONMENT
    threads: 2
    resources:
        **needs(2000, minutes=20),
    params:
        python=untracked(sys.executable),
        settings=settings_from(plan.find_modes),
        runtime=untracked(plan.runtime_setting("scheduler")),
        source_hash=source_hash("modes"),
    shell:
        "{params.python:q} -P -m koopspec.pipeline.stages modes.search"
        " {params.settings:q} --log {log:q}"
        " --output table {output.table:q}"
        " --output store {output.store:q}"
        " --output shown {output.shown:q}"
        " --runtime {params.runtime:q}"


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
    resources:
        **needs(800, minutes=3),
    params:
        python=untracked(sys.executable),
        settings=settings_from(no_settings),
        source_hash=source_hash("figures"),
    shell:
        "{params.python:q} -P -m koopspec.pipeline.stages figures.record_modes"
        " {params.settings:q} --log {log:q}"
        " --input modes {input.modes:q}"
        " --input shown {input.shown:q}"
        " --output folder {output.folder:q}"


rule export_analysis:
    input:
        modes=MODES_STORE,
        snapshots=[snapshots_of(experiment) for experiment in plan.experiments],
        models=all_models(SEEDS),
        principal_stores=PRINCIPALS,
        figures=[*(rules.draw_modes.output if MODES_STORE else ()), *FIGURES],
    output:
        page="report.html",
        written=(
            ["eigenvalues.csv", "rates.csv", "principal.csv", "attractors.csv", *FORECAST]
            if plan.experiments
            else []
        ),
        model=[directory("model.zarr"), directory("principal.zarr")] if plan.experiments else [],
    log:
        "results/logs/analysis.log",
    conda:
        ENVIRONMENT
    resources:
        **needs(800, minutes=2),
    params:
        python=untracked(sys.executable),
        settings=settings_from(plan.export_analysis),
        source_hash=source_hash("analysis"),
    shell:
        "{params.python:q} -P -m koopspec.pipeline.stages analysis.export"
        " {params.settings:q} --log {log:q}"
        " --input modes {input.modes:q}"
        " --input snapshots {input.snapshots:q}"
        " --input models {input.models:q}"
        " --input principal_stores {input.principal_stores:q}"
        " --input figures {input.figures:q}"
        " --output page {output.page:q}"
        " --output written {output.written:q}"
        " --output model {output.model:q}"
