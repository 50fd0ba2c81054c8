# One job for each experiment, dictionary and seed.


rule train:
    input:
        snapshots=snapshots_for,
    output:
        store=directory(MODEL),
    log:
        "results/logs/models/{experiment}/{dictionary}/seed{seed}.log",
    wildcard_constraints:
        dictionary="trained|shared",
    priority: 1  # The long jobs go first, so that no core idles at the end.
    conda:
        ENVIRONMENT
    threads: plan.config.threads
    resources:
        mem_mb=growing(1500),
        runtime=growing(20),
        gpu=gpus,
    params:
        settings=as_json(plan.fit),
        code=code_hash("train.fit"),
    shell:
        "stage train.fit {params.settings:q} {log:q} --output {output.store:q} "
        "--snapshots {input.snapshots:q}"


use rule train as evaluate with:
    wildcard_constraints:
        dictionary="benchmark|untrained",
    priority: 0
    threads: 1
    resources:
        mem_mb=growing(1000),
        runtime=growing(2),
        gpu=0,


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
        mem_mb=growing(800),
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
        mem_mb=growing(800),
        runtime=growing(5),
        gpu=gpus,
    params:
        settings=as_json(plan.enso_forecasts),
        code=code_hash("train.enso_forecasts"),
    shell:
        "stage train.enso_forecasts {params.settings:q} {log:q} --output {output.store:q} "
        "--eofs {input.eofs:q} --recipe {input.recipe:q}"
