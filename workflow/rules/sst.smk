# OISST download → monthly field → anomalies → EOFs → snapshots.


# Compute nodes often have no network.
localrules:
    download_year,
    download_monthly,
    refresh_preliminary,


rule download_year:
    output:
        store=directory("results/sst/oisst/{year}.zarr"),
    log:
        "results/logs/download/{year}.log",
    conda:
        ENVIRONMENT
    resources:
        **needs(1000, minutes=120),
        downloads=1,
    params:
        python=untracked(sys.executable),
        settings=settings_from(plan.sst.download_year),
        runtime=untracked(plan.runtime_setting("oisst")),
        source_hash=source_hash("downloads"),
    shell:
        "{params.python:q} -P -m koopspec.pipeline.stages downloads.year"
        " {params.settings:q} --log {log:q}"
        " --output store {output.store:q}"
        " --runtime {params.runtime:q}"


rule download_monthly:
    output:
        store=directory("results/sst/oisst/monthly.zarr"),
    log:
        "results/logs/download/monthly.log",
    conda:
        ENVIRONMENT
    resources:
        **needs(1000, minutes=240),
        downloads=1,
    params:
        python=untracked(sys.executable),
        settings=settings_from(plan.sst.download_monthly),
        runtime=untracked(plan.runtime_setting("oisst")),
        source_hash=source_hash("downloads"),
    shell:
        "{params.python:q} -P -m koopspec.pipeline.stages downloads.monthly"
        " {params.settings:q} --log {log:q}"
        " --output store {output.store:q}"
        " --runtime {params.runtime:q}"


# Fetch again the months that rest on preliminary or missing days.
rule refresh_preliminary:
    log:
        "results/logs/download/refresh.log",
    conda:
        ENVIRONMENT
    resources:
        **needs(1000, minutes=120),
        downloads=1,
    params:
        python=untracked(sys.executable),
        settings=settings_from(plan.sst.refresh),
        runtime=untracked(plan.runtime_setting("oisst")),
        source_hash=source_hash("downloads"),
    shell:
        "{params.python:q} -P -m koopspec.pipeline.stages downloads.refresh"
        " {params.settings:q} --log {log:q}"
        " --runtime {params.runtime:q}"


rule field:
    input:
        downloads=expand("results/sst/oisst/{name}.zarr", name=plan.sst.downloads()),
    output:
        store=directory("results/sst/field.zarr"),
    log:
        "results/logs/sst/field.log",
    priority: FIRST
    conda:
        ENVIRONMENT
    threads: 2
    resources:
        **needs(2000, minutes=30),
    params:
        python=untracked(sys.executable),
        settings=settings_from(plan.sst.field),
        runtime=untracked(plan.runtime_setting("scheduler")),
        source_hash=source_hash("sst"),
    shell:
        "{params.python:q} -P -m koopspec.pipeline.stages sst.make_field"
        " {params.settings:q} --log {log:q}"
        " --input downloads {input.downloads:q}"
        " --output store {output.store:q}"
        " --runtime {params.runtime:q}"


# Over the whole period, as published, or against the training months alone.
rule anomalies:
    input:
        field="results/sst/field.zarr",
    output:
        store=directory("results/sst/anomalies{basis}.zarr"),
    log:
        "results/logs/sst/anomalies{basis}.log",
    priority: FIRST
    conda:
        ENVIRONMENT
    threads: 2
    resources:
        **needs(1500, minutes=10),
    params:
        python=untracked(sys.executable),
        settings=settings_from(plan.sst.anomalies),
        runtime=untracked(plan.runtime_setting("scheduler")),
        source_hash=source_hash("sst"),
    shell:
        "{params.python:q} -P -m koopspec.pipeline.stages sst.make_anomalies"
        " {params.settings:q} --log {log:q}"
        " --input field {input.field:q}"
        " --output store {output.store:q}"
        " --runtime {params.runtime:q}"


rule eofs:
    input:
        anomalies="results/sst/anomalies{basis}.zarr",
    output:
        store=directory("results/sst/eofs{basis}.zarr"),
    log:
        "results/logs/sst/eofs{basis}.log",
    priority: FIRST
    conda:
        ENVIRONMENT
    threads: 2
    resources:
        **needs(1500, minutes=10),
    params:
        python=untracked(sys.executable),
        settings=settings_from(plan.sst.eofs),
        runtime=untracked(plan.runtime_setting("scheduler")),
        source_hash=source_hash("sst"),
    shell:
        "{params.python:q} -P -m koopspec.pipeline.stages sst.make_eofs"
        " {params.settings:q} --log {log:q}"
        " --input anomalies {input.anomalies:q}"
        " --output store {output.store:q}"
        " --runtime {params.runtime:q}"


rule sst_snapshots:
    input:
        whole="results/sst/eofs.zarr",
        train="results/sst/eofs_train.zarr",
    output:
        store=directory("results/snapshots/{experiment}/sst.zarr"),
    log:
        "results/logs/snapshots/{experiment}.log",
    priority: FIRST
    conda:
        ENVIRONMENT
    resources:
        **needs(500, minutes=2),
    params:
        python=untracked(sys.executable),
        settings=settings_from(plan.source),
        source_hash=source_hash("sst"),
    shell:
        "{params.python:q} -P -m koopspec.pipeline.stages sst.make_snapshots"
        " {params.settings:q} --log {log:q}"
        " --input whole {input.whole:q}"
        " --input train {input.train:q}"
        " --output store {output.store:q}"
