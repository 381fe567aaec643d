"""Model-based compressive sensing: structured signals from very few linear measurements."""

from . import likelihoods, operators, oracles, plot, simulate, theory
from ._models.base import Model, Projection, Sparse
from ._models.image import Image
from ._models.paths.cemd import CEMD, support_emd
from ._models.paths.generalized import GeneralizedCEMD
from ._models.sequences import Clusters, Separated
from ._models.sparse import Blocks
from ._models.tree import Tree
from ._recovery.api import recover, recover_batch
from ._recovery.measure import measure
from ._recovery.result import Result
from ._recovery.selection import select_cemd
from ._sections.deconvolve import deconvolve
from ._sections.denoise import denoise
from ._sections.estimate import Estimate
from ._sections.interpolate import interpolate
from ._solvers.am_cosamp import AMCoSaMP
from ._solvers.am_iht import AMIHT
from ._solvers.am_iht_rip1 import AMIHTRIP1
from ._solvers.htp import HTP
from ._solvers.message_passing.solver import MessagePassing
from ._solvers.model_cosamp import ModelCoSaMP
from ._solvers.model_iht import ModelIHT
from ._solvers.sparse_bayes.solver import SparseBayes
from ._tracking.api import track
from ._tracking.tracks import Tracks

__all__ = [
    "AMIHT",
    "AMIHTRIP1",
    "CEMD",
    "HTP",
    "AMCoSaMP",
    "Blocks",
    "Clusters",
    "Estimate",
    "GeneralizedCEMD",
    "Image",
    "MessagePassing",
    "Model",
    "ModelCoSaMP",
    "ModelIHT",
    "Projection",
    "Result",
    "Separated",
    "Sparse",
    "SparseBayes",
    "Tracks",
    "Tree",
    "deconvolve",
    "denoise",
    "interpolate",
    "likelihoods",
    "measure",
    "operators",
    "oracles",
    "plot",
    "recover",
    "recover_batch",
    "select_cemd",
    "simulate",
    "support_emd",
    "theory",
    "track",
]
