"""Some of a run's training pairs, which it keeps beside its operator."""

from pathlib import Path

from safetensors import SafetensorError
from safetensors.torch import load_file, save

from lbmlearn.data.pairs import Pairs
from lbmlearn.errors import InputError
from lbmlearn.files import atomic
from lbmlearn.runs.folder import OPERATOR, SAMPLE

_PAIRS = 2000


def keep_sample(folder: Path, shuffled: Pairs) -> None:
    pairs = shuffled[:_PAIRS].to("cpu")
    with atomic(folder / SAMPLE) as scratch:
        scratch.write_bytes(save({"pre": pairs.pre.contiguous(), "post": pairs.post.contiguous()}))


def sample_beside(operator: Path) -> Pairs | None:
    """The sample of the run that `operator` is, or is the operator file of, if it kept one."""
    operator = operator.expanduser()
    file = (operator.parent if operator.name == OPERATOR else operator) / SAMPLE
    if not file.is_file():
        return None
    try:
        return Pairs(**load_file(file))
    except (SafetensorError, TypeError) as error:
        raise InputError(f"{file} is damaged ({error}). Delete it to go on without") from None
