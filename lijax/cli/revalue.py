"""`lijax revalue`."""

import json as json_module
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal

import jax
import numpy as np

from lijax.calibration.fit import Fit
from lijax.cli import output
from lijax.cli.devices import joined, use_all_cores
from lijax.cli.inputs import describe, dialect_of, read_trades
from lijax.cli.options import Cluster, Reading
from lijax.errors import InputError
from lijax.io.atomic import check_writable, write_atomically
from lijax.io.readers.scenarios import read_scenarios
from lijax.io.records.batches import revaluation_csv, scenario_rows
from lijax.io.saved import load
from lijax.risk.revalue import Revaluation, revalue

_MONEY = "z,.0f"
_MOST_TRADES_SHOWN = 6
_MOST_ROWS, _WORST, _BEST = 40, 20, 5
_MOST_REASONS = 10


def run(
    files: tuple[Path, Path, Path],
    reading: Reading,
    cluster: Cluster,
    refit: Literal["full", "quick", "none"],
    risk: bool,
    out: Path | None,
    json: bool,
) -> int:
    """Prints each scenario's profit and loss. Of several processes, the first speaks for all."""
    speaks = not cluster.process_id
    if out is not None and speaks:
        if out.suffix.lower() in (".xlsx", ".xls", ".json"):
            raise InputError(f"{out}: --out writes CSV, so name it .csv")
        check_writable(out, inputs=files)
    use_all_cores()
    with joined(cluster):
        fit = load(files[0])
        trades = read_trades(files[1], fit, reading)
        scenarios = read_scenarios(files[2], fit, dialect=dialect_of(reading))
        if refit == "none" and scenarios.quotes is not None:
            raise InputError(f"{files[2]} shifts quotes, which --refit none would ignore")
        source = fit.model if refit == "none" else fit
        options: Any = {"risk": risk, "refit": "quick" if refit == "quick" else "full"}
        with output.counting(f"scenarios on {jax.device_count()} device(s)") as progress:
            result = revalue(
                source, trades, fit.curve, scenarios=scenarios, progress=progress, **options
            )
    if not speaks:
        return 0 if result.ok.any() else 1
    if out is not None and result.ok.any():
        with output.working("writing"):
            write_atomically(out, revaluation_csv(result))
        output.note(f"wrote {out}")
    (output.note if json else output.say)(describe(fit))
    if json:
        for line in _document(result, fit, refit):
            print(line)
    else:
        _print_table(result)
    if not result.ok.any():
        output.note("error: no scenario could be valued")
    return 0 if result.ok.any() else 1


def _document(result: Revaluation, fit: Fit, refit: str) -> Iterator[str]:
    """One JSON document, a scenario a line, which is never held whole."""
    head = {
        "date": fit.date and str(fit.date),
        "refit": "none" if result.refit_error is None else refit,
        "book": {"value": result.base.sum()},
        "trades": [{"id": i, "value": x} for i, x in zip(result.ids, result.base, strict=True)],
    }
    yield json_module.dumps(head, allow_nan=False)[:-1] + ', "scenarios": ['
    for count, (row, trades) in enumerate(scenario_rows(result), 1):
        row["trades"] = None if row["value"] is None else _lists(trades)
        yield json_module.dumps(row, allow_nan=False) + "," * (count < len(result.names))
    yield "]}"


def _lists(trades: dict[str, np.ndarray]) -> dict[str, Any]:
    return {key: np.where(np.isfinite(x), x, np.array(None)).tolist() for key, x in trades.items()}


def _print_table(result: Revaluation) -> None:
    columns = {"scenario": ("Scenario", ""), "value": ("Value", _MONEY), "pnl": ("P&L", _MONEY)}
    shown = result.ids if 1 < len(result.ids) <= _MOST_TRADES_SHOWN else ()
    columns |= {str(i): (name, _MONEY) for i, name in enumerate(shown)}
    if len(result.ids) > _MOST_TRADES_SHOWN:
        columns |= {"worst": ("Worst trade", ""), "loss": ("Its P&L", _MONEY)}
    if result.index_delta is not None:
        columns["index_delta"] = ("Index delta", _MONEY)
        columns["spread_delta"] = ("Spread, 1 bp", _MONEY)
    if set(result.status) != {"done"}:
        columns["status"] = ("Status", "")
    rows = []
    for row, trades in scenario_rows(result):
        if row["value"] is not None:
            row |= {str(i): trades["pnl"][i] for i in range(len(shown))}
            row |= {"worst": result.ids[np.argmin(trades["pnl"])], "loss": trades["pnl"].min()}
        rows.append(row)
    marked = [row for row in rows if row["status"] != "done"]
    if len(rows) > _MOST_ROWS:
        rows = sorted((row for row in rows if row["pnl"] is not None), key=lambda row: row["pnl"])
        if len(rows) > _WORST + _BEST:
            rows[_WORST:-_BEST] = [{"scenario": "..."}]
        count = f"{len(result.names):,} scenarios"
        output.say(f"The worst and best of {count}; --out and --json give them all.")
    output.print_table([{"scenario": "Today", "value": result.base.sum()}, *rows], columns)
    for row in marked[:_MOST_REASONS]:
        output.say(f"{row['scenario']} is {row['status']}: {row['reason']}.")
    if len(marked) > _MOST_REASONS:
        output.say(f"{len(marked) - _MOST_REASONS:,} more are marked.")
