from skmultitest._shared.symmetry import Pairs, are_mirrored  # noqa: F401  # SHIM
