"""Which arrays of an HDF5 file are the record, with or without --variable."""

import re
from collections import Counter
from fnmatch import fnmatchcase

from koopspec.errors import InputError
from koopspec.reading.files.hdf5.contents import Array, Contents
from koopspec.reading.files.named import are_trajectories
from koopspec.reading.omissions import listing
from koopspec.reading.tables.clocks import is_time_name
from koopspec.reading.tables.columns import Options

MAX_COUNTER_DIGITS = 20
"""Numbers in paths are padded to so many digits, which any 64-bit counter fits, for sorting."""


def matching_paths(contents: Contents, variable: str | None) -> list[str]:
    """Return the paths of the dataset, the group or the runs that --variable names, or the root's.

    It may be a whole path, a path with dots for slashes, a last part that is unique, or a pattern.
    """
    if variable is None:
        return [""]
    wanted = variable.strip("/")
    for alias, path in contents.aliases.items():
        if _is_within(wanted, alias):
            wanted = (path + wanted.removeprefix(alias)).strip("/")
    if wanted in contents.unreadable:
        raise InputError(f"{wanted} is {contents.unreadable[wanted]}. Choose another --variable.")
    paths = [*contents.arrays, *contents.groups]
    if wanted in paths:
        return [wanted]
    named = [path for path in paths if wanted in (path.replace("/", "."), path.split("/")[-1])]
    if len(named) == 1:
        return named
    matches = sorted((path for path in paths if _matches(path, wanted)), key=_in_counting_order)
    if not matches:
        raise _choice_needed(contents)
    return matches


def signals_under(path: str, contents: Contents, options: Options) -> list[Array]:
    """Return the array at a path or, in a group, the largest one and those of the same length.

    The largest is sought among the arrays that fit a vector of times, if any do. Arrays that are
    numbered as trajectories are all returned. Two matrices, or two signals of one name, leave the
    choice to the user.
    """
    if path in contents.arrays:
        return [contents.arrays[path]]
    arrays = [array for array in contents.arrays.values() if _is_within(array.path, path)]
    labels = [array for array in arrays if _is_label(array, options)]
    data = [array for array in arrays if array.is_data and array not in labels]
    if not data:
        raise _choice_needed(contents)
    data_by_name = {array.name: array for array in data}
    if len(data_by_name) == len(data) and are_trajectories(data_by_name):
        return data

    label_lengths = {label.size for label in labels}
    with_times = [array for array in data if label_lengths.intersection(array.shape)]
    largest = max(with_times or data, key=lambda array: array.size)
    signals = [array for array in data if array.shape[0] == largest.shape[0]]
    name_counts = Counter(array.name for array in data)
    has_repeated_name = any(name_counts[signal.name] > 1 for signal in signals)
    matrices = [signal for signal in signals if len(signal.shape) > 1]
    if has_repeated_name or len(matrices) > 1:
        raise _choice_needed(contents)
    return signals


def labels_for(signal: Array, contents: Contents, options: Options) -> list[Array]:
    """Return the vectors that give a signal's times or trajectories.

    Of each name, it is the nearest one that fits the signal's shape. One in a group that does not
    hold the signal counts only if no other has its name.
    """
    labels = [array for array in contents.arrays.values() if _is_label(array, options)]
    name_counts = Counter(label.name for label in labels)
    above = [label for label in labels if _is_within(signal.path, label.group)]
    uniquely_named = [label for label in labels if name_counts[label.name] == 1]
    nearest_last = [*uniquely_named, *sorted(above, key=lambda label: len(label.group))]
    fitting = {label.name: label for label in nearest_last if label.size in signal.shape}
    # Times beside the signal that do not fit it are passed on, to be refused with both lengths.
    chosen = [*fitting.values()] or [label for label in above if label.group == signal.group]
    return [label for label in chosen if label is not signal]


def _is_label(array: Array, options: Options) -> bool:
    """Return whether it is a vector of times, or of the labels that --trajectory names."""
    is_named_so = is_time_name(array.name) or array.name in (options.time, options.trajectory)
    return is_named_so and len(array.shape) == 1


def _is_within(path: str, group: str) -> bool:
    return not group or path == group or path.startswith(f"{group}/")


def _matches(path: str, pattern: str) -> bool:
    """Return whether a path fits a shell's pattern, in which no wildcard crosses a slash."""
    parts = path.split("/")
    patterns = pattern.split("/")
    return bool(path) and len(parts) == len(patterns) and all(map(fnmatchcase, parts, patterns))


def _in_counting_order(path: str) -> str:
    """Return a key by which run2 comes before run10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(MAX_COUNTER_DIGITS), path)


def _choice_needed(contents: Contents) -> InputError:
    """Return the error that lists what can be chosen, with a pattern if there seem to be runs."""
    data = [array for array in contents.arrays.values() if array.is_data]
    if not data:
        unreadable = [f"{path} ({kind})" for path, kind in contents.unreadable.items()]
        held = listing([*contents.arrays, *unreadable]) or "nothing"
        return InputError(f"it holds no array of numbers, but {held}. Save the data as a dataset.")
    choices = listing(array.path for array in data)
    message = f"choose one of its numeric arrays with --variable: {choices}."
    groups = {array.group for array in data}
    pattern_counts = Counter(re.sub(r"\d+", "*", group) for group in groups)
    pattern, count = pattern_counts.most_common(1)[0]
    if count > 1:
        message += f" To read each group as a trajectory, give a pattern: --variable '{pattern}'."
    return InputError(message)
