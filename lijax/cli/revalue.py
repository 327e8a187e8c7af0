"""`lijax revalue`."""

import itertools
import json as json_module
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Literal

import jax
import numpy as np

from lijax.cli import output
from lijax.cli.devices import joined, use_all_cores
from lijax.cli.inputs import dialect_of
from lijax.cli.options import Cluster, Reading
from lijax.cli.parts import Part, by_currency, read_parts
from lijax.errors import InputError
from lijax.io.atomic import check_writable, write_atomically
from lijax.io.readers.scenarios import read_scenarios
from lijax.io.records.batches import revaluation_csv, scenario_rows
from lijax.io.records.risk import hedge_label, hedge_row
from lijax.risk.revalue import Revaluation, revalue

_MONEY = "z,.0f"
_MOST_TRADES_SHOWN = 6
_MOST_ROWS, _WORST, _BEST = 40, 20, 5
_MOST_REASONS = 10


def run(
    models: Sequence[Path],
    files: tuple[Path, Path],
    reading: Reading,
    cluster: Cluster,
    refit: Literal["full", "none"],
    risk: bool,
    out: Path | None,
    json: bool,
) -> int:
    """Prints each scenario's profit and loss. Of several processes, the first speaks for all."""
    speaks = not cluster.process_id
    if out is not None and speaks:
        if out.suffix.lower() in (".xlsx", ".xls", ".json"):
            raise InputError(f"{out}: --out writes CSV, so name it .csv")
        check_writable(out, inputs=(*models, *files))
    use_all_cores()
    with joined(cluster):
        parts = read_parts(models, files[0], reading)
        shifts = [read_scenarios(files[1], x.fit, dialect=dialect_of(reading)) for x in parts]
        options: Any = {"risk": risk, "refit": refit}
        results = []
        for (fit, _, trades, _), scenarios in zip(parts, shifts, strict=True):
            with output.counting(f"scenarios on {jax.device_count()} device(s)") as progress:
                options |= {"scenarios": scenarios, "progress": progress}
                results.append(revalue(fit, trades, **options))
    is_done = all(result.ok.any() for result in results)
    if not speaks:
        return 0 if is_done else 1
    if out is not None and is_done:
        labels = [part.document() if len(parts) > 1 else {} for part in parts]
        pieces = (revaluation_csv(x, labels[i], header=i == 0) for i, x in enumerate(results))
        with output.working("writing"):
            write_atomically(out, itertools.chain.from_iterable(pieces))
        output.note(f"wrote {out}")
    if len(parts) > 1 and json:
        print('{"book": null, "parts": [')
    for part, result in zip(parts, results, strict=True):
        (output.note if json else output.say)(part.heading(parts))
        if json:
            for line in _document(result, part, refit):
                print(line)
            print("," * (part is not parts[-1]), end="")
        else:
            _print_table(result)
    if len(parts) > 1:
        _print_totals(parts, results, json)
    if not is_done:
        output.note("error: no scenario could be valued")
    return 0 if is_done else 1


def _print_totals(parts: Sequence[Part], results: Sequence[Revaluation], json: bool) -> None:
    profits = [{row["scenario"]: row["pnl"] for row, _ in scenario_rows(x)} for x in results]
    sums = by_currency(parts, [{"at " + name: pnl for name, pnl in x.items()} for x in profits])
    by_name = {x["currency"]: {name: x["at " + name] for name in profits[0]} for x in sums}
    if json:
        totals = [{"currency": currency, "pnl": pnl} for currency, pnl in by_name.items()]
        print(f'], "currencies": {json_module.dumps(totals, allow_nan=False)}}}')
    else:
        rows = [{"": name} | {c: pnl[name] for c, pnl in by_name.items()} for name in profits[0]]
        columns = {"": ("Scenario", "")} | {c: (f"P&L, {c}", _MONEY) for c in by_name}
        output.print_table(rows[:_MOST_ROWS], columns)
        if len(rows) > _MOST_ROWS:
            output.say(f"The first {_MOST_ROWS} of {len(rows):,} totals; --json gives them all.")


def _document(result: Revaluation, part: Part, refit: str) -> Iterator[str]:
    """One JSON document, a scenario a line, which is never held whole."""
    head = {
        "date": part.fit.date and str(part.fit.date),
        **part.document(),
        "refit": "none" if result.refit_error is None else refit,
        "book": {"value": result.base.sum()},
        "hedge": result.hedge and hedge_row(result.hedge),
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
    if result.hedge is not None:
        output.say(f"The index delta is a notional of {hedge_label(result.hedge)}.")
    for row in marked[:_MOST_REASONS]:
        output.say(f"{row['scenario']} is {row['status']}: {row['reason']}.")
    if len(marked) > _MOST_REASONS:
        output.say(f"{len(marked) - _MOST_REASONS:,} more are marked.")
