"""Train an operator, test it beyond its training speeds, and plot a flow that it drives."""

import matplotlib.pyplot as plt
import numpy as np

import lbmlearn

trained = lbmlearn.train("experiment=gated", "tau=0.8", "rollouts.every=null", "logger=csv")
operator = f"operator={trained.folder}"

fast = lbmlearn.evaluate(operator, "data.u_max=0.2", "rollouts.figures=false")
print(f"MSRE: {trained.metrics['test/msre']:.1e}, and {fast.metrics['test/msre']:.1e} up to 0.2")

cavity = lbmlearn.simulate(operator, "flow=cavity", "flow.size=32", "flow.speed=0.025")
ux, uy = cavity.fields["u"].T  # each (ny, nx), as matplotlib wants it
plt.streamplot(np.arange(32), np.arange(32), ux, uy, color=np.hypot(ux, uy))
plt.colorbar(label="speed")
plt.gca().set(title="A cavity with the learned collision", aspect="equal")
plt.savefig("cavity.png")
