# Figures, tables and the HTML report.


use rule stage as draw with:
    input:
        snapshots=snapshots_for,
        models=lambda wildcards: models_of(wildcards.experiment),
        spectra="results/spectra/{experiment}.zarr",
        principal=principal_for,
    output:
        folder=figures_in("results/figures/{experiment}", "{experiment}"),
    log:
        "results/logs/figures/{experiment}.log",
    resources:
        **needs(800, minutes=3, side_by_side=2),
    params:
        **runs("figures.experiment"),


use rule stage as summarise with:
    input:
        models=all_models(SEEDS),
        found=PRINCIPALS,
    output:
        runs=report("results/tables/runs.csv", category="Tables"),
        principal=report("results/tables/principal.csv", category="Tables"),
        rates="results/tables/rates.csv",
        summaries=SUMMARIES,
    log:
        "results/logs/tables.log",
    resources:
        **needs(400, minutes=3),
    params:
        **runs("reports.write_tables"),


use rule stage as sweep with:
    input:
        models=models_of_sweep,
    output:
        table=report("results/sweeps/{sweep}.csv", category="Sweeps"),
        picture=report("results/sweeps/{sweep}.png", category="Sweeps"),
        drawing="results/sweeps/{sweep}.pdf",
    log:
        "results/logs/sweeps/{sweep}.log",
    resources:
        **needs(600, minutes=10),
    params:
        **runs("figures.sweep", plan.sweep),


use rule stage as draw_paper with:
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
    resources:
        **needs(800, minutes=3),
    params:
        **runs("figures.paper"),


use rule stage as judge_claims with:
    input:
        runs=RUNS[:1] if plan.experiments else [],
        sweeps=SWEEPS,
        eofs=["results/sst/eofs.zarr"] if "sst5" in plan.papers_experiments else [],
        sst_models=models_of("sst5", SEEDS) if "sst5" in plan.papers_experiments else [],
    output:
        table=report(CLAIMS[0], category="Tables"),
        settings=CLAIMS[1],
    log:
        "results/logs/claims.log",
    resources:
        **needs(600, minutes=3),
    params:
        **runs("reports.write_claims", plan.claims),


use rule stage as write_report with:
    input:
        snapshots=[snapshots_of(experiment) for experiment in plan.experiments],
        models=[models_of(experiment)[-1] for experiment in plan.experiments],
        found=PRINCIPALS,
        sweeps=SWEEPS,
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
        **runs("reports.write_report", plan.report),
