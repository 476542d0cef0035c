"""The paper's two rivals, written from their descriptions. `sfsdp` needs the `baselines` extra."""

from snl.baselines._nlp_fd import nlp_fd
from snl.baselines._sfsdp import sfsdp

__all__ = ["nlp_fd", "sfsdp"]
