# El Niño: forecasts on one split, rolling hindcasts, and its mode.


# Lags, seasonal terms and regularisation, by cross-validation in the training years.
use rule stage as enso_recipe with:
    input:
        eofs="results/sst/eofs_train.zarr",
    output:
        store=directory("results/enso/recipe.zarr"),
    log:
        "results/logs/enso/recipe.log",
    resources:
        **needs_to_train(800, minutes=5),
    params:
        **runs("enso.choose", plan.enso_recipe),


use rule stage as enso_forecasts with:
    input:
        eofs="results/sst/eofs_train.zarr",
        recipe="results/enso/recipe.zarr",
    output:
        store=directory("results/enso/seed{seed}.zarr"),
    log:
        "results/logs/enso/seed{seed}.log",
    resources:
        **needs_to_train(800, minutes=5),
    params:
        **runs("enso.forecasts", plan.enso_forecasts),


use rule stage as enso_indices with:
    output:
        store=directory("results/enso/indices.zarr"),
    log:
        "results/logs/enso/indices.log",
    resources:
        **needs(500, minutes=2),
    params:
        **runs("files.indices", plan.enso_indices),


# Everything is refitted at each origin, so this starts from the field itself.
use rule stage as enso_hindcasts with:
    input:
        field="results/sst/field.zarr",
        indices=["results/enso/indices.zarr"] if plan.config.enso.indices else [],
    output:
        store=directory("results/enso/hindcasts.zarr"),
    log:
        "results/logs/enso/hindcasts.log",
    priority: 1
    resources:
        **needs(2000, minutes=30),
    params:
        **runs("enso.hindcasts", plan.enso_hindcasts),


use rule stage as enso_mode with:
    input:
        eofs="results/sst/eofs.zarr",
    output:
        store=directory("results/enso/mode.zarr"),
    log:
        "results/logs/enso/mode.log",
    resources:
        **needs(800, minutes=3),
    params:
        **runs("enso.find_mode", plan.enso_mode),


use rule stage as enso_skill with:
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
    resources:
        **needs(600, minutes=3),
    params:
        **runs("figures.el_nino"),
