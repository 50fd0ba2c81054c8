# Koopman spectra that can be trusted. docs/workflow.md describes the stages and targets.

from snakemake.utils import min_version

min_version("9.14")


include: "workflow/rules/common.smk"


rule all:
    default_target: True
    input:
        ANALYSIS
        if plan.config.analysis
        else ["results/report.html", *TABLES, *FIGURES, *PAPER_FIGURES, *SWEEP_FIGURES],


include: "workflow/rules/sst.smk"
include: "workflow/rules/trajectories.smk"
include: "workflow/rules/train.smk"
include: "workflow/rules/spectra.smk"
include: "workflow/rules/report.smk"
include: "workflow/rules/enso.smk"
include: "workflow/rules/targets.smk"


if plan.config.analysis:

    include: "workflow/rules/analysis.smk"


onstart:
    with refusing():
        start_run(invocation, plan.config.device)
    if notice := plan.sst.download_notice():
        print(notice, file=sys.stderr)


onerror:
    needs_download = plan.sst.is_needed and plan.sst.downloads()
    if needs_download and not Path("results/sst/field.zarr").exists():
        logger.error(
            "The SST field could not be made. Results that do not need it are in results/; for "
            "their tables and report, run again with --config 'only=[pendulum,oscillator,duffing]'."
        )
