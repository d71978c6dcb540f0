"""`beatward evaluate`."""

from pathlib import Path
from typing import Annotated

import typer

from monitor.cli.lab_options import CacheDir, Jobs, workers_for
from monitor.cli.options import Model


def command(
    corpus: Annotated[
        Path, typer.Argument(help="A folder of datasets, as `beatward fetch` makes.")
    ],
    out: Annotated[Path, typer.Option(help="The folder for the results.")] = Path("evaluation"),
    model: Model = None,
    dataset: Annotated[
        list[str] | None, typer.Option(help="Only this dataset; may be repeated.")
    ] = None,
    thesis: Annotated[bool, typer.Option(help="Also run the thesis's experiments.")] = True,
    model_card: Annotated[
        list[Path] | None,
        typer.Option(help="A Markdown file whose marked figures to rewrite; may be repeated."),
    ] = None,
    jobs: Jobs = None,
    cache_dir: CacheDir = None,
) -> None:
    """Run the engine over whole recordings, and write results.json and report.html."""
    import orjson

    from models.risk import load_model
    from monitor.lab.evaluation.evaluate import evaluate
    from monitor.lab.evaluation.report import evaluation_report
    from monitor.lab.evaluation.tables import rewrite_tables

    risk_model = load_model(model)
    out.mkdir(parents=True, exist_ok=True)
    workers = workers_for(jobs, cache_dir)
    results, runs = evaluate(corpus, risk_model, workers, dataset, thesis)
    style = orjson.OPT_INDENT_2 | orjson.OPT_SERIALIZE_NUMPY
    (out / "results.json").write_bytes(orjson.dumps(results, option=style))
    evaluation_report(results, runs).save(out / "report.html")
    for page in model_card or ():
        rewrite_tables(page, results)
    print(results["protocol"])
    for row in results["targets"]:
        if row["figure"]:
            verdict = "met   " if row["met"] else "MISSED"
            print(f"{verdict} {row['name']}: {row['reached']}; target {row['target']}")
    if results["left_out"]:
        print(f"Left out, as {corpus} lacks them: {', '.join(results['left_out'])}.")
    if unmeasured := sum(not row["figure"] for row in results["targets"]):
        print(f'{unmeasured} figures were not measured. The report marks them "no data".')
    print(f"Wrote {out / 'results.json'} and {out / 'report.html'}")
