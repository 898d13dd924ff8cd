"""An operator as a symbolic collision rule, from which lbmpy generates its own kernels."""

import copy
from typing import Any

from lbmlearn.errors import InputError, import_extra
from lbmlearn.export.hosts import host_storage
from lbmlearn.export.routine import Precision, Routine
from lbmlearn.kernels.ir import Program
from lbmlearn.operators.operator import Operator

lbmpy, pystencils, sympy = (
    import_extra(name, "lbmpy") for name in ("lbmpy", "pystencils", "sympy")
)

_FUNCTIONS = {
    "mul": sympy.Mul,
    "reciprocal": lambda x: 1 / x,
    "max": lambda a, b: sympy.Max(a, b, evaluate=False),
    "min": lambda a, b: sympy.Min(a, b, evaluate=False),
    "where": lambda test, a, b: sympy.Piecewise((a, test > 0), (b, True)),
    "exp": sympy.exp,
    "log": sympy.log,
    "sqrt": sympy.sqrt,
}
_MOST_OPERATIONS = 10_000  # past this, sympy and pystencils take many minutes
_OTHER_COLLISIONS = ("entropic", "subgrid_scale_model", "cassons", "fluctuating", "psm_config")
"""Settings of `LBMConfig` that rewrite lbmpy's own collision, and so could have no effect."""


def collision_rule(operator: Operator, config: Any, dtype: Precision = "float64") -> Any:
    """An operator as a collision rule of lbmpy.

    Args:
        operator: One that reads a single cell.
        config: An `LBMConfig`, whose stencil, storage, shear rate, force and output fields the rule
            follows.
        dtype: That of the kernel, `float64` or `float32`.

    Returns:
        The rule to pass to lbmpy as `collision_rule=`, beside `lbm_config=config`.
    """
    _check(operator, config)
    method = lbmpy.create_lb_method(config)
    storage = host_storage(operator.lattice, config.stencil.stencil_entries, config.zero_centered)
    operator, tau = copy.deepcopy(operator), 1 / sympy.sympify(config.relaxation_rates[0])
    if tau.is_number:
        operator.set_tau(float(tau))
    elif operator.card.tau_range is None:
        raise InputError(
            f"the operator was trained for tau={operator.tau:g} alone, so it needs "
            f"LBMConfig(relaxation_rate=1 / {operator.tau:g}), not a symbol"
        )
    program = Routine(operator, storage, dtype, tau_input=not tau.is_number).program
    if program.operations > _MOST_OPERATIONS:
        raise InputError(
            f"network={operator.network.name} takes {program.operations:,} operations a cell, too "
            "many for a symbolic rule. Train experiment=gated, or export a C header"
        )

    pre, quantities = method.pre_collision_pdf_symbols, method.conserved_quantity_computation
    steps, post = _assignments(program, {"f": pre, "tau": [tau]})
    if (force := method.force_model) is not None:
        steps += quantities.equilibrium_input_equations_from_pdfs(pre).all_assignments
        post = sympy.Matrix(post) + force(method)
    results = list(map(pystencils.Assignment, method.post_collision_pdf_symbols, post))
    rule = lbmpy.methods.LbmCollisionRule(method, results, steps)
    if config.output:
        rule = rule.new_merged(quantities.output_equations_from_pdfs(pre, config.output))
    return rule


def _check(operator: Operator, config: Any) -> None:
    if operator.reach:
        raise InputError(
            "the operator reads its neighbours' velocity, which a collision rule of lbmpy cannot. "
            "It runs in lettuce, and from `lbmlearn export`"
        )
    if not config.compressible:
        raise InputError(
            "the operator takes the velocity as momentum over density, and so must lbmpy's "
            "boundaries and fields: set LBMConfig(compressible=True)"
        )
    if config.force_model is not None and not isinstance(config.force_model, lbmpy.forcemodels.EDM):
        raise InputError(
            "only the exact-difference force is right for any collision: "
            "set LBMConfig(force_model=ForceModel.EDM)"
        )
    for name in _OTHER_COLLISIONS:
        if getattr(config, name):
            raise InputError(f"the operator is the whole collision: leave out LBMConfig({name}=)")


def _assignments(program: Program, inputs: dict[str, Any]) -> tuple[list[Any], list[Any]]:
    """One assignment for each node, and the symbols of the result."""
    symbols = sympy.symbols(f"learned_:{len(program.nodes)}")
    values = {
        number: value
        for name, group in program.inputs.items()
        for number, value in zip(group, inputs[name], strict=True)
    }
    for number, (op, numbers, weights, bias) in enumerate(program.nodes):
        args = [symbols[arg] for arg in numbers]
        if op == "sum":
            terms = (_exact(weight) * x for weight, x in zip(weights, args, strict=True))
            values[number] = sympy.Add(_exact(bias), *terms)
        elif op != "input":
            values[number] = _FUNCTIONS[op](*args)
    steps = [pystencils.Assignment(symbols[number], value) for number, value in values.items()]
    return steps, [symbols[number] for number in program.outputs["post"]]


def _exact(value: float) -> Any:
    """sympy keeps a factor of 1.0, and drops one of 1."""
    return sympy.Integer(value) if value in (-1, 0, 1) else sympy.Float(value)
