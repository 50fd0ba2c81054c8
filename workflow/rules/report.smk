# Figures, tables and the HTML report.


rule draw:
    input:
        snapshots=snapshots_for,
        models=lambda wildcards: models_of(wildcards.experiment),
        spectra="results/spectra/{experiment}.zarr",
        principal=principal_for,
        refined=refined_for,
    output:
        folder=figures_in("results/figures/{experiment}", "{experiment}"),
    log:
        "results/logs/figures/{experiment}.log",
    conda:
        ENVIRONMENT
    resources:
        **needs(800, minutes=3, side_by_side=2),
    params:
        python=untracked(sys.executable),
        settings=settings_from(no_settings),
        source_hash=source_hash("figures"),
    shell:
        "{params.python:q} -P -m koopspec.pipeline.stages figures.experiment"
        " {params.settings:q} --log {log:q}"
        " --input snapshots {input.snapshots:q}"
        " --input models {input.models:q}"
        " --input spectra {input.spectra:q}"
        " --input principal {input.principal:q}"
        " --input refined {input.refined:q}"
        " --output folder {output.folder:q}"


rule summarise:
    input:
        models=all_models(SEEDS),
        principal_stores=PRINCIPALS,
    output:
        runs=report("results/tables/runs.csv", category="Tables"),
        principal=report("results/tables/principal.csv", category="Tables"),
        attractors=report("results/tables/attractors.csv", category="Tables"),
        rates="results/tables/rates.csv",
        summaries=SUMMARIES,
    log:
        "results/logs/tables.log",
    conda:
        ENVIRONMENT
    resources:
        **needs(400, minutes=3),
    params:
        python=untracked(sys.executable),
        settings=settings_from(plan.tables),
        source_hash=source_hash("reports"),
    shell:
        "{params.python:q} -P -m koopspec.pipeline.stages reports.write_tables"
        " {params.settings:q} --log {log:q}"
        " --input models {input.models:q}"
        " --input principal_stores {input.principal_stores:q}"
        " --output runs {output.runs:q}"
        " --output principal {output.principal:q}"
        " --output attractors {output.attractors:q}"
        " --output rates {output.rates:q}"
        " --output summaries {output.summaries:q}"


rule sweep:
    input:
        models=models_of_sweep,
    output:
        table=report("results/sweeps/{sweep}.csv", category="Sweeps"),
        picture=report("results/sweeps/{sweep}.png", category="Sweeps"),
        drawing="results/sweeps/{sweep}.pdf",
        rates_table=report("results/sweeps/{sweep}_rates.csv", category="Sweeps"),
        rates_picture=report("results/sweeps/{sweep}_rates.png", category="Sweeps"),
        rates_drawing="results/sweeps/{sweep}_rates.pdf",
    log:
        "results/logs/sweeps/{sweep}.log",
    conda:
        ENVIRONMENT
    resources:
        **needs(600, minutes=10),
    params:
        python=untracked(sys.executable),
        settings=settings_from(plan.sweep),
        source_hash=source_hash("figures"),
    shell:
        "{params.python:q} -P -m koopspec.pipeline.stages figures.sweep"
        " {params.settings:q} --log {log:q}"
        " --input models {input.models:q}"
        " --output table {output.table:q}"
        " --output picture {output.picture:q}"
        " --output drawing {output.drawing:q}"
        " --output rates_table {output.rates_table:q}"
        " --output rates_picture {output.rates_picture:q}"
        " --output rates_drawing {output.rates_drawing:q}"


rule draw_paper:
    input:
        models=[path for name in plan.papers_experiments for path in models_of(name)],
        spectra=expand("results/spectra/{name}.zarr", name=plan.papers_experiments),
        snapshots=[snapshots_of(name) for name in plan.papers_experiments],
    output:
        folder=figures_in(
            "results/figures/paper-figures" if "paper" in plan.data else "results/figures/paper",
            "The paper",
        ),
    log:
        "results/logs/figures/the-paper.log",
    conda:
        ENVIRONMENT
    resources:
        **needs(800, minutes=3),
    params:
        python=untracked(sys.executable),
        settings=settings_from(no_settings),
        source_hash=source_hash("figures"),
    shell:
        "{params.python:q} -P -m koopspec.pipeline.stages figures.paper"
        " {params.settings:q} --log {log:q}"
        " --input models {input.models:q}"
        " --input spectra {input.spectra:q}"
        " --input snapshots {input.snapshots:q}"
        " --output folder {output.folder:q}"


rule judge_claims:
    input:
        runs=RUNS[:1] if plan.experiments else [],
        sweeps=SWEEPS,
        eofs=["results/sst/eofs.zarr"] if "sst5" in plan.papers_experiments else [],
        sst_models=models_of("sst5", SEEDS) if "sst5" in plan.papers_experiments else [],
    output:
        table=report(CLAIMS[0], category="Tables"),
        own_experiments=report(CLAIMS[1], category="Tables"),
        settings=CLAIMS[2],
    log:
        "results/logs/claims.log",
    conda:
        ENVIRONMENT
    resources:
        **needs(600, minutes=3),
    params:
        python=untracked(sys.executable),
        settings=settings_from(plan.claims),
        source_hash=source_hash("reports"),
    shell:
        "{params.python:q} -P -m koopspec.pipeline.stages reports.write_claims"
        " {params.settings:q} --log {log:q}"
        " --input runs {input.runs:q}"
        " --input sweeps {input.sweeps:q}"
        " --input eofs {input.eofs:q}"
        " --input sst_models {input.sst_models:q}"
        " --output table {output.table:q}"
        " --output own_experiments {output.own_experiments:q}"
        " --output settings {output.settings:q}"


rule write_report:
    input:
        snapshots=[snapshots_of(experiment) for experiment in plan.experiments],
        models=[models_of(experiment)[-1] for experiment in plan.experiments],
        principal_stores=PRINCIPALS,
        refined=ALL_REFINED,
        sweeps=SWEEPS,
        sweep_rates=SWEEP_RATES,
        figures=FIGURES,
        tables=TABLES,
        enso=["results/enso/hindcasts.zarr", "results/enso/mode.zarr"] if plan.runs_enso else [],
    output:
        page="results/report.html",
    log:
        "results/logs/report.log",
    conda:
        ENVIRONMENT
    resources:
        **needs(500, minutes=2),
    params:
        python=untracked(sys.executable),
        settings=settings_from(plan.report),
        source_hash=source_hash("reports"),
    shell:
        "{params.python:q} -P -m koopspec.pipeline.stages reports.write_report"
        " {params.settings:q} --log {log:q}"
        " --input snapshots {input.snapshots:q}"
        " --input models {input.models:q}"
        " --input principal_stores {input.principal_stores:q}"
        " --input refined {input.refined:q}"
        " --input sweeps {input.sweeps:q}"
        " --input sweep_rates {input.sweep_rates:q}"
        " --input figures {input.figures:q}"
        " --input tables {input.tables:q}"
        " --input enso {input.enso:q}"
        " --output page {output.page:q}"
