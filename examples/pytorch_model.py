"""A PyTorch network with noisy inputs: its mean output, and which inputs it depends on.

`like` says in which library, dtype and device f takes its points. f returns tensors, and the result
holds NumPy arrays.
"""

import torch
from scipy import stats

from qmcpy_median import expect

torch.manual_seed(0)
network = torch.nn.Sequential(torch.nn.Linear(4, 32), torch.nn.Tanh(), torch.nn.Linear(32, 1))
READINGS, NOISE = [0.5, -1.0, 0.2, 1.5], [0.1, 0.5, 0.3, 0.2]


def output_and_squared_slopes(x):
    x.requires_grad_()
    output = network(x)
    (slopes,) = torch.autograd.grad(output.sum(), x)
    return torch.cat([output, slopes**2], dim=1)


inputs = [stats.norm(reading, noise) for reading, noise in zip(READINGS, NOISE, strict=True)]
result = expect(output_and_squared_slopes, inputs, like=network[0].weight, rel_tol=1e-3, seed=7)

mean, *squared_slopes = result.estimate
print(f"The mean output is {mean:.5f} ± {result.error[0]:.1e}, after {result.n_total:,} points.")
# By the Gaussian Poincaré inequality, an input's total variance is at most σ² E (∂f/∂x)².
for j, (noise, square) in enumerate(zip(NOISE, squared_slopes, strict=True)):
    print(f"The noise of input {j} accounts for a variance of at most {noise**2 * square:.2e}.")
