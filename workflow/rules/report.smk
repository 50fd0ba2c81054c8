# Figures, tables and the HTML report.


rule draw:
    input:
        snapshots=snapshots_for,
        models=lambda wildcards: models_of(wildcards.experiment),
        spectra=rules.pseudospectra.output.store,
    output:
        folder=directory("results/figures/{experiment}"),
    log:
        "results/logs/figures/{experiment}.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(800, side_by_side=2),
        runtime=growing(3),
    params:
        settings=as_json(plan.nothing),
        code=code_hash("report.figures"),
    shell:
        "stage report.figures {params.settings:q} {log:q} --folder {output.folder:q} "
        "--snapshots {input.snapshots:q} --models {input.models:q} --spectra {input.spectra:q}"


rule summarise:
    input:
        models=all_models(SEEDS),
    output:
        runs="results/tables/runs.csv",
        rates="results/tables/rates.csv",
        summaries=SUMMARIES,
    log:
        "results/logs/tables.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(400),
        runtime=growing(3),
    params:
        settings=as_json(plan.nothing),
        code=code_hash("report.tables"),
    shell:
        "stage report.tables {params.settings:q} {log:q} --runs {output.runs:q} "
        "--rates {output.rates:q} --summaries {output.summaries:q} --models {input.models:q}"


rule write_report:
    input:
        snapshots=[snapshots_of(experiment) for experiment in plan.experiments],
        models=all_models([0]),
        figures=FIGURES,
        tables=TABLES,
        enso=["results/enso/hindcasts.zarr", "results/enso/mode.zarr"] if plan.enso else [],
    output:
        page="results/report.html",
    log:
        "results/logs/report.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(500),
        runtime=growing(2),
    params:
        settings=as_json(plan.nothing),
        code=code_hash("report.reproduction"),
    shell:
        "stage report.reproduction {params.settings:q} {log:q} --page {output.page:q} "
        "--snapshots {input.snapshots:q} --models {input.models:q} --figures {input.figures:q} "
        "--tables {input.tables:q} --enso {input.enso:q}"
