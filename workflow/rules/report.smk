# Figures, tables and the HTML report.


use rule stage as draw with:
    input:
        snapshots=snapshots_for,
        models=lambda wildcards: models_of(wildcards.experiment),
        spectra=rules.pseudospectra.output.store,
    output:
        folder=directory("results/figures/{experiment}"),
    log:
        "results/logs/figures/{experiment}.log",
    resources:
        **needs(800, minutes=3, side_by_side=2),
    params:
        **runs("figures.experiment"),


use rule stage as summarise with:
    input:
        models=all_models(SEEDS),
    output:
        runs="results/tables/runs.csv",
        rates="results/tables/rates.csv",
        summaries=SUMMARIES,
    log:
        "results/logs/tables.log",
    resources:
        **needs(400, minutes=3),
    params:
        **runs("reports.write_tables"),


use rule stage as write_report with:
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
    resources:
        **needs(500, minutes=2),
    params:
        **runs("reports.write_report"),
