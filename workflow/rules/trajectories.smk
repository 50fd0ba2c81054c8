# Snapshots from simulated trajectories, or from a user's files.


rule trajectories:
    output:
        store=directory("results/snapshots/{experiment}/seed{seed}.zarr"),
    log:
        "results/logs/snapshots/{experiment}/seed{seed}.log",
    priority: FIRST
    group:
        short_jobs
    conda:
        ENVIRONMENT
    resources:
        **needs(400, minutes=2),
    params:
        python=untracked(sys.executable),
        settings=settings_from(plan.source),
        source_hash=source_hash("simulation"),
    shell:
        "{params.python:q} -P -m koopspec.pipeline.stages simulation.trajectories"
        " {params.settings:q} --log {log:q}"
        " --output store {output.store:q}"


rule read_files:
    output:
        store=directory("results/snapshots/{experiment}/files.zarr"),
    log:
        "results/logs/snapshots/{experiment}.log",
    priority: FIRST
    conda:
        ENVIRONMENT
    threads: 2
    resources:
        **needs(2000, minutes=20),
    params:
        python=untracked(sys.executable),
        settings=settings_from(plan.source),
        runtime=untracked(plan.runtime_setting("scheduler")),
        source_hash=source_hash("files"),
    shell:
        "{params.python:q} -P -m koopspec.pipeline.stages files.make_snapshots"
        " {params.settings:q} --log {log:q}"
        " --output store {output.store:q}"
        " --runtime {params.runtime:q}"
