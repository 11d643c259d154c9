"""A slow valuation of one policy that walks day by day. It is written from the docs and shares no code with backpay.

It reads the model file and the policy's rows for itself. A reserve is the expected value of all payments along the true
history, less the value of those made along the believed one. The expectation is taken over the decisions on undecided
spells, and for each of them over every path that the silence since the last recorded move allows.

It knows one version of a model, plain CSV tables and instalments on policy dates. Rows are entered on whole days.
"""

from .basis import Basis
from .steps import Pace
from .tables import read_rows
from .valuation import BruteForce

__all__ = ["Basis", "BruteForce", "Pace", "read_rows"]
