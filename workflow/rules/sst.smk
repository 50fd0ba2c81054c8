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
    threads: 1
    resources:
        mem_mb=memory(1000),
        runtime=growing(120),
        downloads=1,
    params:
        settings=as_json(plan.download_year),
        code=code_hash("sst.download_year"),
    shell:
        "stage sst.download_year {params.settings:q} {log:q} --output {output.store:q}"


rule download_monthly:
    output:
        store=directory("results/sst/oisst/monthly.zarr"),
    log:
        "results/logs/download/monthly.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(1000),
        runtime=growing(240),
        downloads=1,
    params:
        settings=as_json(plan.download_monthly),
        code=code_hash("sst.download_monthly"),
    shell:
        "stage sst.download_monthly {params.settings:q} {log:q} --output {output.store:q}"


rule refresh_preliminary:
    """Fetch again the months that rest on preliminary or missing days."""
    log:
        "results/logs/download/refresh.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(1000),
        runtime=growing(120),
        downloads=1,
    params:
        settings=as_json(plan.refresh),
    shell:
        "stage sst.refresh {params.settings:q} {log:q}"


rule field:
    input:
        downloads=expand("results/sst/oisst/{name}.zarr", name=plan.downloads()),
    output:
        store=directory("results/sst/field.zarr"),
    log:
        "results/logs/sst/field.log",
    conda:
        ENVIRONMENT
    threads: 2
    resources:
        mem_mb=memory(2000),
        runtime=growing(30),
    params:
        settings=as_json(plan.field),
        code=code_hash("sst.field"),
    shell:
        "stage sst.field {params.settings:q} {log:q} --output {output.store:q} "
        "--downloads {input.downloads:q}"


rule anomalies:
    """Over the whole period, as published, or against the training months alone."""
    input:
        field=rules.field.output.store,
    output:
        store=directory("results/sst/anomalies{basis}.zarr"),
    log:
        "results/logs/sst/anomalies{basis}.log",
    conda:
        ENVIRONMENT
    threads: 2
    resources:
        mem_mb=memory(1500),
        runtime=growing(10),
    params:
        settings=as_json(plan.anomalies),
        code=code_hash("sst.anomalies"),
    shell:
        "stage sst.anomalies {params.settings:q} {log:q} --output {output.store:q} "
        "--field {input.field:q}"


rule eofs:
    input:
        anomalies=rules.anomalies.output.store,
    output:
        store=directory("results/sst/eofs{basis}.zarr"),
    log:
        "results/logs/sst/eofs{basis}.log",
    conda:
        ENVIRONMENT
    threads: 2
    resources:
        mem_mb=memory(1500),
        runtime=growing(10),
    params:
        settings=as_json(plan.eofs),
        code=code_hash("sst.eofs"),
    shell:
        "stage sst.eofs {params.settings:q} {log:q} --output {output.store:q} "
        "--anomalies {input.anomalies:q}"


rule sst_snapshots:
    input:
        whole="results/sst/eofs.zarr",
        train="results/sst/eofs_train.zarr",
    output:
        store=directory("results/snapshots/{experiment}/sst.zarr"),
    log:
        "results/logs/snapshots/{experiment}.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(500),
        runtime=growing(2),
    params:
        settings=as_json(plan.source),
        code=code_hash("sst.snapshots"),
    shell:
        "stage sst.snapshots {params.settings:q} {log:q} --output {output.store:q} "
        "--whole {input.whole:q} --train {input.train:q}"
