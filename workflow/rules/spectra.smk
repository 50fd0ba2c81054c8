# Pseudospectra and Koopman modes of each experiment's first seed.


rule pseudospectra:
    input:
        snapshots=snapshots_for,
        models=lambda wildcards: models_of(wildcards.experiment),
    output:
        store=directory("results/spectra/{experiment}.zarr"),
    log:
        "results/logs/spectra/{experiment}.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(600, side_by_side=2),
        runtime=growing(2),
    params:
        settings=as_json(plan.spectra),
        code=code_hash("spectra.pseudospectra"),
    shell:
        "stage spectra.pseudospectra {params.settings:q} {log:q} --output {output.store:q} "
        "--snapshots {input.snapshots:q} --models {input.models:q}"
