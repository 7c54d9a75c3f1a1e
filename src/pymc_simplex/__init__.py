"""Bayesian analysis of compositional data: a table in, a checked posterior out.

The public interface is this module's ``__all__``, and that of ``geometry``, ``models``, ``plots``
and ``datasets``. Names load on first use, so importing the package costs nothing;
``__init__.pyi`` lists them.
"""

import lazy_loader

from pymc_simplex._version import __version__ as __version__

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
