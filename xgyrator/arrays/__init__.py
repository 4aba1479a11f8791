"""The transforms on bare arrays of NumPy, torch, JAX or any library that follows the array API standard.

They return the kind of array that they were given, on its device and in its precision. They never read its values, so
they check neither for NaN nor for aliasing, and can be traced and differentiated.
"""

from xgyrator.arrays._transforms import frft, gyrator, propagate

__all__ = ["frft", "gyrator", "propagate"]
