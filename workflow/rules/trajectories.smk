# Snapshots from simulated trajectories, or from a user's files.


use rule stage as trajectories with:
    output:
        store=directory("results/snapshots/{experiment}/seed{seed}.zarr"),
    log:
        "results/logs/snapshots/{experiment}/seed{seed}.log",
    group:
        short_jobs
    resources:
        **needs(400, minutes=2),
    params:
        **runs("simulation.trajectories", plan.source),


use rule stage as read_files with:
    output:
        store=directory("results/snapshots/{experiment}/files.zarr"),
    log:
        "results/logs/snapshots/{experiment}.log",
    threads: 2
    resources:
        **needs(2000, minutes=20),
    params:
        **runs("files.make_snapshots", plan.source),
