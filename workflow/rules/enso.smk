# El Niño: forecasts on one split, rolling hindcasts, and its mode.


rule enso_recipe:
    """Lags, seasonal terms and regularisation, by cross-validation in the training years."""
    input:
        eofs="results/sst/eofs_train.zarr",
    output:
        store=directory("results/enso/recipe.zarr"),
    log:
        "results/logs/enso/recipe.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(800),
        runtime=growing(5),
        gpu=gpus,
    params:
        settings=as_json(plan.enso_recipe),
        code=code_hash("train.enso_recipe"),
    shell:
        "stage train.enso_recipe {params.settings:q} {log:q} --output {output.store:q} "
        "--eofs {input.eofs:q}"


rule enso_forecasts:
    input:
        eofs="results/sst/eofs_train.zarr",
        recipe=rules.enso_recipe.output.store,
    output:
        store=directory("results/enso/seed{seed}.zarr"),
    log:
        "results/logs/enso/seed{seed}.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(800),
        runtime=growing(5),
        gpu=gpus,
    params:
        settings=as_json(plan.enso_forecasts),
        code=code_hash("train.enso_forecasts"),
    shell:
        "stage train.enso_forecasts {params.settings:q} {log:q} --output {output.store:q} "
        "--eofs {input.eofs:q} --recipe {input.recipe:q}"


rule enso_hindcasts:
    """Everything is refitted at each origin, so this starts from the field itself."""
    input:
        field="results/sst/field.zarr",
    output:
        store=directory("results/enso/hindcasts.zarr"),
    log:
        "results/logs/enso/hindcasts.log",
    priority: 1
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(2000),
        runtime=growing(30),
    params:
        settings=as_json(plan.enso_hindcasts),
        code=code_hash("train.enso_hindcasts"),
    shell:
        "stage train.enso_hindcasts {params.settings:q} {log:q} --output {output.store:q} "
        "--field {input.field:q}"


rule enso_mode:
    input:
        eofs="results/sst/eofs.zarr",
    output:
        store=directory("results/enso/mode.zarr"),
    log:
        "results/logs/enso/mode.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(800),
        runtime=growing(3),
    params:
        settings=as_json(plan.enso_mode),
        code=code_hash("spectra.enso_mode"),
    shell:
        "stage spectra.enso_mode {params.settings:q} {log:q} --output {output.store:q} "
        "--eofs {input.eofs:q}"


rule enso_skill:
    input:
        recipe=rules.enso_recipe.output.store,
        forecasts=expand(rules.enso_forecasts.output.store, seed=SEEDS),
        hindcasts=rules.enso_hindcasts.output.store,
        mode=rules.enso_mode.output.store,
    output:
        tables=ENSO_TABLES,
        folder=directory("results/figures/enso"),
    log:
        "results/logs/enso/skill.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(600),
        runtime=growing(3),
    params:
        settings=as_json(plan.nothing),
        code=code_hash("report.enso_skill"),
    shell:
        "stage report.enso_skill {params.settings:q} {log:q} --tables {output.tables:q} "
        "--folder {output.folder:q} --recipe {input.recipe:q} --forecasts {input.forecasts:q} "
        "--hindcasts {input.hindcasts:q} --mode {input.mode:q}"
