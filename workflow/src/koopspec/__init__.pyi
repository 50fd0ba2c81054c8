from . import datasets as datasets
from .dictionaries.fixed.families import Chebyshev as Chebyshev
from .dictionaries.fixed.families import Fourier as Fourier
from .dictionaries.fixed.families import Hermite as Hermite
from .dictionaries.fixed.families import Polynomials as Polynomials
from .dictionaries.fixed.families import TensorProduct as TensorProduct
from .dictionaries.fixed.kernel import Kernel as Kernel
from .dictionaries.neural.families import Ensemble as Ensemble
from .dictionaries.neural.families import SharedNetwork as SharedNetwork
from .eigenfunctions import principal_eigenfunctions as principal_eigenfunctions
from .errors import InputError as InputError
from .fitting import fit as fit
from .loading import load as load
from .model import Model as Model
from .modes.finding import find_modes as find_modes
from .modes.results import Modes as Modes
from .reading.gridded.fields import open_field as open_field
from .reading.read import read as read
from .reading.snapshots import Snapshots as Snapshots
from .refining import refine_spectrum as refine_spectrum
from .spectral.eigenpairs import Spectrum as Spectrum
from .spectral.eigenpairs import resdmd as resdmd
from .spectral.measures import spectral_measure as spectral_measure
from .spectral.pseudospectra import pseudospectrum as pseudospectrum
from .spectral.unitary import mpedmd as mpedmd
from .training.settings import Training as Training

__version__: str
