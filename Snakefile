# Koopman spectra that can be trusted. docs/workflow.md describes the stages and targets.

from snakemake.utils import min_version

min_version("9.14")


include: "workflow/rules/common.smk"


rule all:
    default_target: True
    input:
        ledger.OUTPUTS if plan.config.analysis else ["results/report.html", *TABLES, *FIGURES],


include: "workflow/rules/sst.smk"
include: "workflow/rules/trajectories.smk"
include: "workflow/rules/train.smk"
include: "workflow/rules/spectra.smk"
include: "workflow/rules/report.smk"
include: "workflow/rules/targets.smk"


onstart:
    start_run()
