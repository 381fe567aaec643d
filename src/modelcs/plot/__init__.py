"""Pictures. These need Matplotlib, which the ``plot`` extra installs."""

from ._signals import paths, recovery, section, tracks
from ._studies import errors, phase_diagram, phase_transition

__all__ = ["errors", "paths", "phase_diagram", "phase_transition", "recovery", "section", "tracks"]
