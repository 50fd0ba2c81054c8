# Pseudospectra and Koopman modes of each experiment's first seed.


use rule stage as pseudospectra with:
    input:
        snapshots=snapshots_for,
        models=lambda wildcards: models_of(wildcards.experiment),
    output:
        store=directory("results/spectra/{experiment}.zarr"),
    log:
        "results/logs/spectra/{experiment}.log",
    resources:
        **needs(600, minutes=2, side_by_side=2),
    params:
        **runs("pseudospectra.compute", plan.spectra),
