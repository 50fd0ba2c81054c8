# El Niño: forecasts on one split, rolling hindcasts, and its mode.


# LaggedPairs, seasonal terms and regularisation, by cross-validation in the training years.
rule enso_recipe:
    input:
        eofs="results/sst/eofs_train.zarr",
    output:
        store=directory("results/enso/recipe.zarr"),
    log:
        "results/logs/enso/recipe.log",
    priority: TRAINING
    conda:
        ENVIRONMENT
    resources:
        **needs_to_train(800, minutes=5),
    params:
        python=untracked(sys.executable),
        settings=settings_from(plan.enso.recipe),
        source_hash=source_hash("enso"),
    shell:
        "{params.python:q} -P -m koopspec.pipeline.stages enso.choose"
        " {params.settings:q} --log {log:q}"
        " --input eofs {input.eofs:q}"
        " --output store {output.store:q}"


rule enso_forecasts:
    input:
        eofs="results/sst/eofs_train.zarr",
        recipe="results/enso/recipe.zarr",
    output:
        store=directory("results/enso/seed{seed}.zarr"),
    log:
        "results/logs/enso/seed{seed}.log",
    priority: FITTING
    conda:
        ENVIRONMENT
    resources:
        **needs_to_train(800, minutes=5),
    params:
        python=untracked(sys.executable),
        settings=settings_from(plan.enso.forecasts),
        source_hash=source_hash("enso"),
    shell:
        "{params.python:q} -P -m koopspec.pipeline.stages enso.forecasts"
        " {params.settings:q} --log {log:q}"
        " --input eofs {input.eofs:q}"
        " --input recipe {input.recipe:q}"
        " --output store {output.store:q}"


rule enso_indices:
    output:
        store=directory("results/enso/indices.zarr"),
    log:
        "results/logs/enso/indices.log",
    conda:
        ENVIRONMENT
    resources:
        **needs(500, minutes=2),
    params:
        python=untracked(sys.executable),
        settings=settings_from(plan.enso.indices),
        source_hash=source_hash("files"),
    shell:
        "{params.python:q} -P -m koopspec.pipeline.stages files.indices"
        " {params.settings:q} --log {log:q}"
        " --output store {output.store:q}"


# Everything is refitted at each origin, so this starts from the field itself.
rule enso_hindcasts:
    input:
        field="results/sst/field.zarr",
        indices=["results/enso/indices.zarr"] if plan.config.enso.indices else [],
    output:
        store=directory("results/enso/hindcasts.zarr"),
    log:
        "results/logs/enso/hindcasts.log",
    priority: TRAINING
    conda:
        ENVIRONMENT
    resources:
        **needs(2000, minutes=30),
    params:
        python=untracked(sys.executable),
        settings=settings_from(plan.enso.hindcasts),
        runtime=untracked(plan.runtime_setting("scheduler")),
        source_hash=source_hash("enso"),
    shell:
        "{params.python:q} -P -m koopspec.pipeline.stages enso.hindcasts"
        " {params.settings:q} --log {log:q}"
        " --input field {input.field:q}"
        " --input indices {input.indices:q}"
        " --output store {output.store:q}"
        " --runtime {params.runtime:q}"


rule enso_mode:
    input:
        eofs="results/sst/eofs.zarr",
    output:
        store=directory("results/enso/mode.zarr"),
    log:
        "results/logs/enso/mode.log",
    conda:
        ENVIRONMENT
    resources:
        **needs(800, minutes=3),
    params:
        python=untracked(sys.executable),
        settings=settings_from(plan.enso.mode),
        source_hash=source_hash("enso"),
    shell:
        "{params.python:q} -P -m koopspec.pipeline.stages enso.find_mode"
        " {params.settings:q} --log {log:q}"
        " --input eofs {input.eofs:q}"
        " --output store {output.store:q}"


rule enso_skill:
    input:
        recipe="results/enso/recipe.zarr",
        forecasts=expand("results/enso/seed{seed}.zarr", seed=SEEDS),
        hindcasts="results/enso/hindcasts.zarr",
        mode="results/enso/mode.zarr",
    output:
        tables=ENSO_TABLES,
        folder=figures_in("results/figures/enso", "El Niño"),
    log:
        "results/logs/enso/skill.log",
    conda:
        ENVIRONMENT
    resources:
        **needs(600, minutes=3),
    params:
        python=untracked(sys.executable),
        settings=settings_from(no_settings),
        source_hash=source_hash("figures"),
    shell:
        "{params.python:q} -P -m koopspec.pipeline.stages figures.el_nino"
        " {params.settings:q} --log {log:q}"
        " --input recipe {input.recipe:q}"
        " --input forecasts {input.forecasts:q}"
        " --input hindcasts {input.hindcasts:q}"
        " --input mode {input.mode:q}"
        " --output tables {output.tables:q}"
        " --output folder {output.folder:q}"
