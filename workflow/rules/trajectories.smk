# Snapshots from simulated trajectories, or from a user's files.


rule trajectories:
    output:
        store=directory("results/snapshots/{experiment}/seed{seed}.zarr"),
    log:
        "results/logs/snapshots/{experiment}/seed{seed}.log",
    group:
        short_jobs
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(400),
        runtime=growing(2),
    params:
        settings=as_json(plan.source),
        code=code_hash("trajectories.simulate"),
    shell:
        "stage trajectories.simulate {params.settings:q} {log:q} --output {output.store:q}"


rule read_files:
    output:
        store=directory("results/snapshots/{experiment}/files.zarr"),
    log:
        "results/logs/snapshots/{experiment}.log",
    conda:
        ENVIRONMENT
    threads: 2
    resources:
        mem_mb=memory(2000),
        runtime=growing(20),
    params:
        settings=as_json(plan.source),
        code=code_hash("trajectories.read_files"),
    shell:
        "stage trajectories.read_files {params.settings:q} {log:q} --output {output.store:q}"
