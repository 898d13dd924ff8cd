"""The evidence for or against an operator: metrics, benchmark flows, figures and the report."""
