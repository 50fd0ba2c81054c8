"""runs.csv, its summary as CSV, Markdown and LaTeX, and rates.csv."""

from pathlib import Path

from koopspec.io.atomic import write_text
from koopspec.pipeline.stages.runs import read_scores
from koopspec.reporting.formats import to_csv
from koopspec.reporting.tables import summarise, summary_latex, summary_markdown


def run(runs: Path, rates: Path, summaries: list[Path], models: list[Path]) -> None:
    scores, claims = read_scores(models)
    summary = summarise(scores)
    texts = {
        ".csv": to_csv(summary),
        ".md": summary_markdown(summary),
        ".tex": summary_latex(summary),
    }
    write_text(runs, to_csv(scores))
    write_text(rates, to_csv(claims))
    for path in summaries:
        write_text(path, texts[path.suffix])
