# The defaults that every rule inherits.


rule stage:
    log:
        "results/logs/stage.log",
    conda:
        ENVIRONMENT
    threads: 1
    shell:
        "stage {params.stage} {params.settings:q} {log:q} {params.files:q}"
