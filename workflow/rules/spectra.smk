# Pseudospectra, Koopman modes and the refined spectrum of each experiment's first seed.


rule pseudospectra:
    input:
        snapshots=snapshots_for,
        models=lambda wildcards: models_of(wildcards.experiment),
    output:
        store=directory("results/spectra/{experiment}.zarr"),
    log:
        "results/logs/spectra/{experiment}.log",
    priority: FITTING
    conda:
        ENVIRONMENT
    resources:
        **needs(600, minutes=2, side_by_side=2),
    params:
        python=untracked(sys.executable),
        settings=settings_from(plan.spectra),
        source_hash=source_hash("pseudospectra"),
    shell:
        "{params.python:q} -P -m koopspec.pipeline.stages pseudospectra.compute"
        " {params.settings:q} --log {log:q}"
        " --input snapshots {input.snapshots:q}"
        " --input models {input.models:q}"
        " --output store {output.store:q}"


rule refine_spectrum:
    input:
        snapshots=snapshots_for,
        fit=leading_fit,
    output:
        store=directory(REFINED),
    log:
        "results/logs/refined/{experiment}.log",
    benchmark:
        "results/benchmarks/refined/{experiment}.tsv"
    priority: FITTING
    conda:
        ENVIRONMENT
    resources:
        **needs_to_train(1500, minutes=10),
    params:
        python=untracked(sys.executable),
        settings=settings_from(plan.refined),
        source_hash=source_hash("refined"),
    shell:
        "{params.python:q} -P -m koopspec.pipeline.stages refined.refine"
        " {params.settings:q} --log {log:q}"
        " --input snapshots {input.snapshots:q}"
        " --input fit {input.fit:q}"
        " --output store {output.store:q}"
