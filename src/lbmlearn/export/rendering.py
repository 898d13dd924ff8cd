"""Fill in the templates of the C header, the Fortran module and their drivers."""

import textwrap

import jinja2

from lbmlearn.export.routine import Routine
from lbmlearn.export.source import ARGUMENTS, Syntax
from lbmlearn.kernels.lowering import columns_of
from lbmlearn.lbm import block

_WIDTH = 100

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("lbmlearn.export"),
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    keep_trailing_newline=True,
)
_TEMPLATES.filters["wrapped"] = lambda line, joint: joint.join(
    textwrap.wrap(line, _WIDTH - len(joint), break_on_hyphens=False, break_long_words=False)
)


def render(template: str, routine: Routine, prefix: str, syntax: Syntax, **values: object) -> bytes:
    operator = routine.operator
    inputs = {ARGUMENTS[name]: len(group) for name, group in routine.program.inputs.items()}
    collide = f"{prefix}_collide{'_block' * bool(operator.reach)}"
    text = _TEMPLATES.get_template(template).render(
        prefix=prefix,
        literal=syntax.literal,
        collide=collide,
        entry=f"{collide}_at" if routine.tau_input else collide,
        inputs=inputs,
        arrays=[name for name in inputs if name != "tau"],
        operator=operator,
        columns=columns_of(operator),
        lattice=operator.lattice,
        tau_range=operator.card.tau_range if routine.tau_input else None,
        shifted=routine.storage.shifted,
        velocities=routine.velocities,
        weights=list(map(syntax.literal, operator.lattice.w[routine.storage.order].tolist())),
        offsets=block.offsets(operator.lattice.d),
        plain=block.PLAIN,
        **values,
    )
    return text.encode()
