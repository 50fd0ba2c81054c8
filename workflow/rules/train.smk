# The steps of a fit, with a job for each experiment, dictionary and seed.


rule train:
    input:
        snapshots=snapshots_for,
    output:
        store=directory(WEIGHTS),
    log:
        "results/logs/models/{experiment}/{dictionary}/seed{seed}.log",
    benchmark:
        "results/benchmarks/models/{experiment}/{dictionary}/seed{seed}.tsv"
    priority: TRAINING
    conda:
        ENVIRONMENT
    threads: plan.config.threads
    resources:
        **needs_to_train(1500, minutes=20),
    params:
        python=untracked(sys.executable),
        settings=settings_from(plan.train),
        source_hash=source_hash("dictionary"),
    shell:
        "{params.python:q} -P -m koopspec.pipeline.stages dictionary.train"
        " {params.settings:q} --log {log:q}"
        " --input snapshots {input.snapshots:q}"
        " --output store {output.store:q}"


rule forecaster:
    input:
        snapshots=snapshots_for,
    output:
        store=directory(FORECASTER),
    log:
        "results/logs/forecasters/{experiment}/seed{seed}-steps{steps}.log",
    benchmark:
        "results/benchmarks/forecasters/{experiment}/seed{seed}-steps{steps}.tsv"
    priority: TRAINING
    conda:
        ENVIRONMENT
    resources:
        **needs_to_train(1500, minutes=10),
    params:
        python=untracked(sys.executable),
        settings=settings_from(plan.forecaster),
        source_hash=source_hash("forecaster"),
    shell:
        "{params.python:q} -P -m koopspec.pipeline.stages forecaster.train"
        " {params.settings:q} --log {log:q}"
        " --input snapshots {input.snapshots:q}"
        " --output store {output.store:q}"


rule evaluate:
    input:
        snapshots=snapshots_for,
        weights=weights_for,
        forecaster=forecaster_for,
    output:
        store=directory(FIT),
    log:
        "results/logs/fits/{experiment}/{dictionary}/seed{seed}.log",
    priority: FITTING
    conda:
        ENVIRONMENT
    resources:
        **needs(1500, minutes=5),
    params:
        python=untracked(sys.executable),
        settings=settings_from(plan.evaluate),
        source_hash=source_hash("fits"),
    shell:
        "{params.python:q} -P -m koopspec.pipeline.stages fits.evaluate"
        " {params.settings:q} --log {log:q}"
        " --input snapshots {input.snapshots:q}"
        " --input weights {input.weights:q}"
        " --input forecaster {input.forecaster:q}"
        " --output store {output.store:q}"


# Apart from the fit, so that another tolerance or confidence fits nothing again.
rule judge:
    input:
        fit=FIT,
    output:
        store=directory(MODEL),
    log:
        "results/logs/judge/{experiment}/{dictionary}/seed{seed}.log",
    priority: FITTING
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        **needs(400, minutes=2),
    params:
        python=untracked(sys.executable),
        settings=settings_from(plan.judge),
        source_hash=source_hash("fits"),
    shell:
        "{params.python:q} -P -m koopspec.pipeline.stages fits.judge"
        " {params.settings:q} --log {log:q}"
        " --input fit {input.fit:q}"
        " --output store {output.store:q}"


rule learn_principal:
    input:
        snapshots=snapshots_for,
        fit=leading_fit,
    output:
        store=directory(PRINCIPAL),
    log:
        "results/logs/principal/{experiment}.log",
    benchmark:
        "results/benchmarks/principal/{experiment}.tsv"
    priority: FITTING
    conda:
        ENVIRONMENT
    resources:
        **needs_to_train(1500, minutes=10),
    params:
        python=untracked(sys.executable),
        settings=settings_from(plan.principal),
        source_hash=source_hash("principal"),
    shell:
        "{params.python:q} -P -m koopspec.pipeline.stages principal.learn"
        " {params.settings:q} --log {log:q}"
        " --input snapshots {input.snapshots:q}"
        " --input fit {input.fit:q}"
        " --output store {output.store:q}"
