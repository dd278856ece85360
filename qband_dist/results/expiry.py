"""Removing the old results of a series, for `output.keep`.

A result's files go first, then its records, and its hint last. So a run that is killed here leaves a result that
readers pass over, and the next run finds it again.
"""

from collections.abc import Sequence

from qband_dist.period import Period
from qband_dist.results import paths, publish
from qband_dist.results.output import Output
from qband_dist.results.published import Published
from qband_dist.results.records import Record
from qband_dist.results.series import Series


def remove_before(series: Series, cutoff: Period, spared: Sequence[Published]) -> int:
    """Remove the results that are dated before the cutoff, oldest first. Returns how many partitions went."""
    removed = 0
    for output in [*reversed([*series.outputs_before(cutoff.moved(series.step))]), series.output]:
        needed = {run.record.id for run in spared if run.store.url == output.store.url}
        for hint in reversed([*output.hints(before=str(cutoff))]):
            if hint.partition not in needed and paths.has_keys(hint.partition, series.keys):
                removed += _remove_partition(series, output, hint, str(cutoff))
        if output != series.output:
            _remove_own_folder(output)
    return removed


def remove_replaced_records(output: Output, latest: Record, cutoff: Period) -> None:
    """A partition that each run replaces gathers records."""
    for entry in output.store.children(f"{paths.RUNS}/{latest.id}"):
        name = paths.base_name(entry.name).removesuffix(".json")
        if name.isdecimal() and int(name) < latest.number and int(name) not in latest.keeps:
            record = output.readable_record(latest.id, int(name))
            if record and record.period >= cutoff:
                return
            output.store.delete([entry.name])


def _remove_partition(series: Series, output: Output, hint: paths.DateHint, cutoff: str) -> bool:
    store, number = output.store, output.number(hint.partition)
    if latest := output.readable_record(hint.partition, number):
        if latest.date >= cutoff or not series.has(latest):
            return False
    elif number > hint.number:  # its date is not known
        return False
    files = publish.data_files(output, paths.parse_partition_id(hint.partition))
    store.delete(name for name, result in files if result <= max(number, hint.number))
    records = [entry.name for entry in store.children(f"{paths.RUNS}/{hint.partition}")]
    last = paths.record_file(hint.partition, number)
    for names in ([name for name in records if name < last], [last], [str(hint)]):
        store.delete(names)
    return number > 0


def _remove_own_folder(output: Output) -> None:
    """Once it has no result left. The marker goes last, so that the output is found until nothing else is left."""
    if not output.numbers() and not output.store.files(paths.STAGING):
        names = [entry.name for entry in output.store.files("_qband")]
        output.store.delete(name for name in names if name != paths.MARKER)
        output.store.delete([paths.MARKER])
