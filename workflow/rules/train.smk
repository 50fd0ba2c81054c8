# One job for each experiment, dictionary and seed.


rule train:
    input:
        snapshots=snapshots_for,
    output:
        store=directory(FIT),
    log:
        "results/logs/models/{experiment}/{dictionary}/seed{seed}.log",
    wildcard_constraints:
        dictionary="trained|shared",
    priority: 1  # The long jobs go first, so that no core idles at the end.
    conda:
        ENVIRONMENT
    threads: plan.config.threads
    resources:
        mem_mb=memory(1500),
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
    group:
        short_jobs
    threads: 1
    resources:
        mem_mb=memory(1000, side_by_side=4),
        runtime=growing(2),
        gpu=0,


rule judge:
    """Apart from the fit, so that another tolerance or confidence retrains nothing."""
    input:
        fit=FIT,
    output:
        store=directory(MODEL),
    log:
        "results/logs/judge/{experiment}/{dictionary}/seed{seed}.log",
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(400),
        runtime=growing(2),
    params:
        settings=as_json(plan.judge),
        code=code_hash("train.judge"),
    shell:
        "stage train.judge {params.settings:q} {log:q} --output {output.store:q} "
        "--fit {input.fit:q}"
