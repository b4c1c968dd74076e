"""The public names of this part."""

from fextend._proofs.prove import prove
from fextend._results.proof import Proof

__all__ = ["Proof", "prove"]
