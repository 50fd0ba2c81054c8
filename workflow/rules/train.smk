# The steps of a fit, with a job for each experiment, dictionary and seed.


use rule stage as train with:
    input:
        snapshots=snapshots_for,
    output:
        store=directory(WEIGHTS),
    log:
        "results/logs/models/{experiment}/{dictionary}/seed{seed}.log",
    benchmark:
        "results/benchmarks/models/{experiment}/{dictionary}/seed{seed}.tsv"
    priority: 1  # The long jobs go first, so that no core idles at the end.
    threads: plan.config.threads
    resources:
        **needs_to_train(1500, minutes=20),
    params:
        **runs("dictionary.train", plan.train),


use rule stage as forecaster with:
    input:
        snapshots=snapshots_for,
    output:
        store=directory(FORECASTER),
    log:
        "results/logs/forecasters/{experiment}/seed{seed}-steps{steps}.log",
    benchmark:
        "results/benchmarks/forecasters/{experiment}/seed{seed}-steps{steps}.tsv"
    priority: 1
    resources:
        **needs_to_train(1500, minutes=10),
    params:
        **runs("forecaster.train", plan.forecaster),


use rule stage as evaluate with:
    input:
        snapshots=snapshots_for,
        weights=weights_for,
        forecaster=forecaster_for,
    output:
        store=directory(FIT),
    log:
        "results/logs/fits/{experiment}/{dictionary}/seed{seed}.log",
    resources:
        **needs(1500, minutes=5),
    params:
        **runs("fits.evaluate", plan.evaluate),


# Apart from the fit, so that another tolerance or confidence fits nothing again.
use rule stage as judge with:
    input:
        fit=FIT,
    output:
        store=directory(MODEL),
    log:
        "results/logs/judge/{experiment}/{dictionary}/seed{seed}.log",
    localrule: True
    resources:
        **needs(400, minutes=2),
    params:
        **runs("fits.judge", plan.judge),


use rule stage as learn_principal with:
    input:
        snapshots=snapshots_for,
        fit=lambda wildcards: models_of(wildcards.experiment, pattern=FIT)[-1],
    output:
        store=directory(PRINCIPAL),
    log:
        "results/logs/principal/{experiment}.log",
    benchmark:
        "results/benchmarks/principal/{experiment}.tsv"
    resources:
        **needs_to_train(1500, minutes=10),
    params:
        **runs("principal.learn", plan.principal),
