"""The settings of the neural dictionaries. Their torch modules live apart, and load on demand."""

from collections.abc import Sequence
from dataclasses import dataclass

from koopspec.errors import InputError, check_choice, check_count
from koopspec.limits import check_dictionary_size


@dataclass(frozen=True)
class Ensemble:
    """The paper's dictionary: `size` independent ReLU networks, each with one output.

    `hidden_layers` counts the width × width layers, so 1 gives d → width → width → 1.
    `initialisation` is PyTorch's "default", U(±1/√k), or "kaiming", N(0, 2/k), for k inputs.
    """

    size: int
    width: int = 32
    hidden_layers: int = 1
    initialisation: str = "default"

    def __post_init__(self) -> None:
        check_count("size", self.size)
        check_dictionary_size(self.size)
        check_count("width", self.width)
        check_count("hidden_layers", self.hidden_layers, 0)
        check_choice("initialisation", self.initialisation, ("default", "kaiming"))


@dataclass(frozen=True)
class SharedNetwork:
    """The recommended dictionary: the constant, the state, and one smooth network for the rest.

    `size` counts all three, and is chosen from the data if left out. `periodic` lists the
    coordinates that are angles in radians; each enters as its cosine and sine. `hidden_layers`
    counts the width × width layers. `width` defaults to 128, or 1.25 × size if that is more.
    """

    size: int | None = None
    periodic: Sequence[int] = ()
    width: int | None = None
    hidden_layers: int = 2

    def __post_init__(self) -> None:
        if self.size is not None:
            check_count("size", self.size, 3)
            check_dictionary_size(self.size)
        if isinstance(self.periodic, str) or not hasattr(self.periodic, "__iter__"):
            raise InputError(f"periodic must list coordinates, as in [0], not {self.periodic!r}.")
        for coordinate in self.periodic:
            check_count("A periodic coordinate", coordinate, 0)
        object.__setattr__(self, "periodic", tuple(sorted(set(map(int, self.periodic)))))
        if self.width is not None:
            check_count("width", self.width)
        check_count("hidden_layers", self.hidden_layers, 0)
