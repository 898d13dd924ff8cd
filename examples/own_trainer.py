"""Train the paper's best network in a Trainer of your own, and watch it simulate two flows."""

from pytorch_lightning import Trainer

import lbmlearn

operator = lbmlearn.make_operator(symmetry="group_average", conservation="algebraic")
module = lbmlearn.PairModule(operator, lr=1e-3)
data = lbmlearn.PairDataModule(tau=1.0, size=100_000, batch_size=32)
rollouts = [lbmlearn.RolloutCallback("taylor_green"), lbmlearn.RolloutCallback("cavity", size=24)]
Trainer(max_epochs=3, callbacks=rollouts).fit(module, data)
lbmlearn.save(module.operator, "operator.safetensors")
