"""The one public name that has moved. Configs copied from earlier releases ask for it here."""

from lbmlearn.cli.hydra.launching import Setup

__all__ = ["Setup"]
