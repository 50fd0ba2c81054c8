# A name for each stage: `koopspec run models` stops after training.


rule sst:
    input:
        expand("results/sst/eofs{basis}.zarr", basis=["", "_train"]),


rule snapshots:
    input:
        sorted({snapshots_of(name, seed) for name in plan.experiments for seed in SEEDS}),


rule models:
    input:
        all_models(SEEDS),


rule spectra:
    input:
        expand("results/spectra/{experiment}.zarr", experiment=plan.experiments),


rule figures:
    input:
        FIGURES,
        PAPER_FIGURES,


rule tables:
    input:
        TABLES,


rule enso:
    input:
        ENSO_FILES,


rule report:
    input:
        "results/report.html",


rule principal:
    input:
        PRINCIPALS,


rule refined:
    input:
        ALL_REFINED,


rule sweeps:
    input:
        SWEEPS,
        SWEEP_RATES,
        SWEEP_FIGURES,
