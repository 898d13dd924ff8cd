"""What a closure's training minimises: a sum of squares, from a list of weighted terms."""

from lbmlearn.training.objectives.base import TERMS, OperatorTerm, Part, Term, WindowTerm
from lbmlearn.training.objectives.objective import Objective, TermChoice

__all__ = ["TERMS", "Objective", "OperatorTerm", "Part", "Term", "TermChoice", "WindowTerm"]
