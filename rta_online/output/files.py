"""The files of `--csv`, `--plot` and `--report`. matplotlib loads only if a figure is wanted."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from rta_online.output.export import profiles_csv
from rta_online.output.guard import check_output
from rta_online.output.result import Result
from rta_online.results import Comparison, Notice
from rta_online.transport.pooled import PooledRuns


@dataclass(frozen=True)
class Outputs:
    csv: Path | None
    plot: Path | None
    report: Path | None

    def check(self, inputs: list[Path]) -> None:
        """Refuse to write over an input, or over one another."""
        if self.csv:
            check_output(self.csv, "--csv", [*inputs, *filter(None, (self.plot, self.report))])
        if self.plot:
            from rta_online.output.figures.saving import check_figures

            check_figures(self.plot, inputs)
        if self.report:
            from rta_online.output.report.folder import check_folder

            check_folder(self.report, [*inputs, *filter(None, (self.csv, self.plot))])

    def write(
        self,
        evaluated: Sequence[tuple[Result, PooledRuns | None]],
        pooled_first: Sequence[Result],
        comparison: Comparison,
        warnings: Sequence[Notice],
    ) -> list[Path]:
        written = []
        if self.csv:
            table = profiles_csv(
                (r.label, r.diffusivity, r.convergence, data) for r, data in evaluated
            )
            self.csv.write_text(table, encoding="utf-8", newline="")
            written.append(self.csv)
        if self.plot:
            from rta_online.output.figures.profile import draw_result
            from rta_online.output.figures.saving import save_figures

            figures = ((r.label, draw_result(r)) for r in pooled_first if r.members)
            written += save_figures(self.plot, figures)
        if self.report:
            from rta_online.output.report.folder import write_reports

            written += write_reports(self.report, pooled_first, comparison, warnings)
        return written
