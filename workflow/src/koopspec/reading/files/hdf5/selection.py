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


def matching_paths(contents: Contents, variable: str | None) -> list[str]:
    """The paths of the dataset, the group or the runs that --variable names; else the root's."""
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
    """The array at a path or, in a group, the largest one and those that run alongside it.

    Arrays as long as a vector of times come first. Whether they hold integers has no say.
    """
    if path in contents.arrays:
        return [contents.arrays[path]]
    arrays = [array for array in contents.arrays.values() if _is_within(array.path, path)]
    labels = [array for array in arrays if labels_samples(array, options)]
    data = [array for array in arrays if _is_data(array) and array not in labels]
    lengths = {label.size for label in labels}
    timed = [array for array in data if lengths.intersection(array.shape)]
    if not data:
        raise _choice_needed(contents)
    largest = max(timed or data, key=lambda array: array.size)
    names = Counter(array.name for array in data)
    if max(names.values()) == 1 and are_trajectories({array.name: array for array in data}):
        return data
    signals = [array for array in data if array.shape[0] == largest.shape[0]]
    matrices = [array for array in signals if len(array.shape) > 1]
    if any(names[array.name] > 1 for array in signals) or len(matrices) > 1:
        raise _choice_needed(contents)
    return signals


def labels_for(signal: Array, contents: Contents, options: Options) -> list[Array]:
    """The vectors that give a signal's times or trajectories: of each name, the nearest that fits.

    One in a group that does not hold the signal counts only if no other has its name.
    """
    labels = [array for array in contents.arrays.values() if labels_samples(array, options)]
    names = Counter(label.name for label in labels)
    above = [label for label in labels if _is_within(signal.path, label.group)]
    elsewhere = [label for label in labels if names[label.name] == 1]
    nearest_last = [*elsewhere, *sorted(above, key=lambda label: len(label.group))]
    fitting = {label.name: label for label in nearest_last if label.size in signal.shape}
    # Times beside the signal that do not fit it are passed on, to be refused with both lengths.
    chosen = [*fitting.values()] or [label for label in above if label.group == signal.group]
    return [label for label in chosen if label is not signal]


def labels_samples(array: Array, options: Options) -> bool:
    """Whether it is a vector of times, or of the labels that --trajectory names."""
    named = is_time_name(array.name) or array.name in (options.time, options.trajectory)
    return named and len(array.shape) == 1


def _is_data(array: Array) -> bool:
    return array.size > 1 and not array.is_text


def _is_within(path: str, group: str) -> bool:
    return not group or path == group or path.startswith(f"{group}/")


def _matches(path: str, pattern: str) -> bool:
    """Whether a path fits a shell's pattern, in which no wildcard crosses a slash."""
    parts = path.split("/")
    patterns = pattern.split("/")
    return bool(path) and len(parts) == len(patterns) and all(map(fnmatchcase, parts, patterns))


def _in_counting_order(path: str) -> str:
    """A key by which run2 comes before run10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), path)


def _choice_needed(contents: Contents) -> InputError:
    """The error that lists what can be chosen, with a pattern if the file seems to hold runs."""
    data = [array for array in contents.arrays.values() if _is_data(array)]
    if not data:
        unreadable = [f"{path} ({kind})" for path, kind in contents.unreadable.items()]
        held = listing([*contents.arrays, *unreadable]) or "nothing"
        return InputError(f"it holds no array of numbers, but {held}. Save the data as a dataset.")
    message = f"choose one of its numeric arrays with --variable: {listing(a.path for a in data)}."
    groups = {array.group for array in data}
    pattern, count = Counter(re.sub(r"\d+", "*", group) for group in groups).most_common(1)[0]
    if count > 1:
        message += f" To read each group as a trajectory, give a pattern: --variable '{pattern}'."
    return InputError(message)
