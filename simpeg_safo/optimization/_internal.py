"""What the other packages may use of `optimization` beside its public names. Not for users."""

from ._binary_ga import whole_number
