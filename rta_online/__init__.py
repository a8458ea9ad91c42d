"""Residence-time analysis of ABF simulations.

The names in `__init__.pyi` are the public interface. Submodules are internal, and may change.
Each name is imported on first use, because numba and SciPy take long to load.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__all__.remove("__version__")
