"""Lightning, under whichever of its two names the user's script knows it.

`lightning.pytorch` and `pytorch_lightning` are copies of one code, and a Trainer of one refuses the
objects of the other. So lbmlearn takes every class from `pl`, which is chosen once in a process.
"""

import dis
import importlib.util
import sys
import traceback
import warnings
from typing import TYPE_CHECKING

_PACKAGES = {"pytorch_lightning": "pytorch_lightning", "lightning": "lightning.pytorch"}
"""Lightning's two packages, by the first word of their imports. The first is the dependency, and
wins a tie."""


def _imported_by_callers() -> set[str]:
    """The packages that the running scripts and modules import, if only on a later line: sorted
    imports put `from lbmlearn import ...` above Lightning's."""
    codes = (frame.f_code for frame, _ in traceback.walk_stack(sys._getframe()))
    return {
        instruction.argval.partition(".")[0]
        for code in codes
        if code.co_name == "<module>" and code.co_filename != __file__
        for instruction in dis.get_instructions(code)
        if instruction.opname == "IMPORT_NAME"
    }


def _choose() -> str:
    """The Lightning package that the script imports. If it names both, the loaded one wins."""
    words = [word for word in _PACKAGES if importlib.util.find_spec(word)]
    for evidence in (_imported_by_callers(), sys.modules):
        words = [word for word in words if word in evidence] or words
    return _PACKAGES[words[0]]


if TYPE_CHECKING:
    import pytorch_lightning as pl
else:
    pl = importlib.import_module(_choose())
importlib.import_module(f"{pl.__name__}.plugins.environments")  # which the package does not load


def warn_if_mixed() -> None:
    """Warn if the other package is imported too, whose Trainer would not name that as the cause."""
    for other in (set(_PACKAGES.values()) - {pl.__name__}) & sys.modules.keys():
        warnings.warn(
            f"both {pl.__name__} and {other} are imported, and they cannot be mixed. lbmlearn's "
            f"objects belong to {pl.__name__}, so a Trainer of {other} will refuse them. "
            "Import just one of the two, and do so before lbmlearn's classes are first used",
            stacklevel=2,
        )
