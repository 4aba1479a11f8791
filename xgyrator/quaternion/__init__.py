"""The quaternion gyrator transform, which takes the channels of a colour picture as one number."""

from xgyrator.quaternion._transform import gyrator, igyrator

__all__ = ["gyrator", "igyrator"]
