# OISST download → monthly field → anomalies → EOFs → snapshots.


# Compute nodes often have no network.
localrules:
    download_year,
    download_monthly,
    refresh_preliminary,


use rule stage as download_year with:
    output:
        store=directory("results/sst/oisst/{year}.zarr"),
    log:
        "results/logs/download/{year}.log",
    resources:
        **needs(1000, minutes=120),
        downloads=1,
    params:
        **runs("downloads.year", plan.download_year),


use rule stage as download_monthly with:
    output:
        store=directory("results/sst/oisst/monthly.zarr"),
    log:
        "results/logs/download/monthly.log",
    resources:
        **needs(1000, minutes=240),
        downloads=1,
    params:
        **runs("downloads.monthly", plan.download_monthly),


# Fetch again the months that rest on preliminary or missing days.
use rule stage as refresh_preliminary with:
    log:
        "results/logs/download/refresh.log",
    resources:
        **needs(1000, minutes=120),
        downloads=1,
    params:
        **runs("downloads.refresh", plan.refresh),


use rule stage as field with:
    input:
        downloads=expand("results/sst/oisst/{name}.zarr", name=plan.downloads()),
    output:
        store=directory("results/sst/field.zarr"),
    log:
        "results/logs/sst/field.log",
    threads: 2
    resources:
        **needs(2000, minutes=30),
    params:
        **runs("sst.make_field", plan.field),


# Over the whole period, as published, or against the training months alone.
use rule stage as anomalies with:
    input:
        field="results/sst/field.zarr",
    output:
        store=directory("results/sst/anomalies{basis}.zarr"),
    log:
        "results/logs/sst/anomalies{basis}.log",
    threads: 2
    resources:
        **needs(1500, minutes=10),
    params:
        **runs("sst.make_anomalies", plan.anomalies),


use rule stage as eofs with:
    input:
        anomalies="results/sst/anomalies{basis}.zarr",
    output:
        store=directory("results/sst/eofs{basis}.zarr"),
    log:
        "results/logs/sst/eofs{basis}.log",
    threads: 2
    resources:
        **needs(1500, minutes=10),
    params:
        **runs("sst.make_eofs", plan.eofs),


use rule stage as sst_snapshots with:
    input:
        whole="results/sst/eofs.zarr",
        train="results/sst/eofs_train.zarr",
    output:
        store=directory("results/snapshots/{experiment}/sst.zarr"),
    log:
        "results/logs/snapshots/{experiment}.log",
    resources:
        **needs(500, minutes=2),
    params:
        **runs("sst.make_snapshots", plan.source),
