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
        mem_mb=growing(800),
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
        summaries=SUMMARIES,
    log:
        "results/logs/tables.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(400),
        runtime=growing(3),
    params:
        settings=as_json(plan.nothing),
        code=code_hash("report.tables"),
    shell:
        "stage report.tables {params.settings:q} {log:q} --runs {output.runs:q} "
        "--summaries {output.summaries:q} --models {input.models:q}"


rule enso_skill:
    input:
        recipe="results/enso/recipe.zarr",
        forecasts=expand("results/enso/seed{seed}.zarr", seed=SEEDS),
    output:
        table="results/tables/enso_skill.csv",
        folder=directory("results/figures/enso"),
    log:
        "results/logs/enso/skill.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(400),
        runtime=growing(2),
    params:
        settings=as_json(plan.nothing),
        code=code_hash("report.enso_skill"),
    shell:
        "stage report.enso_skill {params.settings:q} {log:q} --table {output.table:q} "
        "--folder {output.folder:q} --recipe {input.recipe:q} --forecasts {input.forecasts:q}"


rule write_report:
    input:
        snapshots=[snapshots_of(experiment) for experiment in plan.experiments],
        models=all_models([0]),
        figures=FIGURES,
        tables=TABLES,
    output:
        page="results/report.html",
    log:
        "results/logs/report.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=growing(500),
        runtime=growing(2),
    params:
        settings=as_json(plan.nothing),
        code=code_hash("report.reproduction"),
    shell:
        "stage report.reproduction {params.settings:q} {log:q} --page {output.page:q} "
        "--snapshots {input.snapshots:q} --models {input.models:q} --figures {input.figures:q} "
        "--tables {input.tables:q}"


if plan.config.analysis:

    rule export_analysis:
        input:
            snapshots=snapshots_of("analysis"),
            models=all_models(SEEDS),
            figures=FIGURES,
        output:
            table="eigenvalues.csv",
            model=directory("model.zarr"),
            page="report.html",
        log:
            "results/logs/analysis.log",
        conda:
            ENVIRONMENT
        threads: 1
        resources:
            mem_mb=growing(800),
            runtime=growing(2),
        params:
            settings=as_json(plan.nothing),
            code=code_hash("report.analysis"),
        shell:
            "stage report.analysis {params.settings:q} {log:q} --table {output.table:q} "
            "--model {output.model:q} --page {output.page:q} --snapshots {input.snapshots:q} "
            "--models {input.models:q} --figures {input.figures:q}"
